import numpy as np
import pytest
from optics_helpers import Sensor

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.camera import frames as camera_frames
from smlm_adcg.microscopy.camera.measuring import calibrate_camera

N = 400
SENSOR = Sensor()
DARK, LIT = SENSOR.record(N), SENSOR.record(N, 500)


def calibrate(dark, *lit):
    return calibrate_camera(open_movie(dark), [open_movie(frames) for frames in lit])


def assert_gain(maps, sensor=SENSOR, rms=0.01):
    """Plain photon transfer scatters by √(2 / N) = 7%, and one gain for all pixels by 3.6%."""
    error = maps.gain[~maps.bad] / sensor.gain[~maps.bad] - 1
    assert abs(error.mean()) < 0.006
    assert error.std() < rms


def test_dark_frames_give_numpys_mean_and_variance_in_batches_of_any_size(monkeypatch):
    monkeypatch.setattr(camera_frames, "BATCH_PIXELS", 7 * DARK[0].size)
    read = []
    result = calibrate_camera(open_movie(DARK), advance=read.append)
    np.testing.assert_allclose(result.maps.offset_adu, DARK.mean(0), rtol=1e-6)
    np.testing.assert_allclose(result.maps.variance_adu2, DARK.var(0, ddof=1), rtol=1e-6)
    assert (max(read), sum(read), result.maps.gain, result.warnings) == (7, N, None, ())


def test_one_level_and_several_give_the_gain():
    assert_gain(calibrate(DARK, LIT).maps)
    result = calibrate(DARK, SENSOR.record(N, 30), LIT, SENSOR.record(N // 2, 4000))
    assert_gain(result.maps)
    assert result.warnings == () and not result.maps.bad.any()


@pytest.mark.parametrize("flicker_shape", [(N, 1, 1), (N, 48, 1), (N, 1, 64)], ids=["frames", "rows", "columns"])
def test_flicker_and_fading_of_an_uneven_lamp_do_not_count_as_noise(flicker_shape):
    lamp = np.random.default_rng(1).uniform(0.8, 1.2, flicker_shape) * np.linspace(1.2, 0.8, N)[:, None, None]
    lit = SENSOR.record(N, 2000 * lamp * np.linspace(0.9, 1.1, 64))
    assert np.median(lit.var(0) / (lit.mean(0) - 100)) > 30 * 2.2
    assert_gain(calibrate(DARK, lit).maps, rms=0.012)


def test_speckled_light_is_not_taken_for_gain():
    speckle = np.random.default_rng(2).uniform(0.7, 1.3, DARK[0].shape)
    assert_gain(calibrate(DARK, SENSOR.record(N, 500 * speckle)).maps, rms=0.034)


def test_hot_and_dead_pixels_are_flagged_and_a_cosmic_ray_is_not():
    sensor = Sensor()
    sensor.offset[3, 4], sensor.variance[5, 6], sensor.gain[7, 8], sensor.offset[9, 10] = 700, 4000, 0, 1e5
    dark = sensor.record(N)
    dark[17, 20, 20] = 9000
    maps = calibrate(dark, sensor.record(N, 500)).maps
    assert np.argwhere(maps.bad).tolist() == [[3, 4], [5, 6], [7, 8], [9, 10]]
    assert maps.variance_adu2[20, 20] == pytest.approx(np.delete(dark[:, 20, 20], 17).var(ddof=1), rel=1e-5)
    assert_gain(maps, sensor)


def test_few_frames_and_disagreeing_levels_draw_warnings():
    few, different = calibrate(DARK[:50], LIT, 2 * LIT - 100).warnings
    assert "±20%" in few and "different gains" in different


@pytest.mark.parametrize(
    ("movies", "message"),
    [
        ([DARK[:5]], "at least 20"),
        ([DARK, LIT[:, :40]], "same region"),
        ([LIT, DARK], "swapped"),
        ([DARK, DARK[::-1]], "too dim"),
        ([DARK, np.minimum(LIT, 1300)], "saturate"),
        ([np.full_like(DARK, 100)], "no variance"),
        ([DARK - 100.0], "raw frames"),
        ([DARK[:, :8], LIT[:, :8]], "too small"),
    ],
)
def test_refusals(movies, message):
    with pytest.raises(InputError, match=message):
        calibrate(*movies)
