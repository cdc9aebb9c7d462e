"""Steady structure is background, and beads and long-lived emitters are not."""

from dataclasses import replace

import numpy as np
import pytest
from fitting_helpers import blinking_movie, distances, f1, localize, make_movie, positions, scores, spots_image
from hypothesis import given
from hypothesis import strategies as st

from smlm_adcg.microscopy.background import flicker
from smlm_adcg.microscopy.background.haze import estimate_haze, haze_images
from smlm_adcg.microscopy.background.spotless import find_spots, spots_in
from smlm_adcg.microscopy.background.steady import quiet_mean
from smlm_adcg.microscopy.camera.counts import CountMap
from smlm_adcg.microscopy.psf.learnt import LearntPsf
from smlm_adcg.microscopy.simulation import Scene, simulate

CELL = Scene(frames=160, width_px=56, height_px=56, density_per_um2=0.2, on_frames=3, cell=40, fibres=50, granules=80)
SHAPE = (48, 64)
Y, X = np.indices(SHAPE)
STRUCTURES = {
    "seam": 70.0 * (X >= 32),
    "corner": 100.0 * (X >= 32) * (Y >= 20),
    "field stop": 300.0 * (np.hypot(X - 32, Y - 24) < 20),
    "thin fibre": 100 * np.exp(-0.5 * ((X - 0.6 * Y - 15) / 1.5) ** 2),
    "granules": spots_image(SHAPE, [15.3, 44.8], [14.1, 30.6], 5000.0, 2.5),
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bleach_frames": 100},
        {"flicker": 0.08},
        {"laser_on_frame": 37, "ambient": 2},
        {"drift_nm": 120, "background_drifts": True},
        {"frames": 10, "width_px": 128, "height_px": 128},
        {"on_frames": 40, "frames": 400},
    ],
    ids=["steady", "bleaching", "flicker", "laser on", "drifting", "ten frames", "long-lived"],
)
def test_a_cell_makes_no_molecules(changes):
    movie, truth = simulate(replace(CELL, **changes))
    recall, false, _ = scores(localize(movie), truth)
    assert recall > 0.97 and false < 0.03


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_sharp_structure_makes_no_molecules(structure):
    movie, truth = make_movie(frames=60, background=30 + structure)
    table = localize(movie)
    assert f1(table, truth) > 0.98
    assert table.attrs["calibration"]["bad_pixels"] == 0


def test_beads_stay_in_the_table_beside_granules():
    beads, granules = np.array([[10.4, 36.2], [50.7, 10.3]]), spots_image(SHAPE, 30.0, 22.0, 6000.0, 2.6)
    movie, truth = make_movie(frames=200, count=3, background=30 + granules + spots_image(SHAPE, *beads.T, 3000.0, 1.2))
    steady = np.column_stack([np.repeat(np.arange(1, 201), 2), np.tile(beads, (200, 1))])
    table = localize(movie, adu_per_photon=2)
    assert f1(table, np.vstack([truth, steady])) > 0.98
    of_beads = table[distances(positions(table), steady) < 0.3]
    assert of_beads["intensity [photon]"].median() == pytest.approx(3000, rel=0.04)


def test_the_background_is_unbiased_under_long_lived_emitters():
    rng = np.random.default_rng(0)
    blinks = np.column_stack([rng.integers(1, 300, 90), rng.integers(20, 70, 90), rng.uniform(3, 37, (90, 2))])
    table = localize(blinking_movie(blinks, 300), adu_per_photon=2, offset_adu=100)
    assert table["offset [photon]"].median() == pytest.approx(30, abs=0.6)
    assert table["intensity [photon]"].median() == pytest.approx(1500, rel=0.02)
    assert len(table) == pytest.approx(np.minimum(blinks[:, 1], 301 - blinks[:, 0]).sum(), rel=0.04)


@given(st.floats(2, 3000), st.integers(3, 16), st.integers(0, 99))
def test_the_quiet_mean_of_pure_noise_is_its_mean(level, frames, seed):
    counts = np.random.default_rng(seed).poisson(level, (frames, 40, 40)).astype(np.float32)
    assert quiet_mean(counts)[0].mean() == pytest.approx(level, abs=0.15 * level**0.5)


