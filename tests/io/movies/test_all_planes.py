import numpy as np
import pytest
import tifffile
from io_helpers import cut, frames, pixels
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie


def one_by_one(path, data):
    with tifffile.TiffWriter(path) as writer:
        for frame in data:
            writer.write(frame)


def in_fours(path, data):
    with tifffile.TiffWriter(path) as writer:
        for chunk in data.reshape(-1, 4, *data.shape[1:]):
            writer.write(chunk, photometric="rgb", planarconfig="separate")


def as_files(path, data):
    path.mkdir()
    for number, frame in enumerate(data):
        tifffile.imwrite(path / f"pos{number}.tif", frame)


WRITERS = {
    "imagej.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True),
    "whole.ome.tif": tifffile.imwrite,
    "frames.ome.tif": one_by_one,
    "fours.tif": in_fours,
    "folder": as_files,
    "array.npy": lambda path, data: np.save(path, data.reshape(6, 2, *data.shape[1:])),
    "fortran.npy": lambda path, data: np.save(path, np.asfortranarray(data.reshape(6, 2, *data.shape[1:]))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_frames_labelled_as_something_else(tmp_path, name):
    path, data = tmp_path / name, frames(12)
    WRITERS[name](path, data)
    with pytest.raises(InputError, match="--all-planes"):
        open_movie(path)
    assert_array_equal(pixels(path, all_planes=True), data)
    assert_array_equal(open_movie(path, all_planes=True).read(3, 10, slice(2, 5)), data[3:10, 2:5])
    with pytest.raises(InputError, match="without --channel"):
        open_movie(path, all_planes=True, channel=1)


def test_missing_planes_are_still_noticed(tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", frames(12), imagej=True)
    cut(tmp_path / "m.tif", 3000)
    with pytest.raises(InputError, match="of 12 promised"):
        open_movie(tmp_path / "m.tif", all_planes=True)
