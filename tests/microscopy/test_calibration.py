"""What is learnt from a movie with nothing given, and what is said when given values disagree."""

from dataclasses import replace

import numpy as np
import pytest
from fitting_helpers import distances, f1, localize, make_movie, positions, spots_image
from scipy import ndimage

from smlm_adcg.microscopy.camera.maps import CameraMaps
from smlm_adcg.microscopy.simulation import Scene, simulate

SCENE = Scene(frames=48, width_px=80, height_px=64, seed=3)


def fit_scene(**changes):
    movie, truth = simulate(replace(SCENE, **changes))
    table = localize(movie)
    return table, positions(truth), table.attrs["calibration"]


@pytest.mark.parametrize(("camera", "slope"), [("scmos", 3), ("emccd", 6)])
@pytest.mark.parametrize("density", [0.2, 3])
def test_noise_width_and_background(camera, slope, density):
    table, _, found = fit_scene(camera=camera, adu_per_photon=3, density_per_um2=density, frames=round(40 / density))
    assert found["noise_slope"] == pytest.approx(slope, rel=0.08)
    assert found["sigma_px"] == pytest.approx(1.2, rel=0.015)
    assert found["width_spread"] == found["light_in_tails"] == 0
    background_adu = table["offset [photon]"].median() * found["adu_per_photon"] + found["offset_adu"]
    assert background_adu == pytest.approx(100 + 3 * 30, abs=2)


@pytest.mark.parametrize("sigma_nm", [70, 180, 300])
def test_any_width(sigma_nm):
    table, truth, found = fit_scene(sigma_nm=sigma_nm, density_per_um2=0.08, photons=5000)
    assert found["sigma_px"] == pytest.approx(sigma_nm / 100, rel=0.02)
    assert f1(table, truth) > 0.97


def test_widths_are_fitted_one_by_one_where_they_vary():
    table, truth, found = fit_scene(sigma_nm=110, sigma_max_nm=190, photons=6000)
    assert found["width_spread"] == pytest.approx(np.log(np.linspace(110, 190)).std(), rel=0.2)
    np.testing.assert_allclose(table["sigma [nm]"].quantile([0.1, 0.9]), [118, 182], rtol=0.04)
    assert f1(table, truth) > 0.98


@pytest.mark.parametrize("widths", [[1.2] * 17 + [2.2] * 3, 1.2 * np.hypot(1, np.linspace(0, 1, 20) ** 1.5)])
def test_a_minority_of_wide_spots_stays_whole(widths):
    movie, truth = make_movie(frames=48, shape=(80, 96), count=20, photons=5000, sigma=widths)
    assert f1(localize(movie), truth) > 0.98


def test_blinking_light_from_out_of_focus_is_not_reported():
    rng = np.random.default_rng(1)
    glow = [spots_image((80, 96), *rng.uniform(0, 80, (2, 8)), 2500.0, rng.uniform(4.5, 8, 8)) for _ in range(48)]
    movie, truth = make_movie(frames=48, shape=(80, 96), count=20, background=30 + np.array(glow))
    assert f1(localize(movie), truth) > 0.96


def test_narrow_bright_and_crowded_spots_do_not_pass_for_noise():
    changes = {"pixel_size_nm": 160, "density_per_um2": 5, "photons": 20000, "sigma_nm": 125, "frames": 12}
    found = fit_scene(camera="emccd", width_px=48, height_px=48, **changes)[2]
    assert found["noise_slope"] == pytest.approx(4, rel=0.2)
    assert found["sigma_px"] == pytest.approx(125 / 160, rel=0.015)


@pytest.mark.parametrize("shift_px", [0.1, 0.5])
def test_an_interpolated_movie_is_not_flooded_with_false_spots(shift_px):
    movie, truth = make_movie(frames=48, shape=(80, 96), count=10)
    table = localize(ndimage.shift(movie.astype(np.float32), (0, shift_px, shift_px), order=1, mode="mirror"))
    assert f1(table, truth + np.array([0, shift_px, shift_px])) > 0.96
    assert shift_px < 0.5 or "correlated" in table.attrs["warnings"][0]


def test_airy_rings_grow_no_neighbours():
    table, truth, found = fit_scene(psf="airy", photons=20000, background=10, density_per_um2=0.15)
    assert 0.05 < found["light_in_tails"] < 0.2
    assert f1(table, truth) > 0.98


def test_bright_spots_that_are_not_quite_round_stay_whole():
    movie, truth = make_movie(frames=60, photons=20000, sigma=1.25, sigma_y=1.17)
    assert f1(localize(movie), truth) > 0.97


def test_true_close_pairs_are_resolved_even_when_all_emitters_are_pairs():
    rng = np.random.default_rng(0)
    centres, angles = rng.uniform(12, 20, (80, 1, 2)), rng.uniform(0, np.pi, (80, 1))
    pairs = centres + np.stack([np.cos(angles), np.sin(angles)], axis=2) * [[-1.0], [1.0]]
    movie = rng.poisson([spots_image((32, 32), *pair.T, 4000.0, 1.2) + 20 for pair in pairs])
    truth = np.column_stack([np.repeat(np.arange(1, 81), 2), pairs.reshape(-1, 2)])
    assert f1(localize(movie.astype(np.uint16)), truth, 0.3) > 0.95


