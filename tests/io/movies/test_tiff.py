import multiprocessing
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from io_helpers import cut, frames, pixels, write_micromanager, write_one_directory, write_stk
from numpy.testing import assert_array_equal
from PIL import Image

from smlm_adcg import InputError
from smlm_adcg.io.movies import check_pixel_size, movie_name, open_movie

LAYOUTS = {
    "shaped": {},
    "no metadata": {"metadata": None},
    "big-endian": {"byteorder": ">"},
    "BigTIFF": {"bigtiff": True},
    "big-endian BigTIFF": {"bigtiff": True, "byteorder": ">", "metadata": None},
    "strips": {"rowsperstrip": 5, "metadata": None},
    "deflate": {"compression": "zlib", "predictor": True},
    "LZW big-endian": {"compression": "lzw", "byteorder": ">"},
    "PackBits": {"compression": "packbits"},
    "tiled": {"tile": (16, 16)},
    "tiled zstd": {"tile": (16, 16), "compression": "zstd"},
    "12 bits packed": {"bitspersample": 12},
    "ImageJ time": {"imagej": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
    "ImageJ time as z": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "ImageJ one IFD": {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
    "ImageJ compressed": {"imagej": True, "compression": "zlib", "metadata": {"axes": "TYX"}},
    "OME": {"ome": True, "metadata": {"axes": "TYX"}},
    "OME time as z": {"ome": True, "metadata": {"axes": "ZYX"}},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "movie.tif"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_pixels(path, layout):
    data = frames(7)
    try:
        tifffile.imwrite(path, data, **LAYOUTS[layout])
    except NotImplementedError:
        pytest.skip("this version of tifffile cannot write it")
    movie = open_movie(path)
    assert (movie.n_frames, movie.shape, movie.pixel_size_nm, movie.warnings) == (7, (12, 17), None, ())
    assert movie.read(0, 7).dtype.isnative
    assert_array_equal(movie.read(0, 7), data)
    assert_array_equal(movie.view((2, 6), (3, 1, 5, 9)).read(1, 3), data[3:5, 1:10, 3:8])


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i4", "f4", "f8"])
def test_pixel_types(path, dtype):
    tifffile.imwrite(path, frames(5, dtype=dtype), byteorder=">")
    assert pixels(path).dtype == dtype
    assert_array_equal(pixels(path), frames(5))


def test_odd_values_pass_through(path):
    data = frames(5, dtype="f4")
    data[0], data[1], data[2, 3, 4], data[3] = 0, 7, np.nan, -data[3]
    tifffile.imwrite(path, data)
    assert_array_equal(pixels(path), data)


@pytest.mark.parametrize("name", ["a b.TIF", "细胞 №1.Tiff", "x.1.ome.TIFF", "no suffix"])
def test_a_single_frame_under_any_name(tmp_path, name):
    tifffile.imwrite(tmp_path / name, frames())
    assert_array_equal(pixels(tmp_path / name), frames()[None])
    assert open_movie(tmp_path / name).name == movie_name(tmp_path / name) == name.rsplit(".", 2)[0]


def test_pillow_stack_with_an_imagej_description_is_not_taken_as_one_block(path):
    data = frames(6)
    first, *rest = map(Image.fromarray, data)
    first.save(path, save_all=True, append_images=rest, description="ImageJ=1.53\nimages=6\nframes=6\n")
    assert_array_equal(pixels(path), data)


def test_appended_arrays_and_thumbnails(path):
    data = frames(10)
    with tifffile.TiffWriter(path) as file:
        file.write(data[:5])
        file.write(data[0, ::2, ::2], subfiletype=1)
        file.write(data[5:])
    assert_array_equal(pixels(path), data)


@pytest.mark.parametrize("following", [0, 70_000])  # none, or an offset that wrapped around
def test_one_directory_past_4_gb(path, following):
    last = frames(1, height=1024, width=1024)
    write_one_directory(path, last[:0], shape=(2100, 1024, 1024), following=following)
    with path.open("r+b") as file:  # sparse, so it takes no room
        file.seek(512 + 2099 * last.nbytes)
        file.write(last.tobytes())
    movie = open_movie(path)
    assert movie.n_frames == 2100
    assert_array_equal(movie.read(2099, 2100), last)
    assert_array_equal(movie.view(roi=(5, 900, 8, 4)).read(2099, 2100), last[:, 900:904, 5:13])


def test_stk(tmp_path):
    path, data = tmp_path / "run.STK", frames(6)
    write_stk(path, data)
    assert_array_equal(tifffile.imread(path), data)
    assert_array_equal(pixels(path), data)
    assert open_movie(path).pixel_size_nm == 107
    write_stk(path, data, [488, 640] * 3)
    with pytest.raises(InputError, match=r"2 channels: 1 \(488\), 2 \(640\)"):
        open_movie(path)
    assert_array_equal(pixels(path, channel="640"), data[1::2])


@pytest.mark.parametrize(
    ("options", "axis"),
    [
        ({"imagej": True, "metadata": {"axes": "TCYX"}}, 1),
        ({"imagej": True, "truncate": True, "metadata": {"axes": "TCYX"}}, 1),
        ({"ome": True, "metadata": {"axes": "TCYX"}}, 1),
        ({"ome": True, "metadata": {"axes": "CTYX"}}, 0),
        ({"metadata": {"axes": "CTYX"}}, 0),
        ({}, 0),
        ({}, 1),
    ],
)
def test_channels_are_never_time(path, options, axis):
    data = frames(2, 5)
    tifffile.imwrite(path, np.moveaxis(data, 0, axis), **options)
    with pytest.raises(InputError, match=r"2 channels.*--channel"):
        open_movie(path)
    assert_array_equal(pixels(path, channel=2), data[1])
    with pytest.raises(InputError, match="no channel 0"):
        open_movie(path, channel=0)


def test_a_choice_where_there_is_none(path):
    tifffile.imwrite(path, frames(5))
    assert open_movie(path, channel=1, position="1").n_frames == 5
    with pytest.raises(InputError, match="only one position"):
        open_movie(path, position=2)


def test_slices_and_time_together_warn(path):
    tifffile.imwrite(path, frames(5, 2), imagej=True, metadata={"axes": "TZYX"})
    assert "2 slices" in open_movie(path).warnings[0]
    assert_array_equal(pixels(path), frames(5, 2).reshape(10, 12, 17))


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"compression": "lzw"}, {"planar": True}])
def test_grey_saved_as_rgb(path, options):
    data = frames(5, dtype="u1")
    options = dict(options)
    planar = options.pop("planar", False)
    colour = np.stack([data] * 3, axis=1 if planar else -1)
    options["metadata"] = {"axes": "TSYX" if planar else "TYXS"}
    tifffile.imwrite(path, colour, photometric="rgb", planarconfig="separate" if planar else "contig", **options)
    assert_array_equal(pixels(path), data)


