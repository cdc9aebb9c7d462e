"""Movies in several files: Micro-Manager, OME and folders of frames."""

import json

import numpy as np
import pytest
import tifffile
from io_helpers import cut, frames, pixels, write_micromanager, write_series
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import group_movies, open_movie


def test_a_series_is_one_movie_however_it_is_named(tmp_path):
    data = frames(66)
    parts = write_series(tmp_path, data, 6, pixel_um=0.108)
    assert_array_equal(tifffile.TiffFile(parts[0]).pages[5].asarray(), data[5])
    globbed = sorted(tmp_path.glob("*.tif"))
    for source in (parts[0], parts[10], globbed, tmp_path):
        assert_array_equal(pixels(source), data)
    movie = open_movie(parts[0])
    assert (movie.files, movie.pixel_size_nm, movie.name) == (tuple(parts), 108, "run_MMStack_Pos0")
    assert group_movies([*reversed(globbed), tmp_path / "absent.tif"]) == [parts[0], tmp_path / "absent.tif"]


@pytest.mark.parametrize("placeholder", [0, 1.0])
def test_uncalibrated(tmp_path, placeholder):
    assert open_movie(write_series(tmp_path, frames(2), 2, pixel_um=placeholder)[0]).pixel_size_nm is None


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_missing_part_is_never_zeros(tmp_path, lost):
    data = frames(9)
    parts = write_series(tmp_path, data, 3)
    parts.pop(lost).unlink()
    with pytest.raises(InputError, match=r"6 of 9 .* missing or renamed.*--allow-truncated"):
        open_movie(parts[0])
    assert_array_equal(pixels(parts[0], allow_truncated=True), np.delete(data, range(3 * lost, 3 * lost + 3), axis=0))


def test_a_renamed_part(tmp_path):
    data = frames(9)
    lone = write_series(tmp_path, data, 3)[1].rename(tmp_path / "cell.tif")
    with pytest.raises(InputError, match="3 of 9"):
        open_movie(lone)
    assert_array_equal(pixels(lone, allow_truncated=True), data[3:6])


def test_a_whole_movie_may_be_renamed_like_a_part(tmp_path):
    path = write_series(tmp_path, frames(4), 4)[0].rename(tmp_path / "cell_3.ome.tif")
    assert_array_equal(pixels(path), frames(4))


@pytest.mark.parametrize("unwritten", [0, 2])
def test_a_crashed_run(tmp_path, unwritten):
    data = frames(8)
    summary = {"Frames": 0, "IntendedDimensions": {"time": 500}}
    (path,) = write_series(tmp_path, data, 8, summary=summary, crashed=True, unwritten=unwritten, pixel_um=0.1)
    with pytest.raises(InputError, match=f"{8 - unwritten} of 500"):
        open_movie(path)
    assert_array_equal(pixels(path, allow_truncated=True), data[: 8 - unwritten])
    assert open_movie(path, allow_truncated=True).pixel_size_nm == 100


def test_an_empty_last_part(tmp_path):
    parts = write_series(tmp_path, frames(6), 3)
    cut(parts[1], 0)
    with pytest.raises(InputError, match=r"3 of 6 .*_1.ome.tif was cut short"):
        open_movie(parts[0])


def test_channels_and_positions_in_one_file(tmp_path):
    data, path = frames(4, 3, 2), tmp_path / "run_MMStack.ome.tif"
    images = [((c, 0, t, p), data[t, p, c]) for t in (0, 2, 1, 3) for p in range(3) for c in range(2)]
    labels = [{"Label": name} for name in "ABC"]
    write_micromanager(path, images, {"Frames": 4, "ChNames": ["GFP", "Cy5"], "StagePositions": labels})
    with pytest.raises(InputError, match=r"1 \(GFP\), 2 \(Cy5\).*--channel"):
        open_movie(path)
    with pytest.raises(InputError, match=r"3 positions.*--position"):
        open_movie(path, channel="cy5")
    assert_array_equal(pixels(path, channel="cy5", position="B"), data[:, 1, 1])


@pytest.mark.parametrize("names", [("Pos0", "Pos1"), ("Site_1", "Site_2")])
def test_a_series_for_each_position(tmp_path, names):
    data = frames(2, 6)
    firsts = [write_series(tmp_path, data[k], 3, name=f"r_MMStack_{names[k]}", position=k)[0] for k in range(2)]
    assert group_movies(sorted(tmp_path.iterdir())) == firsts
    assert_array_equal(pixels(firsts[1]), data[1])
    with pytest.raises(InputError, match="--position"):
        open_movie(tmp_path)
    assert_array_equal(pixels(tmp_path, position=names[1]), data[1])


