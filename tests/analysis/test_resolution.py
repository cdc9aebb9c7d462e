import numpy as np
import pandas as pd
import pytest
from analysis_helpers import as_blinks, drift_of, in_pixels, lines, observe, returning, uniform, with_beads
from scipy import fft, ndimage, signal

from smlm_adcg.analysis import frc, link
from smlm_adcg.analysis.beads import locate_beads
from smlm_adcg.analysis.report import resolution

STILL = np.zeros((3000, 3))
BEADS = [(1500, 1500, 0), (4000, 3000, 0)]


def scattered_emitters(noise, per_half, side, n_emitters=3000):
    """Each is localized a Poisson number of times, so FRC(q) = s / (1 + s) with s = per_half·exp(−4π²σ²q²)."""
    rng = np.random.default_rng(3)
    n = round(2 * per_half * n_emitters)
    xy = rng.normal(rng.uniform(0, side, (n_emitters, 2))[rng.integers(n_emitters, size=n)], noise)
    return pd.DataFrame({"frame": rng.integers(1, 5000, n), "x [nm]": xy[:, 0], "y [nm]": xy[:, 1]})


@pytest.mark.parametrize(
    ("noise", "per_half", "side"), [(10, 5, 5000), (10, 1, 3000), (1.5, 10, 2000), (20, 5, 80_000), (250, 5, 100_000)]
)
def test_resolution_is_that_of_the_closed_form(noise, per_half, side):
    expected = 2 * np.pi * noise / np.sqrt(np.log(6 * per_half))
    assert frc(scattered_emitters(noise, per_half, side)).resolution == pytest.approx(expected, rel=0.05)


def test_the_curve_is_that_of_the_closed_form():
    result = frc(scattered_emitters(10, 5, 8000))
    signal = 5 * np.exp(-4 * np.pi**2 * 100 * result.frequency**2)
    # The innermost rings hold only a few frequencies each.
    assert np.abs(result.correlation - signal / (1 + signal))[10:].max() < 0.05


def test_a_table_in_pixels_and_without_frames():
    result = frc(in_pixels(scattered_emitters(10, 5, 5000), 160).drop(columns="frame"))
    assert (result.resolution, result.unit) == (pytest.approx(34.07 / 160, rel=0.05), "px")


@pytest.mark.parametrize(("n", "on_frames"), [(0, 1), (1, 1), (300, 1), (50_000, 1), (10_000, 4)])
def test_noise_has_no_resolution_even_if_each_blink_lasts_several_frames(n, on_frames):
    rng = np.random.default_rng(0)
    assert frc(observe(rng, uniform(rng, n), np.zeros((20_000, 3)), on_frames=on_frames)) is None


def verdict(table):
    return resolution.measure_resolution(table, locate_beads(table))


def textbook_resolution(blinks, second, side=6000, pixel=4):
    """From two plain histograms, with none of the package's code."""
    n = side // pixel
    window = np.outer(*[signal.windows.tukey(n, 0.25)] * 2)
    halves = (blinks[rows] for rows in (second, ~second))
    a, b = (fft.rfft2(np.histogram2d(h["x [nm]"], h["y [nm]"], n, [[0, side]] * 2)[0] * window) for h in halves)
    ring = np.hypot(fft.fftfreq(n, 1 / n)[:, None], np.arange(n // 2 + 1)).round().astype(int).ravel()
    ab, aa, bb = (np.bincount(ring, (p * q.conj()).real.ravel()) for p, q in ((a, b), (a, a), (b, b)))
    return side / np.argmax(ndimage.gaussian_filter1d(ab / np.sqrt(aa * bb), 5) < 1 / 7)


@pytest.fixture(scope="module")
def filaments():
    rng = np.random.default_rng(0)
    return returning(rng, lines(rng, 12_000), 3000, blinks=4, off_frames=40)


def test_molecules_that_return_give_the_resolution_of_halves_that_share_no_molecule(filaments):
    blinks = link(filaments)
    honest = textbook_resolution(blinks, blinks["molecule"] % 2 == 0)
    assert textbook_resolution(blinks, blinks["frame"] // 60 % 2 == 0) < 0.5 * honest
    assert frc(filaments).resolution == pytest.approx(honest, rel=0.1)


def test_molecules_that_return_later_still_give_that_or_nothing():
    rng = np.random.default_rng(0)
    table = returning(rng, lines(rng, 14_000), 3000, blinks=4, off_frames=90)
    blinks = link(table)
    assert frc(table).resolution == pytest.approx(textbook_resolution(blinks, blinks["molecule"] % 2 == 0), rel=0.15)
    assert verdict(returning(rng, lines(rng, 20_000), 3000, blinks=4, off_frames=600)) == resolution.CHANGES


def test_neither_beads_nor_linking_change_the_resolution(filaments):
    rng = np.random.default_rng(0)
    table, expected = with_beads(rng, filaments, BEADS, STILL), frc(filaments).resolution
    for rows in (table, as_blinks(rng, table)):
        assert frc(rows).resolution == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("off_frames", "reason"), [(40, resolution.NO_STRUCTURE), (250, resolution.CHANGES)])
def test_random_molecules_that_return_are_no_structure(off_frames, reason):
    rng = np.random.default_rng(0)
    assert verdict(returning(rng, uniform(rng, 4000), 3000, blinks=4, off_frames=off_frames)) == reason


def test_it_is_withheld_for_drift_for_a_flickering_spot_and_where_nothing_blinks(filaments):
    rng = np.random.default_rng(0)
    drifting = observe(rng, lines(rng, 20_000), drift_of("linear", 3000, 150, rng))
    assert verdict(drifting) == resolution.CHANGES
    assert verdict(with_beads(rng, filaments, BEADS, STILL, missed=0.7)) == resolution.ON_FEW_SPOTS
    assert verdict(with_beads(rng, filaments.iloc[:0], uniform(rng, 150), STILL[:50])) == resolution.NOTHING_BLINKS