def test_colour_asks_for_a_channel_even_if_it_shows_late(path):
    colour = np.stack([frames(5, dtype="u1")] * 3, axis=-1)
    colour[1, ..., 1] += 1
    tifffile.imwrite(path, colour, photometric="rgb")
    with pytest.raises(InputError, match="--channel"):
        pixels(path)
    assert_array_equal(pixels(path, channel="Green"), colour[..., 1])


@pytest.mark.parametrize("layout", ["shaped", "ImageJ time", "ImageJ one IFD"])
def test_a_cut_block_says_how_much_is_whole(path, layout):
    data = frames(9)
    tifffile.imwrite(path, data, **LAYOUTS[layout])
    with tifffile.TiffFile(path) as file:
        start = file.pages[0].dataoffsets[0]
    cut(path, start + 4 * data[0].nbytes + 30)
    with pytest.raises(InputError, match=r"4 of 9 promised frames are whole.*--allow-truncated"):
        open_movie(path)
    assert_array_equal(pixels(path, allow_truncated=True), data[:4])
    assert "4 of 9" in open_movie(path, allow_truncated=True).warnings[0]


def test_channels_whose_description_is_cut_off(path):
    tifffile.imwrite(path, frames(5, 2), ome=True, metadata={"axes": "TCYX"})
    cut(path, -100)
    with pytest.raises(InputError, match="channels, if it has several, look like time"):
        open_movie(path)


def _write_kinds(folder):
    data = frames(6)
    for name in ("deflate", "ImageJ time", "OME", "no metadata", "tiled", "BigTIFF"):
        tifffile.imwrite(folder / f"{name}.tif", data, **LAYOUTS[name])
    write_stk(folder / "stk.tif", data)
    write_micromanager(folder / "mm.tif", [((0, 0, t, 0), data[t]) for t in range(6)], {"Frames": 6})
    return [path.read_bytes() for path in sorted(folder.iterdir())]


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    return folder / "probe.tif", _write_kinds(folder)


def test_no_cut_is_silent_or_gives_wrong_pixels(kinds):
    path, contents = kinds
    for content in contents:
        for size in range(0, len(content), 53):
            path.write_bytes(content[:size])
            with suppress(InputError):
                assert_array_equal(pixels(path), frames(6))
            with suppress(InputError):
                found = pixels(path, allow_truncated=True)
                assert_array_equal(found, frames(6)[: len(found)])


