"""ND2, DAX, Picasso RAW, NumPy, and the public samples."""

import sys

import numpy as np
import pytest
import tifffile
from io_helpers import cut, frames, pixels, write_nd2
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie


@pytest.fixture
def nd2():
    return pytest.importorskip("nd2")


@pytest.mark.parametrize("options", [{}, {"compressed": True}, {"row_padding": 2}])
def test_nd2(tmp_path, nd2, options):
    path, data = tmp_path / "a.ND2", frames(5, 1, 1)
    write_nd2(path, data, **options)
    assert_array_equal(nd2.imread(path), data.squeeze())
    assert_array_equal(pixels(path), data.squeeze())
    assert_array_equal(open_movie(path).view((1, 3), (2, 3, 4, 5)).read(0, 2), data[1:3, 0, 0, 3:8, 2:6])
    assert open_movie(path).pixel_size_nm == 160


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_channels_and_positions(tmp_path, nd2, compressed):
    path, data = tmp_path / "a.nd2", frames(4, 2, 3)
    write_nd2(path, data, compressed=compressed, pixel_um=1.0)
    with pytest.raises(InputError, match=r"Well2.*--position"):
        open_movie(path)
    with pytest.raises(InputError, match=r"Dye3.*--channel"):
        open_movie(path, position=2)
    assert_array_equal(pixels(path, position="Well2", channel="Dye3"), data[:, 1, 2])
    assert open_movie(path, position=1, channel=1).pixel_size_nm is None


def test_an_aborted_or_cut_nd2(tmp_path, nd2):
    path, data = tmp_path / "a.nd2", frames(6, 1, 1)
    write_nd2(path, data, written=4)
    with pytest.raises(InputError, match="4 of 6"):
        open_movie(path)
    assert_array_equal(pixels(path, allow_truncated=True), data[:4, 0, 0])
    cut(path, 10_000)
    with pytest.raises(InputError, match="cut short"):
        open_movie(path)


def test_nd2_without_the_extra(tmp_path, monkeypatch):
    write_nd2(tmp_path / "a.nd2", frames(2, 1, 1))
    monkeypatch.setitem(sys.modules, "nd2", None)
    monkeypatch.delitem(sys.modules, "smlm_adcg.io.movies.extras.nd2", raising=False)
    with pytest.raises(InputError, match=r"smlm-adcg\[nd2\]"):
        open_movie(tmp_path / "a.nd2")


def _write_dax(folder, data, promised, order="big"):
    data.astype(">u2" if order == "big" else "<u2").tofile(folder / "a.dax")
    lines = [f"data type = 16 bit integers (binary, {order} endian)", "frame dimensions = 17 x 12"]
    (folder / "a.inf").write_text("\r\n".join([*lines, f"number of frames = {promised}"]))
    return folder / "a.dax"


@pytest.mark.parametrize("order", ["big", "little"])
def test_dax(tmp_path, order):
    path = _write_dax(tmp_path, frames(5), 5, order)
    assert_array_equal(pixels(path), frames(5))
    assert open_movie(path).files == (path, tmp_path / "a.inf")


def test_dax_that_disagrees_with_its_inf(tmp_path):
    movie = open_movie(_write_dax(tmp_path, frames(5), 4))
    assert movie.n_frames == 5
    assert "promises 4" in movie.warnings[0]
    with pytest.raises(InputError, match="5 of 9"):
        open_movie(_write_dax(tmp_path, frames(5), 9))
    with pytest.raises(InputError, match="left over"):
        open_movie(_write_dax(tmp_path, frames(5, width=18), 5))
    (tmp_path / "a.inf").unlink()
    with pytest.raises(InputError, match=r"without a\.inf"):
        open_movie(tmp_path / "a.dax")


@pytest.mark.parametrize(("order", "spelt"), [("<", "<"), (">", "'>'"), (">", ">")])
def test_picasso_raw(tmp_path, order, spelt):
    frames(5).astype(order + "u2").tofile(tmp_path / "a.raw")
    (tmp_path / "a.yaml").write_text(
        f"Byte Order: {spelt}\nCamera.Pixelsize: 130\nData Type: uint16\nFrames: 5\nHeight: 12\nWidth: 17\n"
        "Gain: !!python/object/apply:numpy.core.multiarray.scalar [1]\n---\nFrames: 2\n"
    )
    assert_array_equal(pixels(tmp_path / "a.raw"), frames(5))
    assert open_movie(tmp_path / "a.raw").pixel_size_nm == 130


@pytest.mark.parametrize("form", ["array", "npy", "fortran"])
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda data: data, {}),
        (lambda data: data.astype(">f4"), {}),
        (lambda data: data[None, :, None], {}),
        (lambda data: np.stack([data] * 3, axis=-1), {}),
        (lambda data: np.stack([data + 1, data], axis=1), {"channel": 2}),
        (lambda data: np.stack([data + 1, data], axis=0), {"channel": 2}),
        (lambda data: np.stack([data + 1, data], axis=-1), {"channel": 2}),
    ],
)
def test_arrays(tmp_path, form, make, options):
    source = make(frames(5))
    if form != "array":
        np.save(tmp_path / "a.npy", np.asfortranarray(source) if form == "fortran" else source)
        source = tmp_path / "a.npy"
    assert_array_equal(pixels(source, **options), frames(5))
    if options:
        with pytest.raises(InputError, match="--channel"):
            open_movie(source)


def test_reading_an_array_copies_it():
    data = frames()
    pixels(data)[:] = 0
    assert_array_equal(pixels(data), frames()[None])


@pytest.mark.parametrize("array", [np.zeros(5), np.zeros((0, 4, 4)), np.zeros((5, 5), complex), np.full((5, 5), None)])
def test_arrays_that_are_no_movie(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    for source in (array, tmp_path / "a.npy"):
        with pytest.raises(InputError, match=r"shape|type"):
            open_movie(source)


def test_a_cut_npy(tmp_path):
    np.save(tmp_path / "a.npy", frames(5))
    cut(tmp_path / "a.npy", -1)
    with pytest.raises(InputError, match="4 of 5"):
        open_movie(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("name", "count", "pixel_size_nm"),
    [
        ("challenge-2013-sparse/sequence", 41, None),
        ("challenge-2013-dense/sequence", 361, None),
        ("challenge-2016-astigmatic/beads", 151, None),
        ("tubes-dense/movie.tif", 361, 100),
        ("micro-manager/Cos7_A647_WF1_MMStack_Pos0.ome.tif", 1, None),
    ],
)
def test_public_tiffs_read_as_in_tifffile(public_data, name, count, pixel_size_nm):
    movie = open_movie(public_data / name)
    assert (movie.n_frames, movie.pixel_size_nm, movie.warnings) == (count, pixel_size_nm, ())
    expected = np.stack([tifffile.imread(file) for file in sorted(movie.files)])
    assert_array_equal(movie.read(0, count), expected.reshape(count, *movie.shape))


def test_the_public_dax_has_a_frame_more_than_promised(public_data):
    movie = open_movie(public_data / "scmos-real/sample.dax")
    assert (movie.n_frames, len(movie.warnings)) == (11, 1)
    assert 90 < np.median(movie.read(10, 11)) < 120  # the camera's offset, so the byte order is right
