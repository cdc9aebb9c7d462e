"""HDF5 and Zarr read what is absent as zeros. It may be lost, blank, or in another file."""

import os

import h5py
import numpy as np
import pytest
from io_helpers import cut, frames, pixels
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie

DATA = frames(12)


def assert_only(whole, path, cause, **options):
    with pytest.raises(InputError, match=f"{cause}.*--allow-truncated"):
        open_movie(path, **options)
    assert_array_equal(pixels(path, allow_truncated=True, **options), whole)


def write_h5(path, members):
    with h5py.File(path, "w") as file:
        file.update(members)
    return path


def write_virtual(path, parts, shape=DATA.shape):
    """`parts` holds (place in the movie, source)."""
    layout = h5py.VirtualLayout(shape, "u2")
    for place, source in parts:
        layout[place] = source
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


def half(name):
    return h5py.VirtualSource(str(name), "data", (6, 12, 17))


@pytest.mark.parametrize("places", [(np.s_[:6], np.s_[6:]), (np.s_[::2], np.s_[1::2]), ([0, 1, 3, 7, 8, 9], None)])
def test_a_virtual_dataset_with_a_missing_part(tmp_path, places):
    first, second = places[0], places[1] or [2, 4, 5, 6, 10, 11]
    write_h5(tmp_path / "one.h5", {"data": DATA[first]})
    write_h5(tmp_path / "two.h5", {"data": DATA[second]})
    path = write_virtual(tmp_path / "a.h5", [(first, half("one.h5")), (second, half(tmp_path / "moved/two.h5"))])
    assert_array_equal(pixels(path), DATA)
    assert [file.name for file in open_movie(path).files] == ["a.h5", "one.h5", "two.h5"]
    os.remove(tmp_path / "two.h5")
    assert_only(DATA[first], path, "6 of 12 promised.*two.h5 is missing")


@pytest.mark.parametrize("fault", ["other name", "short", "unwritten", "cut", "nested"])
@pytest.mark.parametrize("taken", [np.s_[...], np.s_[0:6, :, :]])
def test_a_virtual_dataset_with_an_incomplete_part(tmp_path, fault, taken):
    write_h5(tmp_path / "one.h5", {"data": DATA[:6]})
    members = {"other name": {"other": DATA[6:]}, "short": {"data": DATA[6:9]}}.get(fault, {"data": DATA[6:]})
    two = write_h5(tmp_path / "two.h5", members)
    if fault == "unwritten":
        with h5py.File(two, "w") as file:
            file.create_dataset("data", (6, 12, 17), "u2", chunks=(1, 12, 17))[:3] = DATA[6:9]
    elif fault == "cut":
        cut(two, -100)
    elif fault == "nested":
        write_virtual(two, [(np.s_[:], half("two-part.h5"))], (6, 12, 17))
    path = write_virtual(tmp_path / "a.h5", [(np.s_[:6], half("one.h5")), (np.s_[6:], half("two.h5")[taken])])
    assert_only(DATA[:6], path, "its part two")


def test_a_virtual_dataset_may_leave_out_pixels_but_not_frames(tmp_path):
    write_h5(tmp_path / "one.h5", {"data": DATA[:6]})
    path = write_virtual(tmp_path / "a.h5", [(np.s_[:6, :, :17], half("one.h5"))], (8, 12, 20))
    assert_only(np.pad(DATA[:6], ((0, 0), (0, 0), (0, 3))), path, "6 of 8 promised")


def test_a_virtual_dataset_that_grows_with_its_source(tmp_path):
    with h5py.File(tmp_path / "one.h5", "w") as file:
        file.create_dataset("data", data=DATA, maxshape=(None, 12, 17))
    layout = h5py.VirtualLayout((1, 12, 17), "u2", maxshape=(None, 12, 17))
    source = h5py.VirtualSource("one.h5", "data", (1, 12, 17), maxshape=(None, 12, 17))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert_array_equal(pixels(tmp_path / "a.h5"), DATA)


def test_pixels_in_a_raw_file_that_was_cut(tmp_path):
    DATA.tofile(tmp_path / "pixels.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", DATA.shape, "u2", external=str(tmp_path / "pixels.bin"))
    assert_array_equal(pixels(tmp_path / "a.h5"), DATA)
    cut(tmp_path / "pixels.bin", -1)
    with pytest.raises(InputError, match=r"pixels\.bin, which is missing or cut short"):
        open_movie(tmp_path / "a.h5")