@settings(max_examples=300)
@given(kind=st.integers(0, 7), changes=st.lists(st.tuples(st.integers(-900, 500), st.integers(0, 255)), max_size=4))
def test_damage_gives_a_movie_or_one_message(kinds, kind, changes):
    path, contents = kinds
    content = bytearray(contents[kind])
    for at, value in changes:
        content[at] = value
    path.write_bytes(content)
    try:
        assert pixels(path, allow_truncated=True).ndim == 3
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    ("shape", "message"), [((10**15, 12, 17), "2 of 1000000000000000"), ((2, 10**6, 10**6), "limits")]
)
def test_a_header_that_claims_too_much_takes_little_memory(path, shape, message):
    write_one_directory(path, frames(2), shape=shape)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            open_movie(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_directories_in_a_loop(path):
    write_one_directory(path, frames(1), following=8)
    with pytest.raises(InputError, match="--allow-truncated"):
        open_movie(path)


def test_pages_with_different_codecs(path):
    codecs = [{"compression": "zlib"}, {"compression": "zlib", "predictor": True}, {"compression": "lzw"}, {}]
    for frame, codec in zip(frames(4), codecs, strict=True):
        tifffile.imwrite(path, frame, append=True, **codec)
    assert_array_equal(pixels(path), frames(4))


def test_frames_of_two_sizes(path):
    tifffile.imwrite(path, frames(5))
    tifffile.imwrite(path, frames(width=9), append=True)
    with pytest.raises(InputError, match="frame 6 is 9 × 12"):
        open_movie(path)


@pytest.mark.parametrize(
    ("unit", "per_unit", "expected"),
    [
        ("um", 1 / 0.1065, 106.5),
        ("micron", 10, 100),
        ("\\u00B5m", 6.25, 160),
        ("nm", 1 / 130, 130),
        ("mm", 1e4, 100),
        ("cm", 1e5, 100),
        ("um", 1, None),
        ("nm", 1, None),
        ("pixel", 10, None),
        ("inch", 72, None),
    ],
)
def test_imagej_pixel_size(path, unit, per_unit, expected):
    notes = f"ImageJ=1.54f\nimages=5\nframes=5\nunit={unit}\n"  # as text, since later tifffiles escape a backslash
    tifffile.imwrite(path, frames(5), resolution=(per_unit,) * 2, resolutionunit=1, description=notes, metadata=None)
    movie = open_movie(path)
    assert (movie.pixel_size_nm, movie.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("size", "unit", "expected"),
    [(0.1, None, 100), (97, "nm", 97), (1.3e-4, "mm", 130), (1e-7, "m", 100), (1100, "Å", 110), (1.0, "µm", None)],
)
def test_ome_pixel_size(path, size, unit, expected):
    stated = {f"PhysicalSize{axis}": size for axis in "XY"} | {f"PhysicalSize{a}Unit": unit for a in "XY" if unit}
    tifffile.imwrite(path, frames(5), ome=True, metadata={"axes": "TYX", **stated})
    assert open_movie(path).pixel_size_nm == expected


@pytest.mark.parametrize(("resolution", "remark"), [((10, 8), "not square"), ((1 / 6.5,) * 2, "not plausible")])
def test_doubtful_pixel_sizes_are_not_used(path, resolution, remark):
    tifffile.imwrite(path, frames(), imagej=True, resolution=resolution, metadata={"unit": "um"})
    assert open_movie(path).pixel_size_nm is None
    assert remark in open_movie(path).warnings[0]


def test_72_dpi_is_no_pixel_size(path):
    tifffile.imwrite(path, frames(), resolution=(72, 72), resolutionunit="inch")
    assert open_movie(path).pixel_size_nm is None


@pytest.mark.parametrize(("nm", "message"), [(0.1, "µm.*--pixel-size 100"), (6500, "chip"), (np.nan, "positive")])
def test_a_given_pixel_size_is_questioned(nm, message):
    with pytest.raises(InputError, match=message):
        check_pixel_size(nm)


def test_a_movie_travels_to_workers(path, monkeypatch):
    data = frames(8)
    tifffile.imwrite(path, data, compression="zlib")
    monkeypatch.chdir(path.parent)
    movie = open_movie(path.name)
    monkeypatch.chdir(path.parent.parent)
    assert_array_equal(pickle.loads(pickle.dumps(movie)).read(0, 8), data)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(np.concatenate(list(pool.map(movie.read, range(8), range(1, 9)))), data)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_array_equal(pool.apply(movie.read, (2, 5)), data[2:5])


def test_a_file_that_shrinks_is_not_read_as_zeros(path):
    tifffile.imwrite(path, frames(8))
    movie = open_movie(path)
    cut(path, 1000)
    with pytest.raises(InputError, match="became shorter"):
        movie.read(0, 8)


def test_views_nest_and_are_checked():
    data = frames(8)
    view = open_movie(data).view((1, 7), (2, 3, 10, 8)).view((2, 4), (1, 1, 4, 5))
    assert_array_equal(view.read(0, 99), data[3:5, 4:9, 3:7])
    with pytest.raises(InputError, match="--frames"):
        view.view((0, 3))
    with pytest.raises(InputError, match="--roi"):
        view.view(roi=(1, 0, 4, 5))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tif", None, "does not exist"),
        ("a.tif", b"", "empty"),
        ("a.tif", b"<html>", "begin"),
        ("a.avi", b"Z", "ND2"),
        ("a.dcimg", b"DCIMG", "HCImage"),
    ],
)
def test_what_is_no_movie(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_movie(tmp_path / name)


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has drives")
def test_paths_that_lack_a_drive_or_a_root(path, monkeypatch):
    tifffile.imwrite(path, frames(5))
    monkeypatch.chdir(path.parent)
    for spelling in (path.drive + path.name, str(path).removeprefix(path.drive)):
        assert open_movie(spelling).files == (path,)
        assert_array_equal(pixels(spelling), frames(5))
