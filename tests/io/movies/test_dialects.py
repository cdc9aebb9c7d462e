"""Every TIFF dialect against tifffile's own reading of its axes."""

import json
import struct

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from io_helpers import cut, directory, frames, image_tags, pixels, write_micromanager, write_stk
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import group_movies, open_movie


def write_ndtiff(folder, images, per_file=1000):
    """Version 3, from (axes, pixels). The older keys, such as ChannelIndex, are 0 throughout as in real files."""
    index, paths = b"", []
    for part, start in enumerate(range(0, len(images), per_file)):
        paths.append(folder / f"run_NDTiffStack{f'_{part}' if part else ''}.tif")
        content, own = b"II*\0" + struct.pack("<6I", 30, 483729, 3, 3, 2355492, 2) + b"{}", images[start:][:per_file]
        for number, (axes, image) in enumerate(own, 1):
            text = json.dumps({"ChannelIndex": 0, "FrameIndex": 0, "Axes": axes, "PixelSizeUm": 0.11}).encode()
            at = len(content) + 126
            after = at + image.nbytes
            tags = [*image_tags(*image.shape, at), (51123, 2, len(text), after)]
            content += directory(tags, (after + len(text)) * (number < len(own))) + image.tobytes() + text
            for field in (json.dumps(axes).encode(), paths[-1].name.encode()):
                index += struct.pack("<I", len(field)) + field
            index += struct.pack("<8I", at, *image.shape[::-1], 1, 0, after, len(text), 0)
        paths[-1].write_bytes(content)
    (folder / "NDTiff.index").write_bytes(index)
    return paths


def write_ome(path, pages, sizes, places):
    blocks = "".join(
        f'<TiffData IFD="{k}" FirstC="{c}" FirstT="{t}" PlaneCount="1"/>' for k, (c, t) in enumerate(places)
    )
    stated = 'DimensionOrder="XYCZT" SizeX="17" SizeY="12" SizeZ="1" SizeC="{}" SizeT="{}" Type="uint16"'.format(*sizes)
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    text = f'{start}<Image ID="Image:0"><Pixels {stated}>{blocks}</Pixels></Image></OME>'
    tifffile.imwrite(path, pages, description=text, metadata=None, photometric="minisblack")


def write_dialect(dialect, folder, data, order):
    """`data` is time × channel, and is stored with the axes in `order`."""
    path, stored = folder / "a.tif", data if order == "TC" else data.swapaxes(0, 1)
    places = [(a, b) if order == "TC" else (b, a) for a, b in np.ndindex(stored.shape[:2])]
    pages, grey = stored.reshape(-1, 12, 17), {"photometric": "minisblack"}
    times, channels = data.shape[:2]
    if dialect in ("shaped", "OME"):
        tifffile.imwrite(path, stored, ome=dialect == "OME", metadata={"axes": order + "YX"}, **grey)
    elif dialect == "OME by plane":
        write_ome(path, pages, (channels, times), [place[::-1] for place in places])
    elif dialect.startswith("ImageJ"):
        text = f"ImageJ=1.54\nimages={len(pages)}\nchannels={channels}\nframes={times}\nhyperstack=true\n"
        text += "order=ztc\n" * (order == "CT")
        tifffile.imwrite(path, pages, description=text, metadata=None, compression=dialect[7:] or None, **grey)
    elif dialect == "Micro-Manager":
        summary = {"Frames": times, "Channels": channels, "Slices": 1, "Positions": 1}
        write_micromanager(path, [((c, 0, t, 0), data[t, c]) for t, c in places], summary)
    else:
        images = [({"time": t - 1, "channel": f"dye{c}"}, data[t, c]) for t, c in places]
        path = write_ndtiff(folder, images, per_file=4)[0]
    return path


@pytest.mark.parametrize(
    "dialect", ["shaped", "OME", "OME by plane", "ImageJ", "ImageJ zlib", "Micro-Manager", "NDTiff"]
)
@given(times=st.integers(2, 5), channels=st.integers(2, 3), order=st.sampled_from(["TC", "CT"]))
def test_channels_and_time_are_tifffiles(tmp_path_factory, dialect, times, channels, order):
    data = frames(times, channels)
    path = write_dialect(dialect, tmp_path_factory.mktemp("dialect"), data, order)
    with tifffile.TiffFile(path) as file:
        theirs = np.moveaxis(file.series[0].asarray(), file.series[0].axes.index("C"), 0)
    assert_array_equal(theirs, data.swapaxes(0, 1))
    assert_array_equal([pixels(path, channel=number + 1) for number in range(channels)], theirs)


def test_plain_and_stk_are_tifffiles(tmp_path):
    write_stk(tmp_path / "a.stk", frames(6))
    tifffile.imwrite(tmp_path / "a.tif", frames(6), metadata=None)
    for path in tmp_path.iterdir():
        assert_array_equal(pixels(path), tifffile.imread(path))