def test_another_acquisition_is_not_joined(tmp_path):
    (first,) = write_series(tmp_path, frames(3), 3, name="cell")
    (second,) = write_series(tmp_path, frames(5), 5, name="cell_1", summary={"UUID": "run-2"})
    assert group_movies([first, second]) == [first, second]
    assert (open_movie(first).n_frames, open_movie(second).n_frames) == (3, 5)


@pytest.mark.parametrize("ome", [False, True])
def test_a_series_that_other_software_saved_again(tmp_path, ome):
    data = frames(11, 2)
    for part, stack in enumerate(data):
        name = f"a_MMStack_Pos0_{part}.ome.tif".replace("_0.", ".")
        tifffile.imwrite(tmp_path / name, stack, ome=ome, metadata={"axes": "TYX"})
    assert_array_equal(pixels(sorted(tmp_path.iterdir())), data.reshape(22, 12, 17))
    (tmp_path / "a_MMStack_Pos0_4.ome.tif").unlink()
    with pytest.raises(InputError, match=r"Pos0_4.ome.tif is missing"):
        open_movie(tmp_path / "a_MMStack_Pos0.ome.tif")


def test_pages_that_carry_their_own_channel(tmp_path):
    data, path = frames(4, 2), tmp_path / "a.tif"
    with tifffile.TiffWriter(path) as file:
        for time, channel in np.ndindex(4, 2):
            text = json.dumps({"FrameIndex": time, "ChannelIndex": channel, "PixelSizeUm": 0.13})
            file.write(data[time, channel], metadata=None, extratags=[(51123, "s", 0, text, False)])
    with pytest.raises(InputError, match="--channel"):
        open_movie(path)
    assert_array_equal(pixels(path, channel=2), data[:, 1])
    assert open_movie(path, channel=2).pixel_size_nm == 130


def test_unrelated_ome_files_stay_apart_with_a_word(tmp_path):
    paths = [tmp_path / "cell.ome.tif", tmp_path / "cell_1.ome.tif"]
    for path in paths:
        tifffile.imwrite(path, frames(5), metadata={"axes": "TYX"})
    assert group_movies(paths) == paths
    assert open_movie(paths[0]).n_frames == 5
    assert "cell_1.ome.tif" in open_movie(paths[0]).warnings[0]
    assert open_movie(tmp_path).n_frames == 10


def _write_ome_files(folder, data, names, *, companion=False):
    per_file = len(data) // len(names)
    blocks = "".join(
        f'<TiffData FirstT="{k * per_file}" IFD="0" PlaneCount="{per_file}">'
        f'<UUID FileName="{name}">urn:uuid:{k}</UUID></TiffData>'
        for k, name in enumerate(names)
    )
    sizes = f'SizeX="17" SizeY="12" SizeZ="1" SizeC="1" SizeT="{len(data)}"'
    image = f'<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" {sizes}>{blocks}</Pixels></Image>'
    start = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    if companion:
        (folder / "all.companion.ome").write_text(f"{start.format('c')}{image}</OME>")
        image = '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:c"/>'
    for k, name in enumerate(names):
        part = data[k * per_file : (k + 1) * per_file]
        tifffile.imwrite(folder / name, part, description=f"{start.format(k)}{image}</OME>", metadata=None, ome=False)
    return [folder / name for name in names]


@pytest.mark.parametrize("companion", [False, True])
def test_ome_over_several_files(tmp_path, companion):
    data = frames(6)
    paths = _write_ome_files(tmp_path, data, ["z.ome.tif", "b.ome.tif", "c.ome.tif"], companion=companion)
    assert_array_equal(pixels(paths[1]), data)
    assert group_movies(sorted(paths)) == paths[:1]
    lone = paths[1].rename(tmp_path / "renamed.tif")
    with pytest.raises(InputError, match=r"4 of 6 .*b.ome.tif is missing"):
        open_movie(paths[0])
    assert_array_equal(pixels(paths[0], allow_truncated=True), data[[0, 1, 4, 5]])
    if not companion:
        assert_array_equal(pixels(lone), data)  # it knows itself by its UUID


