import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optics_helpers import Sensor

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.camera.maps import CameraMaps, read_camera_maps, write_camera_maps
from smlm_adcg.microscopy.camera.matching import TURNS, match_maps

SENSOR = Sensor((96, 96))
ARRAY = np.array([SENSOR.offset, SENSOR.variance, SENSOR.gain], np.float32)
MAPS = CameraMaps(*ARRAY)
FRAMES = SENSOR.record(30, 20)


def as_array(maps):
    return np.array([maps.offset_adu, maps.variance_adu2, maps.gain])


@pytest.mark.parametrize("gain", [SENSOR.gain, None])
def test_maps_survive_their_file(tmp_path, gain):
    maps = CameraMaps(SENSOR.offset, SENSOR.variance, gain, np.eye(96, dtype=bool))
    write_camera_maps(maps, tmp_path / "camera.npz")
    read = read_camera_maps(tmp_path / "camera.npz")
    for name in ("offset_adu", "variance_adu2", "gain", "bad", "oriented"):
        np.testing.assert_array_equal(getattr(read, name), getattr(maps, name))


def test_hot_stuck_dead_and_unknown_pixels_are_flagged_and_made_safe():
    array = ARRAY.copy()
    array[0, 1, 1], array[1, 2, 2], array[1, 3, 3] = 900, 1e5, 0
    array[2, 4, 4], array[2, 5, 5], array[0, 6, 6] = 0.3, 0, np.nan
    maps = CameraMaps(*array)
    assert np.argwhere(maps.bad).tolist() == [[i, i] for i in range(1, 7)]
    assert np.isfinite(as_array(maps)).all() and maps.gain.min() > 0


@given(st.integers(0, 56), st.integers(0, 66), st.integers(0, 30), st.integers(0, 22))
def test_cutting_adds_the_origin_and_the_region(x0, y0, x, y):
    cut = MAPS.cut((30, 40), (x0, y0), (x, y, 10, 8))
    np.testing.assert_array_equal(as_array(cut), ARRAY[:, y0:, x0:][:, y : y + 8, x : x + 10])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([(30, 40)], "origin"),
        ([(96, 100)], "cover the movie"),
        ([(30, 40), (57, 0)], "x from 0 to 56"),
        ([(30, 40), (0, -1)], "y from 0 to 66"),
        ([(30, 40), (0, 0), (35, 0, 10, 10)], "leaves the 40×30 movie"),
    ],
)
def test_maps_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        MAPS.cut(*arguments)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1:])
def test_a_plain_array_in_another_order_is_refused(tmp_path, order):
    np.save(tmp_path / "maps.npy", ARRAY[list(order)])
    with pytest.raises(InputError, match=r"maps\.npy does not hold plausible"):
        read_camera_maps(tmp_path / "maps.npy")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_ever_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap], object))
    np.savez(tmp_path / "b.npz", gain=np.array([trap], object))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match="never loaded"):
            read_camera_maps(tmp_path / name)
    assert not trap.path.exists()


def test_newer_foreign_cut_off_and_missing_files_are_refused(tmp_path):
    write_camera_maps(MAPS, tmp_path / "good.npz")
    np.savez(tmp_path / "newer.npz", **dict(np.load(tmp_path / "good.npz")) | {"version": 2})
    np.savez(tmp_path / "foreign.npz", ARRAY)
    np.save(tmp_path / "two.npy", ARRAY[:2])
    (tmp_path / "cut.npz").write_bytes((tmp_path / "good.npz").read_bytes()[:5000])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "two.npy").read_bytes()[:5000])
    (tmp_path / "empty.npy").touch()
    messages = {"newer.npz": "Upgrade", "foreign.npz": "not written by", "two.npy": "has shape", "no.npz": "not a file"}
    for name, message in (messages | dict.fromkeys(("cut.npz", "cut.npy", "empty.npy"), "not a whole")).items():
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_camera_maps(tmp_path / name)


@pytest.mark.parametrize(("n_frames", "photons"), [(30, 20), (1, 20), (3, 5000)])
def test_the_right_maps_pass_whether_or_not_the_movie_can_confirm_them(n_frames, photons):
    movie = open_movie(SENSOR.record(n_frames, photons)[:, 20:84, 7:90])
    maps, warnings = match_maps(MAPS, movie, origin_xy=(7, 20), roi=(1, 2, 30, 40))
    np.testing.assert_array_equal(as_array(maps), ARRAY[:, 22:62, 8:38])
    assert warnings == ()


@pytest.mark.parametrize("origin", [None, (8, 21), (20, 7)])
def test_a_wrong_or_missing_origin_is_refused_with_the_right_one(origin):
    with pytest.raises(InputError, match="at the origin 7,20"):
        match_maps(MAPS, open_movie(FRAMES[:, 20:84, 7:70]), origin_xy=origin)


@pytest.mark.parametrize("turn", list(TURNS)[1:])
def test_a_turned_movie_is_refused_with_the_turn(turn):
    frames = np.array([TURNS[turn](frame)[5:80, 3:90] for frame in FRAMES])
    with pytest.raises(InputError, match=f"are {turn}, at the origin 3,5"):
        match_maps(MAPS, open_movie(frames), origin_xy=(3, 5))


@pytest.mark.parametrize("stored", [ARRAY[:, :60], ARRAY[:, :60].swapaxes(1, 2)])
def test_a_plain_array_takes_the_orientation_that_the_movie_shows(tmp_path, stored):
    np.save(tmp_path / "maps.npy", stored)
    maps, warnings = match_maps(read_camera_maps(tmp_path / "maps.npy"), open_movie(FRAMES[:, :60]))
    np.testing.assert_array_equal(as_array(maps), ARRAY[:, :60])
    assert len(warnings) == (stored.shape[1] != 60)


def test_another_cameras_maps_and_a_movie_without_its_offset_are_refused():
    with pytest.raises(InputError, match="does not have the noisy pixels"):
        match_maps(MAPS, open_movie(Sensor((96, 96), seed=1).record(30, 20)))
    with pytest.raises(InputError, match="below the offset"):
        match_maps(MAPS, open_movie(FRAMES - 100.0))


def test_the_real_maps_are_transposed_against_their_movie(public_data):
    folder = public_data / "scmos-real"
    maps, warnings = match_maps(read_camera_maps(folder / "calib.npy"), open_movie(folder / "sample.dax"))
    np.testing.assert_allclose(as_array(maps), np.load(folder / "calib.npy").swapaxes(1, 2), rtol=1e-6)
    assert "transposed" in warnings[0]