def test_a_dialect_that_only_tifffile_knows(tmp_path):
    """FluoView's header lists the dimensions, the fastest first."""
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    for dimension, named in zip(header["Dimensions"][0], [("X", 17), ("Y", 12), ("Ch", 2), ("T", 5)], strict=False):
        dimension["Name"], dimension["Size"] = named
    tags = [(34361, "B", header.nbytes, header.tobytes(), True), (34362, "d", 8, [0.0] * 8, False)]
    tifffile.imwrite(tmp_path / "a.tif", frames(5, 2).reshape(10, 12, 17), metadata=None, extratags=tags)
    with pytest.raises(InputError, match="2 channels"):
        open_movie(tmp_path / "a.tif")
    assert_array_equal(pixels(tmp_path / "a.tif", channel=2), frames(5, 2)[:, 1])


def test_a_cut_imagej_stack_keeps_its_order(tmp_path):
    path = write_dialect("ImageJ", tmp_path, frames(5, 2), "CT")
    cut(path, 8 * frames().nbytes)
    assert_array_equal(pixels(path, channel=1, allow_truncated=True), frames(5, 2)[:, 0])


@pytest.mark.parametrize("index", ["whole", "lost", "behind"])
def test_ndtiff_channels_and_positions(tmp_path, index):
    data = frames(2, 4, 2)
    images = [
        ({"position": p, "time": t, "channel": ("GFP", "Cy5")[c]}, data[p, t, c])
        for p in range(2)
        for t in (1, 0, 2, 3)
        for c in range(2)
    ]
    paths = write_ndtiff(tmp_path, images, per_file=6)
    if index == "lost":
        (tmp_path / "NDTiff.index").unlink()
    elif index == "behind":
        cut(tmp_path / "NDTiff.index", -150)
    assert group_movies(paths) == paths[:1]
    with pytest.raises(InputError, match=r"1 \(GFP\), 2 \(Cy5\)"):
        open_movie(tmp_path)
    with pytest.raises(InputError, match=r"2 \(position1\).*--position"):
        open_movie(tmp_path, channel="Cy5")
    for source in (tmp_path, paths[2]):
        assert_array_equal(pixels(source, channel="Cy5", position=2), data[1, :, 1])
    assert_array_equal(pixels(tmp_path, all_planes=True), [image for _, image in images])
    assert open_movie(tmp_path, all_planes=True).pixel_size_nm == 110


def test_an_incomplete_ndtiff(tmp_path):
    paths = write_ndtiff(tmp_path, [({"time": t}, image) for t, image in enumerate(frames(9))], per_file=3)
    paths[2].unlink()
    with pytest.raises(InputError, match=r"Stack_2.tif is missing"):
        open_movie(tmp_path)
    cut(paths[1], -200)
    assert_array_equal(pixels(tmp_path, allow_truncated=True), frames(9)[:5])


def test_the_real_ndtiff(public_data):
    folder = public_data / "vendor/12_bit_pycromanager_mda"
    with pytest.raises(InputError, match=r"1 \(DAPI\), 2 \(FITC\)"):
        open_movie(folder)
    assert_array_equal(pixels(folder, channel="FITC"), tifffile.imread(next(folder.glob("*.tif")))[:, 1])


def test_ome_planes_that_name_a_channel_past_its_size(tmp_path):
    path, data = tmp_path / "a.ome.tif", frames(5, 2)
    write_ome(path, data.reshape(10, 12, 17), (1, 5), [(c, t) for t in range(5) for c in range(2)])
    with pytest.raises(InputError, match="2 channels"):
        open_movie(path)
    assert_array_equal([pixels(path, channel=1), pixels(path, channel=2)], data.swapaxes(0, 1))


def test_ome_planes_that_it_does_not_list(tmp_path):
    write_ome(tmp_path / "a.ome.tif", frames(5), (1, 2), [(0, 0), (0, 1)])
    assert "3 planes are not in its OME description" in open_movie(tmp_path / "a.ome.tif").warnings[0]
    assert_array_equal(pixels(tmp_path / "a.ome.tif", all_planes=True), frames(5))


@pytest.mark.parametrize("dialect", ["OME", "Micro-Manager", "NDTiff"])
def test_two_planes_in_one_place(tmp_path, dialect):
    path, data, times = tmp_path / "a.tif", frames(5), [0, 1, 2, 1, 3]
    if dialect == "OME":
        write_ome(path, data, (1, 4), [(0, t) for t in times])
    elif dialect == "NDTiff":
        (path,) = write_ndtiff(tmp_path, [({"time": t}, image) for t, image in zip(times, data, strict=True)])
    else:
        write_micromanager(path, [((0, 0, t, 0), image) for t, image in zip(times, data, strict=True)], {})
    with pytest.raises(InputError, match=r"1 of 5 planes claim.*--all-planes"):
        open_movie(path)
    assert_array_equal(pixels(path, all_planes=True), data)