def test_the_quiet_mean_leaves_out_an_emitter_that_is_mostly_on_and_keeps_an_edge_sharp():
    steady = 40 + 200.0 * (X >= 40)
    light = [steady + spots_image(SHAPE, 20.0, 20.0, 3000.0, 1.2) * (frame % 4 > 0) for frame in range(16)]
    mean, frames = quiet_mean(np.random.default_rng(0).poisson(light).astype(np.float32))
    assert frames[19:21, 19:21].tolist() == [[4, 4], [4, 4]]
    assert mean[18:22, 18:22].mean() == pytest.approx(40, abs=3)
    np.testing.assert_allclose(mean[:, 39:41].mean(axis=0), [40, 240], rtol=0.03)


@given(st.floats(1.2, 2.5), st.floats(0.85, 1.25), st.floats(20, 30), st.floats(20, 30))
def test_a_spot_on_a_slope_is_measured_and_taken_out(sigma_px, factor, x, y):
    psf, slope, weight = LearntPsf(sigma_px), 50 + 0.5 * X, np.full(SHAPE, 1.0)
    image = (slope + spots_image(SHAPE, x, y, 1500.0 * sigma_px**2, factor * sigma_px)).astype(np.float32)
    peaks = find_spots(image, weight, psf)
    np.testing.assert_allclose([*peaks.x, *peaks.y], [x - 0.5, y - 0.5], atol=0.12)
    assert np.sqrt(peaks.variance - 1 / 12) == pytest.approx(factor * sigma_px, rel=0.1)
    left = image - spots_in(image, weight, image, psf) - slope
    assert np.abs(left).max() < 0.05 * (image - slope).max()


@pytest.mark.parametrize("name", STRUCTURES)
def test_structure_holds_no_spot(name):
    image = np.random.default_rng(0).poisson(16 * (30 + STRUCTURES[name])) / 16
    light = spots_in(image.astype(np.float32), 16 / (30 + STRUCTURES[name]), image, LearntPsf(1.2))
    assert np.max(light / np.sqrt(image)) < 1.5


def test_dim_molecules_that_last_are_rows_in_most_of_their_frames():
    rng = np.random.default_rng(0)
    sites = np.mgrid[8:48:11, 8:64:12].reshape(2, -1).T[:, ::-1] + rng.uniform(-2, 2, (20, 2))
    lives = rng.integers(60, 200, 20)
    blinks = np.column_stack([np.ones(20), lives, sites])
    found = positions(localize(blinking_movie(blinks, 200, SHAPE, photons=170)))
    for life, site in zip(lives, sites, strict=True):
        truth = np.column_stack([np.arange(1, life + 1), np.tile(site, (life, 1))])
        assert np.mean(distances(truth, found) < 1.5) > 0.7


def test_molecules_at_the_threshold_do_not_sink_into_the_background():
    sites = np.mgrid[8:48:11, 8:64:12].reshape(2, -1).T[:, ::-1] + 0.3
    blinks = np.column_stack([np.arange(20, 60, 2), np.full(20, 400), sites])
    assert len(localize(blinking_movie(blinks, 1200, SHAPE, photons=130), sigma_nm=120)) > 0.2 * 20 * 400


def test_in_a_single_frame_a_crowd_is_no_structure():
    movie, truth = make_movie(frames=1, count=40)
    assert f1(localize(movie), truth) > 0.97


def test_a_clump_of_molecules_that_outlasts_a_batch_is_no_structure():
    turns = np.exp(2j * np.pi * np.arange(5) / 5)
    clump = np.column_stack([np.ones(5), np.full(5, 24), 20 + 2 * turns.real, 20 + 2 * turns.imag])
    movie = make_movie(frames=120, shape=(40, 40), count=3, background=0)[0] - 100 + blinking_movie(clump, 120)
    table = localize(movie, adu_per_photon=2).query("frame <= 24 and 1600 < `x [nm]` < 2400 and 1600 < `y [nm]` < 2400")
    assert table["intensity [photon]"].sum() > 0.85 * 5 * 24 * 1500