@pytest.mark.parametrize("target", ["/run/data", "/run", "/"])
def test_an_external_link(tmp_path, target):
    write_h5(tmp_path / "one.h5", {"run/data": DATA, "run/back": h5py.ExternalLink("a.h5", "/")})
    path = write_h5(tmp_path / "a.h5", {"movie": h5py.ExternalLink("one.h5", target), "same": h5py.SoftLink("/movie")})
    assert_array_equal(pixels(path), DATA)
    assert [file.name for file in open_movie(path).files] == ["a.h5", "one.h5"]
    os.remove(tmp_path / "one.h5")
    with pytest.raises(InputError, match=r"movie is a link to one\.h5, which is missing"):
        open_movie(path)


def test_one_of_several_external_links_is_lost(tmp_path):
    write_h5(tmp_path / "1.h5", {"data": DATA})
    path = write_h5(tmp_path / "a.h5", {f"part{k}": h5py.ExternalLink(f"{k}.h5", "data") for k in (1, 2)})
    assert_only(DATA, path, r"2\.h5", all_planes=True)
    assert "2.h5" in open_movie(path).warnings[0]


@pytest.mark.parametrize("name", ["frame_{}", "{}", "t{}/image", "frame.{}"])
def test_a_dataset_for_each_frame_is_read_in_natural_order(tmp_path, name):
    path = write_h5(tmp_path / "a.h5", {name.format(t): frame for t, frame in enumerate(DATA)})
    assert_array_equal(pixels(path, all_planes=True), DATA)
    assert not open_movie(path, all_planes=True).warnings
    write_h5(path, {name.format(t): frame for t, frame in enumerate(DATA) if t != 5})
    assert "the first being 5" in open_movie(path, all_planes=True).warnings[0]


@pytest.fixture
def zarr():
    return pytest.importorskip("zarr")


STORAGES = [{"zarr_format": 2}, {}, {"shards": (4, 12, 18)}]


def write_zarr(zarr, path, data, **storage):
    zarr.create_array(path, shape=DATA.shape, dtype="u2", chunks=(1, 6, 9), **storage)[: len(data)] = data
    return path


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    ("blank", "remark"),
    [(np.s_[4], "plane 5"), (np.s_[:4], "4 of its 12"), (np.s_[:, :6, :9], ""), (np.s_[11, 6:, 9:], "plane 12")],
)
def test_blanks_keep_their_place_in_a_zarr(tmp_path, zarr, storage, blank, remark):
    data = DATA.copy()
    data[blank] = 0
    movie = open_movie(write_zarr(zarr, tmp_path / "a.zarr", data, **storage))
    assert_array_equal(movie.read(0, 12), data)
    assert remark in movie.warnings[0] if remark else not movie.warnings


@pytest.mark.parametrize("storage", [*STORAGES, {"shards": (12, 12, 18)}])
def test_a_zarr_that_ends_early_keeps_its_numbering(tmp_path, zarr, storage):
    data = DATA[:7].copy()
    data[2] = data[6, 6:] = 0
    assert_only(data[:6], write_zarr(zarr, tmp_path / "a.zarr", data, **storage), "6 of 12 promised")


@pytest.mark.parametrize("size", [0, 500, -1])
@pytest.mark.parametrize("index_at", ["start", "end"])
def test_a_zarr_shard_that_was_cut(tmp_path, zarr, index_at, size):
    path = write_zarr(zarr, tmp_path / "a.zarr", DATA, shards={"shape": (4, 12, 18), "index_location": index_at})
    assert_array_equal(pixels(path), DATA)
    cut(path / "c/1/0/0", size)
    assert_only(DATA[np.r_[:4, 8:12]], path, "cut short")


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_group_of_plain_arrays(tmp_path, zarr, version):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    root.create_array("times", data=np.arange(12.0))
    root.create_array("run/movie", data=DATA.transpose(1, 2, 0)).attrs["_ARRAY_DIMENSIONS"] = ["y", "x", "time"]
    assert_array_equal(pixels(tmp_path / "a.zarr"), DATA)
    root.create_array("beads", data=frames(5))
    with pytest.raises(InputError, match=r"1 \(beads\), 2 \(run/movie\)"):
        open_movie(tmp_path / "a.zarr")
