"""All of the viewer that needs no window."""

import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
from pipeline_helpers import adcg
from viewer_helpers import FRAMES, PIXEL_NM, ROI, fitted, true_places

from smlm_adcg import InputError, write_table
from smlm_adcg.io.movies import open_movie
from smlm_adcg.viewer.contrast import contrast_of
from smlm_adcg.viewer.crosses import Crosses
from smlm_adcg.viewer.lazy import LazyArray, lazy_frames
from smlm_adcg.viewer.plugin import dropped_scene, get_reader
from smlm_adcg.viewer.pyramid import FINEST_NM, Pyramid
from smlm_adcg.viewer.scene import read_scene

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("fit"), "--roi", ROI, "--frames", "3..")


def assert_on_spots(scene, frame):
    places, rows = scene.dyes[0].crosses.in_frame(frame + 1)
    np.testing.assert_allclose(places[np.argsort(places[:, 1])] + 0.5, true_places(frame)[1:], atol=0.05)
    assert set(rows["frame"]) == {frame + 1}


def test_the_whole_movie_is_found_and_a_parts_crosses_lie_on_it(table):
    scene = read_scene([table, table])
    (movie,) = scene.movies
    np.testing.assert_array_equal(lazy_frames(movie)[7], tifffile.imread(table.with_name("cell.tif"))[7])
    assert_on_spots(scene, 7)
    assert [dye.colour for dye in scene.dyes] == ["green", "magenta"] and not scene.warnings


def test_crosses_of_a_corrected_table_get_their_drift_back(table, tmp_path, monkeypatch):
    monkeypatch.chdir(table.parent)
    (tmp_path / "trace.csv").write_text(f"frame,x [nm],y [nm]\n1,0,0\n{FRAMES},400,-300\n")
    adcg("drift", table, "--trace", tmp_path / "trace.csv", "-o", tmp_path / "still.csv")
    scene = read_scene([tmp_path / "still.csv"])
    assert_on_spots(scene, 15)
    assert len(scene.movies) == 1


def test_a_movie_that_is_gone_or_another_is_said(table, tmp_path):
    for path in table.parent.glob("cell.locs.*"):
        shutil.copy(path, tmp_path)
    moved = tmp_path / table.name
    scene = read_scene([moved])
    assert not scene.movies and "cell.tif does not exist" in scene.warnings[0]
    assert len(read_scene([moved], table.with_name("cell.tif")).movies) == 1
    with pytest.raises(InputError, match=r"16 × 16 pixels, but .* 64 × 40"):
        read_scene([moved], RELEASED / "0.1.0" / "movie.tif")
    with pytest.raises(InputError, match=f"camera pixels of 100 and {PIXEL_NM} nm"):
        read_scene([moved, RELEASED / "0.1.0" / "movie.locs.csv"])


def test_a_blink_has_a_cross_in_each_of_its_frames():
    rows = pd.DataFrame({"frame": [5, 2], "x [px]": [1.0, 7], "y [px]": 3.0, "detections": [1, 3]})
    for table, counts in (
        (rows, [0, 1, 1, 1, 1, 0]),
        (rows.assign(**{"duration [frame]": [1, 5]}), [0, 1, 1, 1, 2, 1]),
    ):
        assert [len(Crosses(table, 100, None).in_frame(frame)[1]) for frame in range(1, 7)] == counts
    assert Crosses(rows, 100, None).in_frame(3)[0].tolist() == [[2.5, 6.5]]


@pytest.mark.parametrize("key", [3, -1, slice(2, 5), (slice(None, None, 2), 1), (2, slice(1, 99), 0), slice(4, 2)])
def test_a_lazy_array_is_indexed_as_numpys(key):
    values = np.arange(6 * 4 * 3).reshape(6, 4, 3)
    lazy = LazyArray(values.shape, values.dtype, 2, lambda rows, columns: values[rows, columns])
    np.testing.assert_array_equal(lazy[key], values[key], strict=True)


def test_each_level_draws_a_row_at_its_place_in_its_depths_colour():
    x, y = np.array([1234.0, 40_000]), np.array([30_777.0, 500])
    pyramid = Pyramid(pd.DataFrame({"x [nm]": x, "y [nm]": y, "z [nm]": [-300, 300], "uncertainty_xy [nm]": 5}), None)
    for level, image in enumerate(pyramid.levels()[:6]):
        pixel_nm = FINEST_NM * 2**level
        for row, strongest in enumerate((2, 0)):  # violet, and red
            place = (np.array([y[row], x[row]]) - (pyramid.box.y, pyramid.box.x)) / pixel_nm
            top, left = np.maximum(place.astype(int) - 45, 0)
            part = image[top : top + 100, left : left + 100].astype(float)
            centre = np.average(np.indices(part.shape[:2]).reshape(2, -1), axis=1, weights=part.sum(axis=2).ravel())
            np.testing.assert_allclose(centre + (top, left) + 0.5, place, atol=0.1)
            assert part.sum(axis=(0, 1)).argmax() == strongest


def test_a_bright_bead_does_not_darken_the_molecules():
    frames = np.random.default_rng(0).poisson(100, (20, 32, 32)).astype(np.uint16)
    frames[:, 4:8, 4:8] = 30_000
    black, white, brightest = contrast_of(open_movie(frames))
    assert 60 < black < 100 < 200 < white < 700 and brightest >= 30_000


def test_each_channel_of_a_table_is_a_dye(tmp_path):
    write_table(pd.DataFrame({"x [nm]": [1.0, 2, 3], "y [nm]": 5.0, "channel": ["a", "b", "a"]}), tmp_path / "t.csv")
    scene = read_scene([tmp_path / "t.csv"])
    assert [(dye.name, dye.colour) for dye in scene.dyes] == [("t channel a", "green"), ("t channel b", "magenta")]
    assert "--pixel-size 100" in scene.warnings[-1]


def test_a_dropped_file_is_a_table_a_movie_or_left_to_napari(table, tmp_path):
    adcg("convert", table, "-o", tmp_path / "t.hdf5")
    with h5py.File(tmp_path / "m.hdf5", "w") as file:
        file["frames"] = np.ones((5, 8, 9), np.uint16)
    assert len(dropped_scene(tmp_path / "t.hdf5").dyes) == 1
    assert dropped_scene(tmp_path / "m.hdf5").movies[0].shape == (8, 9)
    (tmp_path / "shapes.csv").write_text("index,shape-type,vertex-index,axis-0,axis-1\n")
    assert get_reader(str(table)) and not get_reader(str(tmp_path / "shapes.csv"))


def test_without_napari_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert "smlm-adcg[view]" in adcg("view", "absent.csv", status=1).output