def test_ome_images_are_positions(tmp_path):
    path = tmp_path / "wells.ome.tif"
    with tifffile.TiffWriter(path) as file:
        file.write(frames(5), metadata={"axes": "TYX", "Name": "A1"})
        file.write(frames(6, width=9), metadata={"axes": "TYX", "Name": "B2"})
    with pytest.raises(InputError, match=r"1 \(A1\), 2 \(B2\).*--position"):
        open_movie(path)
    assert_array_equal(pixels(path, position=2), frames(6, width=9))


def _write_frames(folder, data, pattern, **options):
    for number, frame in enumerate(data, 1):
        tifffile.imwrite(folder / pattern.format(number), frame, **options)


@pytest.mark.parametrize(
    "pattern", ["{}.tif", "Cell 2 t{}.TIFF", "s{}.tif", "a_{}.ome.tif", "img_channel000_time{:09}_z000.tif"]
)
def test_a_folder_sorts_naturally_and_ignores_clutter(tmp_path, pattern):
    _write_frames(tmp_path, frames(12), pattern)
    for clutter in ("._1.tif", "Thumbs.db", "notes.txt", ".DS_Store"):
        (tmp_path / clutter).write_bytes(b"\0\5\26\7")
    (tmp_path / "old.tif").mkdir()
    assert_array_equal(pixels(tmp_path), frames(12))
    assert (open_movie(tmp_path).name, open_movie(tmp_path).warnings) == (tmp_path.name, ())


def test_a_folder_may_mix_storage(tmp_path):
    for number, options in enumerate([{}, {"byteorder": ">"}, {"compression": "lzw"}]):
        tifffile.imwrite(tmp_path / f"{number}.tif", frames(3)[number], **options)
    assert_array_equal(pixels(tmp_path), frames(3))


@pytest.mark.parametrize(
    ("patterns", "axis", "name"),
    [
        (("t{}_c0.tif", "t{}_c1.tif"), "channel", "c1"),
        (("img_{:03}_Cy5_000.tif", "img_{:03}_GFP_000.tif"), "channel", "gfp"),
        (("a_488_{}.tif", "a_647_{}.tif"), "channel", 2),
        (("img_position000_time{}.tif", "img_position001_time{}.tif"), "position", 2),
    ],
)
def test_names_that_hold_a_channel_or_position(tmp_path, patterns, axis, name):
    data = frames(2, 6)
    for pattern, part in zip(patterns, data, strict=True):
        _write_frames(tmp_path, part, pattern)
    with pytest.raises(InputError, match=f"--{axis}"):
        open_movie(tmp_path)
    assert_array_equal(pixels(tmp_path, **{axis: name}), data[1])


def test_a_stray_picture_among_the_frames(tmp_path):
    _write_frames(tmp_path, frames(5), "{}.tif")
    tifffile.imwrite(tmp_path / "widefield.tif", frames())
    with pytest.raises(InputError, match=r"widefield\.tif is not named like"):
        open_movie(tmp_path)


def test_a_gap_in_the_numbers_warns(tmp_path):
    _write_frames(tmp_path, frames(6), "{}.tif")
    (tmp_path / "4.tif").unlink()
    assert "the first being 4" in open_movie(tmp_path).warnings[0]


@pytest.mark.parametrize("size", [0, 400])
def test_a_folder_with_a_cut_frame(tmp_path, size):
    _write_frames(tmp_path, frames(6), "{}.tif")
    cut(tmp_path / "6.tif", size)
    with pytest.raises(InputError, match=r"5 of 6 .*6.tif"):
        open_movie(tmp_path)
    assert_array_equal(pixels(tmp_path, allow_truncated=True), frames(6)[:5])


def test_a_folder_of_stacks_is_joined_with_a_word(tmp_path):
    data = frames(3, 5)
    for name, stack in zip(["run.tif", "run_X2.tif", "run_X10.tif"], data, strict=True):
        tifffile.imwrite(tmp_path / name, stack, imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert_array_equal(pixels(tmp_path), data.reshape(15, 12, 17))
    assert "joined" in open_movie(tmp_path).warnings[0]


def test_a_folder_above_the_frames(tmp_path):
    (tmp_path / "sequence").mkdir()
    _write_frames(tmp_path / "sequence", frames(2), "{}.tif")
    with pytest.raises(InputError, match=r"Did you mean .*sequence"):
        open_movie(tmp_path)
