"""Steady structure is background, and beads and long-lived emitters are not."""

from dataclasses import replace

import numpy as np
import pytest
from fitting_helpers import blinking_movie, distances, f1, localize, make_movie, positions, scores, spots_image
from hypothesis import given
from hypothesis import strategies as st

from smlm_adcg.microscopy.background import flicker
from smlm_adcg.microscopy.background.floor import Floor
from smlm_adcg.microscopy.camera.counts import CountMap
from smlm_adcg.microscopy.simulation import Scene, simulate

CELL = Scene(frames=160, width_px=56, height_px=56, density_per_um2=0.2, on_frames=3, cell=40, fibres=50, granules=80)
SHAPE = (48, 64)
Y, X = np.indices(SHAPE)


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


@pytest.mark.parametrize(
    "structure",
    [
        70.0 * (X >= 32),
        300.0 * (np.hypot(X - 32, Y - 24) < 20),
        100 * np.exp(-0.5 * ((X - 0.6 * Y - 15) / 1.5) ** 2),
        spots_image(SHAPE, [15.3, 44.8], [14.1, 30.6], 5000.0, 2.5),
    ],
    ids=["seam", "field stop", "thin fibre", "granules"],
)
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


@given(st.floats(0.2, 3000), st.integers(3, 16), st.integers(0, 99))
def test_the_floor_of_pure_noise_is_its_mean(level, frames, seed):
    counts = np.random.default_rng(seed).poisson(level, (frames, 40, 40)).astype(np.uint16)
    floor = Floor(counts, CountMap(1.0, 0.0), np.ones(frames))
    assert floor.smooth.mean() == pytest.approx(level, abs=0.15 * max(level, 1) ** 0.5)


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