def test_sources_that_stand_in_for_a_new_granule_give_way():
    granule = spots_image(SHAPE, 30.0, 22.0, 5000.0, 2.6) * (np.arange(1200) >= 20)[:, None, None]
    movie, truth = make_movie(frames=1200, count=2, background=30 + granule)
    found = positions(localize(movie).query("100 < frame <= 300"))
    assert np.mean(distances(found, truth) > 1.5) < 0.02


def test_structure_that_drifts_fast_is_followed():
    bodies = [spots_image(SHAPE, [12 + step, 30 + step], [14.0, 33.0], 12000.0, 2.6) for step in np.arange(900) / 120]
    movie, truth = make_movie(frames=900, count=3, background=30 + np.array(bodies))
    assert np.mean(distances(positions(localize(movie)), truth) > 1.5) < 0.05


@pytest.mark.parametrize("offset_adu", [0, -60])
def test_the_dark_half_of_an_emccd_makes_no_wall(offset_adu):
    rng, is_lit = np.random.default_rng(0), np.arange(200)[:, None] < 150
    places = rng.uniform(4, [60, 140], (32, 25, 2))
    light = 0.2 + 12 * is_lit + np.array([spots_image((200, 64), *each.T, 450.0, 1.3) for each in places])
    movie = rng.gamma(rng.poisson(light), 80.0) + rng.normal(500, 60, light.shape) + offset_adu * ~is_lit
    truth = np.column_stack([np.repeat(np.arange(1, 33), 25), places.reshape(-1, 2)])
    assert f1(localize(movie.astype(np.uint16)), truth, 1.5) > 0.96


def test_haze_is_recovered_where_it_is_and_noise_is_none():
    rng, y, x = np.random.default_rng(0), *np.indices((12, 24))
    haze = 4 * np.sin(x / 2 + rng.uniform(0, 7, (16, 1, 1))) * np.sin(y / 2 + rng.uniform(0, 7, (16, 1, 1))) * (x < 10)
    found = estimate_haze(haze + rng.normal(size=haze.shape), np.ones(haze.shape))
    assert np.std((found - haze)[..., :8]) < 0.7
    assert not found[..., 16:].any()


def test_haze_keeps_each_bins_mean():
    bins = np.sin(np.arange(8) / 1.5)[None, :, None] * np.ones((1, 8, 5))
    images = haze_images(bins.astype(np.float32), (64, 40))
    np.testing.assert_allclose(images.reshape(8, 8, 40).mean(axis=(1, 2))[1:-1], bins[0, 1:-1, 0], atol=0.05)


def test_jumps_are_measured_and_blinking_is_none():
    factors = np.array([1, 1, 1.1, 1, 0.85, 1, 3, 1])
    movie, _ = make_movie(frames=8, count=10, background=200 * np.cumprod(factors)[:, None, None])
    found = flicker.jumps(flicker.probe(movie, CountMap(0.5, -50.0)))
    np.testing.assert_allclose(found, factors[1:], rtol=0.03)
    assert np.array_equal(found == 1, factors[1:] == 1)


def test_the_halo_of_an_emitter_that_comes_on_is_seldom_a_jump():
    halo = spots_image((40, 40), 20.0, 20.0, 4000.0, 5.0)
    movie = np.random.default_rng(0).poisson([40 + halo * (frame % 2) for frame in range(200)]).astype(np.uint16)
    assert np.mean(flicker.jumps(flicker.probe(movie, CountMap(1.0, 0.0))) != 1) < 0.1


def test_public_frames_without_a_molecule(public_data):
    assert len(localize(public_data / "real-cell/mig1.tif", pixel_size_nm=80, frames=(1, 27))) <= 10


def test_public_beads_on_no_background(public_data):
    assert 240 <= len(localize(public_data / "challenge-2016-beads/2d.tif", frames=(56, 96))) <= 260
