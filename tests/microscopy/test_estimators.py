"""Each of the calibration's estimators by itself, on sources that are drawn from a known law and never fitted."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate

from smlm_adcg.microscopy.calibration.census import Census, take_census
from smlm_adcg.microscopy.calibration.departure import refine_departure
from smlm_adcg.microscopy.calibration.kinetics import estimate_kinetics
from smlm_adcg.microscopy.calibration.misfit import estimate_misfit
from smlm_adcg.microscopy.calibration.spot_learning import next_spots
from smlm_adcg.microscopy.calibration.spot_statistics import (
    Crowding,
    crowding_within_frames,
    estimate_brightness,
    price,
    without_satellites,
)
from smlm_adcg.microscopy.calibration.stretch import estimate_stretch
from smlm_adcg.microscopy.calibration.wander import estimate_wander
from smlm_adcg.microscopy.calibration.width_statistics import estimate_widths
from smlm_adcg.microscopy.psf.learnt import RADII, LearntPsf
from smlm_adcg.microscopy.psf.widths import WidthPrior
from smlm_adcg.microscopy.rows import ROW, join_rows
from smlm_adcg.microscopy.spots import Spots

SIGMA = 1.3
SPARSE = Crowding(1e-4, 0.0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scattered(rng, frames, each=1, side=100.0, weight=2000.0):
    rows = np.zeros(frames * each, ROW)
    rows["frame"] = np.repeat(np.arange(frames), each)
    rows["spot"]["x"], rows["spot"]["y"] = 20 + rng.uniform(0, side, (2, len(rows)))
    rows["spot"]["w"], rows["background"] = weight, 20.0
    return rows


def residuals_of(rng, rows, pattern, noise):
    """One source in each frame leaves its weight times `pattern` of its number and of x + iy from it."""

    def residuals(frames, y, x):
        spot = rows["spot"][frames]
        points = (x + 0.5 - spot["x"][:, None])[:, None] + 1j * (y + 0.5 - spot["y"][:, None])[:, :, None]
        return spot["w"][:, None, None] * pattern(frames[:, None, None], points) + rng.normal(0, noise, points.shape)

    return residuals


def bell(points):
    return np.exp(-0.5 * np.abs(points / SIGMA) ** 2) / (2 * math.pi * SIGMA**2)


@pytest.mark.parametrize("merged", [0.0, 0.2])
def test_brightness_is_that_of_single_molecules(rng, merged):
    rows = scattered(rng, 6000)
    first, second = rng.lognormal(math.log(800), 0.3, (2, len(rows)))
    rows["spot"]["w"] = first + second * (rng.random(len(rows)) < merged)
    weight, spread = estimate_brightness(rows, merged / 2.5)
    assert weight == pytest.approx(800, rel=0.03) and spread == pytest.approx(0.3, abs=0.03)


def test_crowding_is_the_density_of_a_uniform_field(rng):
    found = crowding_within_frames(scattered(rng, 30, 400, side=200), SIGMA)
    assert found.density == pytest.approx(400 * SIGMA**2 / 200**2, rel=0.15) and found.alignment < 0.03


def test_molecules_on_parallel_lines_are_aligned(rng):
    rows = scattered(rng, 30, 40)
    rows["spot"]["y"] = 20 * rng.integers(1, 6, len(rows))
    assert crowding_within_frames(rows, SIGMA).alignment > 0.9


def test_only_a_faint_source_beside_a_bright_one_is_a_satellite(rng):
    rows = scattered(rng, 1, 4)
    rows["spot"]["x"], rows["spot"]["y"], rows["spot"]["w"] = [0, 4, 8, 90], 0, [9000, 200, 3000, 200]
    assert without_satellites(rows, SIGMA)["spot"]["x"].tolist() == [0, 8, 90]


def clips_of(parts):
    clip = SimpleNamespace(region=(slice(0, 240), slice(0, 240)), frames=np.zeros((16, 240, 240), np.uint8))
    return [SimpleNamespace(clip=clip, background=clip.frames[0], models=clip.frames, rows=rows) for rows in parts]


@pytest.mark.parametrize(("weight", "satellites", "partners"), [(200, 0.2, 0.0), (2000, 0.0, 0.2)])
def test_the_census_counts_neighbours_beyond_chance(rng, weight, satellites, partners):
    parts = [scattered(rng, 16, 20, side=200) for _ in range(5)]
    for i, rows in enumerate(parts):
        beside = rows[::4].copy()
        beside["spot"]["x"] += 3 * SIGMA
        beside["spot"]["w"] = weight
        both = join_rows([rows, beside])
        parts[i] = both[np.argsort(both["frame"], kind="stable")]
    census = take_census(clips_of(parts), SIGMA)
    assert census.crowding.density == pytest.approx(25 * SIGMA**2 / 200**2, rel=0.15)
    assert (census.extra_satellites, census.extra_partners) == pytest.approx((satellites, partners), abs=0.03)


@pytest.mark.parametrize(("spread", "wide_share"), [(0.0, 0.0), (0.1, 0.0), (0.05, 0.2)])
def test_widths_are_freed_of_their_errors_and_of_the_priors_pull(rng, spread, wide_share):
    rows, error, prior = scattered(rng, 5000), 0.06, 0.15
    is_wide = rng.random(len(rows)) < wide_share
    true = math.log(1.2) + np.where(is_wide, rng.normal(0.6, 0.15, len(rows)), rng.normal(0, spread, len(rows)))
    rows["variance"]["s"] = variance = 1 / (error**-2 + prior**-2)
    rows["spot"]["s"] = rng.normal(true, error) * variance / error**2
    sigma, found = estimate_widths(rows, LearntPsf(SIGMA, WidthPrior(prior)), 0.0)
    assert sigma == pytest.approx(1.2 * SIGMA, rel=0.01)
    assert (found.spread, found.wide_share) == pytest.approx((spread, wide_share), abs=0.015)
    assert found.wide_centre == pytest.approx(0.6 if wide_share else 0.0, abs=0.03)


def stretched(rng, stretch, error=0.01):
    rows = scattered(rng, len(stretch))
    moment = 4 * SIGMA**2 * (stretch + error * (rng.normal(size=len(rows)) + 1j * rng.normal(size=len(rows))))
    quality = rows["quality"]
    quality["xx"], quality["xy"], quality["variance"] = moment.real, moment.imag / 2, (2 * SIGMA**2 * error) ** 2
    return rows


@pytest.mark.parametrize("spreads", [(), (0.08,), (0.08, 0.04)])
def test_the_stretch_of_single_spots(rng, spreads):
    along, across = (rng.normal(0, each, 4000) for each in (*spreads, 0, 0)[:2])
    found = estimate_stretch(stretched(rng, (along + 1j * across) * np.exp(0.6j)), LearntPsf(SIGMA), SPARSE)
    assert found.spreads == pytest.approx(spreads, rel=0.12)
    assert found.angle == pytest.approx(0.3 if spreads else 0.0, abs=0.02)


def test_hidden_pairs_are_no_stretch(rng):
    stretch = rng.uniform(0, 0.25, 4000) * np.exp(2j * math.pi * rng.random(4000)) * (rng.random(4000) < 0.15)
    rows = stretched(rng, stretch)
    assert estimate_stretch(rows, LearntPsf(SIGMA), Crowding(0.01, 0.0)).spreads == ()
    assert estimate_stretch(rows, LearntPsf(SIGMA), SPARSE).spreads


def departure_under(rng, pattern):
    rows = scattered(rng, 500, weight=20000.0)
    return refine_departure(rows, residuals_of(rng, rows, pattern, 4.5), LearntPsf(SIGMA), SPARSE)[0]


def test_noise_is_no_departure(rng):
    assert not departure_under(rng, lambda _, points: 0.0).any()


def test_the_departure_holds_the_light_of_a_ring(rng):
    def ring(widths):
        return 0.004 * np.exp(-0.5 * ((widths - 4.5) / 0.7) ** 2)

    departure = departure_under(rng, lambda _, points: ring(np.abs(points) / SIGMA) / SIGMA**2)
    light, _ = integrate.quad(lambda r: 2 * math.pi * r * ring(r), 0, 10)
    outside = RADII > 3.5  # further in, the Gaussian takes over some of it
    np.testing.assert_allclose(departure[0].real[outside], ring(RADII)[outside], atol=4e-4)
    assert LearntPsf(SIGMA, departure=departure).light - 1 == pytest.approx(light, rel=0.35)
    assert not departure[1:].any()


@pytest.mark.parametrize("harmonic", [1, 2, 3, 4])
def test_the_departure_has_each_harmonic_in_its_place(rng, harmonic):
    def wave(widths):
        return 0.01 * np.exp(0.7j - 0.5 * (widths - 3) ** 2)

    def pattern(_, points):
        return np.real(wave(np.abs(points) / SIGMA) * np.exp(1j * harmonic * np.angle(points))) / SIGMA**2

    departure = departure_under(rng, pattern)
    np.testing.assert_allclose(departure[harmonic, 3:], wave(RADII)[3:], atol=1e-3)
    assert not np.delete(departure, harmonic, axis=0).any()


@pytest.mark.parametrize("slope", [0.0, 0.8 - 0.5j])
def test_wander_is_how_the_centre_of_light_moves_with_the_width(rng, slope):
    rows = scattered(rng, 900, weight=20000.0)
    rows["spot"]["s"] = rng.uniform(-0.2, 0.2, len(rows))
    psf = LearntPsf(SIGMA, WidthPrior(0.1))
    psf.departure[1, 5] = 1e-3  # only a lopsided spot can wander

    def pattern(frames, points):
        return bell(points - slope * rows["spot"]["s"][frames]) - bell(points)

    found = estimate_wander(Census(rows, SPARSE), residuals_of(rng, rows, pattern, 4.5), psf)
    np.testing.assert_allclose(found, [slope, 0, 0], atol=0.1 * abs(slope))


def test_the_misfit_is_what_chi2_exceeds_noise_by(rng):
    def misfit(nats_per_count):
        rows = scattered(rng, 2000, weight=20000.0)
        rows["quality"]["variance"] = 1.0
        rows["quality"]["chi2"] = rng.chisquare(46, len(rows)) + 2 * nats_per_count * 20000
        return estimate_misfit(rows, LearntPsf(SIGMA), 1.0)

    assert misfit(0.0) == 0
    assert 0.01 < misfit(0.01) < 0.02  # with a margin for the worst spots
    assert misfit(0.02) == pytest.approx(2 * misfit(0.01), rel=0.05)


@pytest.mark.parametrize(("step_px", "still", "moving"), [(0.0, 0.7, 0.0), (0.7, 0.0, 0.7)])
def test_kinetics_tell_molecules_that_stay_from_those_that_move(rng, step_px, still, moving):
    rows, error = scattered(rng, 16, 200, side=400), 0.1
    places = np.array([rows["spot"][axis] for axis in "xy"]).reshape(2, 16, 200)
    for frame in range(1, 16):
        stays = rng.random(200) < 0.7
        places[:, frame, stays] = rng.normal(places[:, frame - 1, stays], step_px)
    for axis, values in zip("xy", places, strict=True):
        rows["spot"][axis], rows["variance"][axis] = rng.normal(values.ravel(), error), error**2
    found = estimate_kinetics(rows, SIGMA)
    assert (found.still, sum(found.moving)) == pytest.approx((still, moving), abs=0.05)


def test_crowding_counts_the_molecules_that_one_source_stands_for(rng):
    rows = scattered(rng, 30, 400, side=200)
    singles = crowding_within_frames(rows, SIGMA).density
    rows["spot"]["w"][::3] *= 2
    assert crowding_within_frames(rows, SIGMA).density == pytest.approx(4 / 3 * singles, rel=0.05)


def test_crowding_on_filaments_is_that_close_by(rng):
    rows = scattered(rng, 100, 100, side=400)
    rows["spot"]["y"] = 20 * rng.integers(1, 6, len(rows))
    per_width = 20 * SIGMA / 400
    at_one_and_a_half_widths = 2 * per_width / (2 * math.pi * 1.5)
    assert crowding_within_frames(rows, SIGMA).density == pytest.approx(at_one_and_a_half_widths, rel=0.15)


def test_unsplit_pairs_do_not_widen_the_psf(rng):
    rows, error = scattered(rng, 5000), 0.04
    by_a_companion = rng.uniform(0, 3 * error, len(rows)) * (rng.random(len(rows)) < 0.4)
    rows["spot"]["s"], rows["variance"]["s"] = rng.normal(by_a_companion, error), error**2
    sigma, found = estimate_widths(rows, LearntPsf(SIGMA, WidthPrior(10.0)), 0.2)
    assert sigma == pytest.approx(SIGMA, rel=0.01) and found.spread < 0.025


def test_pairs_along_parallel_filaments_are_no_stretch(rng):
    rows = stretched(rng, rng.uniform(0, 0.25, 4000) * (rng.random(4000) < 0.075) + 0j)  # as that crowding hides
    assert estimate_stretch(rows, LearntPsf(SIGMA), Crowding(0.005, 1.0)).spreads == ()
    assert estimate_stretch(rows, LearntPsf(SIGMA), Crowding(0.005, 0.0)).spreads


def test_a_stretch_along_one_line_is_seen_in_a_crowd(rng):
    found = estimate_stretch(stretched(rng, rng.normal(0, 0.12, 4000) + 0j), LearntPsf(SIGMA), Crowding(0.015, 0.0))
    assert found.spreads == pytest.approx((0.12,), rel=0.2)


def test_a_movie_of_pairs_has_no_stretch(rng):
    rows = stretched(rng, rng.uniform(0.028, 0.1, 4000) * np.exp(2j * math.pi * rng.random(4000)), error=0.002)
    assert estimate_stretch(rows, LearntPsf(SIGMA), SPARSE).spreads == ()


def test_a_trench_around_sources_is_no_tail(rng):
    assert not departure_under(rng, lambda _, points: -0.002 * np.exp(-((np.abs(points) / SIGMA - 4) ** 2))).any()


def test_what_all_modes_share_goes_into_the_departure(rng):
    rows, psf = scattered(rng, 500, weight=20000.0), LearntPsf(SIGMA, mode_spreads=(0.05,))
    rows["spot"]["e"][:, 0] = 0.05
    residuals = residuals_of(rng, rows, lambda _, points: 0.0, 4.5)
    departure, _ = refine_departure(rows, residuals, psf, SPARSE)
    along, across = (np.exp(-0.5 * (RADII / width) ** 2) / (2 * math.pi) for width in (1.05, 0.95))
    assert departure[2].real.max() == pytest.approx(0.5 * (along - across).max(), rel=0.15)
    assert not refine_departure(rows, residuals, psf, Crowding(0.02, 1.0))[0].any()  # pairs in line could mimic it


def test_a_site_that_never_holds_two_molecules_at_once_is_not_crowded(rng):
    rows = scattered(rng, 200)
    rows["quality"]["variance"] = 1.0
    residuals, old = residuals_of(rng, rows, lambda _, points: 0.0, 4.5), Spots(LearntPsf(SIGMA, WidthPrior(0.1)), 0.0)
    in_turn, together = (
        next_spots(old, Census(rows, Crowding(0.05, 0.0), density_in_frames=each), residuals) for each in (5e-4, 0.05)
    )
    assert (in_turn.price, together.price) == pytest.approx((price(1e-3), price(0.05)))