@pytest.mark.parametrize(
    "changes",
    [{"haze": 200, "bleach_frames": 40}, {"cell": 150, "bleach_frames": 60}, {"background": 0}, {"fiducials": 4}],
)
def test_backgrounds_and_beads(changes):
    table, truth, _ = fit_scene(**changes)
    assert f1(table, truth) > 0.98


def test_light_that_flickers_or_jumps():
    level = 30 * np.array([1, 1.2, 0.9, 1, 3, 3, 1, 1.05] * 4)[:, None, None]
    movie, truth = make_movie(frames=32, background=level)
    assert f1(localize(movie), truth) > 0.98


@pytest.mark.parametrize("rate", [0.5, 30, 300])
def test_the_sensitivity_is_a_false_spot_rate(rate):
    movie, _ = make_movie(frames=128, shape=(125, 125), count=0, background=100)
    expected = rate * movie.size / 1e6
    found = len(localize(movie, false_spots_per_megapixel=rate, sigma_nm=120))
    assert 0.4 * expected - 1 <= found <= 1.5 * expected + 3


def test_hot_dead_and_flickering_pixels_make_no_emitters_and_move_none():
    clean, truth = make_movie(frames=40, count=10)
    movie, rng = clean.copy(), np.random.default_rng(1)
    y, x = np.mgrid[3:48:9, 4:64:9].reshape(2, -1)
    movie[:, y[0::4], x[0::4]] += 300
    movie[:, y[1::4], x[1::4]] = 0
    movie[:, y[2::4], x[2::4]] = 65535
    movie[:, y[3::4], x[3::4]] += (400 * rng.integers(0, 2, (40, len(y[3::4])))).astype(np.uint16)
    movie[7, 25, 27] = 9000  # a cosmic ray
    table, reference = localize(movie), localize(clean)
    assert table.attrs["calibration"]["bad_pixels"] >= 0.9 * len(y)
    assert f1(table, truth) > f1(reference, truth) - 0.01
    assert np.quantile(distances(positions(table), positions(reference)), 0.97) < 0.06


def test_saturated_spots_keep_their_place_and_their_photons():
    movie, truth = make_movie(photons=30000, count=3)
    table, reference = (localize(each, adu_per_photon=2) for each in (np.minimum(movie, 2047), movie))
    assert f1(table, truth, 0.1) > 0.97
    assert table["intensity [photon]"].median() == pytest.approx(reference["intensity [photon]"].median(), rel=0.15)


def test_maps_undo_an_uneven_sensor():
    rng, shape = np.random.default_rng(2), (48, 64)
    maps = CameraMaps(rng.normal(100, 6, shape), rng.lognormal(1.5, 1.5, shape), rng.normal(2, 0.2, shape))
    xy = rng.uniform(3, 45, (40, 4, 2))
    photons = rng.poisson([spots_image(shape, *at.T, 1000.0, 1.2) + 10 for at in xy])
    movie = photons * maps.gain + rng.normal(maps.offset_adu, np.sqrt(maps.variance_adu2), photons.shape)
    table = localize(movie, camera_maps=maps)
    assert f1(table, np.column_stack([np.repeat(np.arange(1, 41), 4), xy.reshape(-1, 2)])) > 0.98
    assert table["intensity [photon]"].median() == pytest.approx(1000, rel=0.02)
    assert table["offset [photon]"].median() == pytest.approx(10, abs=0.3)
    assert table.attrs["calibration"]["bad_pixels"] == 0
    assert not table.attrs["warnings"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adu_per_photon": 0.25}, ["0.25 ADU per photon", "inverted"]),
        ({"adu_per_photon": 2}, ["2 ADU per photon", "--emccd"]),
        ({"offset_adu": 1.5}, ["1.5 ADU", "or more"]),
        ({"offset_adu": 400}, ["400 ADU", "darker"]),
        ({"sigma_nm": 283}, ["2.83", "1.2", "FWHM"]),
    ],
)
def test_a_contradicted_value_is_used_and_named(options, words):
    table = localize(make_movie(frames=60, gain=4)[0], **options)
    (warning,) = table.attrs["warnings"]
    assert all(word in warning for word in words)
    found = table.attrs["calibration"] | {"sigma_nm": 100 * table.attrs["calibration"]["sigma_px"]}
    assert all(found[name] == pytest.approx(value) for name, value in options.items())


@pytest.mark.parametrize(("gain", "offset"), [(20, 200), (0.1, 1.5)])
def test_wrong_camera_values_scale_the_photons_and_spoil_no_position(gain, offset):
    movie, _ = make_movie(frames=60)
    table, reference = localize(movie, adu_per_photon=gain, offset_adu=offset), localize(movie)
    np.testing.assert_allclose(positions(table), positions(reference), atol=1e-6)
    assert table["intensity [photon]"].median() == pytest.approx(2000 * 2 / gain, rel=0.05)
    assert len(table.attrs["warnings"]) == 2


def test_true_values_give_true_photons_and_no_warning():
    table = localize(make_movie(frames=60)[0], adu_per_photon=2, offset_adu=100, sigma_nm=120)
    assert not table.attrs["warnings"]
    assert table.attrs["photon_counts"] == "calibrated"
    assert table["intensity [photon]"].median() == pytest.approx(2000, rel=0.05)
    assert table["offset [photon]"].median() == pytest.approx(30, rel=0.02)
