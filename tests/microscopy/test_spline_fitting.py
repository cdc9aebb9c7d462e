"""Fitting with a tabulated PSF. The PSFs here are closed forms, which the tests evaluate on their own."""

import numpy as np
import pytest
from fitting_helpers import distances, localize, positions, spots_image
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr
from solver_views import fit_images

from smlm_adcg.microscopy.psf.depth import DepthPsf
from smlm_adcg.microscopy.psf.spline import SplinePsf
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.spots import Spots

BACKGROUND = 20.0


def helix(z_nm):
    """Each lobe's shift in x and y, its widths, and its share of the light."""
    turn = 4 * np.exp(1j * z_nm / 600)
    return [(side * turn.real, side * turn.imag, 1.3, 1.3, 0.5) for side in (1, -1)]


def astigmatic(z_nm):
    widths = 1.2 * np.hypot(1, (z_nm + np.array([300, -300])) / 400)
    return [(z_nm / 2000, 0.0, *widths, 0.8), (0.0, 0.0, *(2 * widths), 0.2)]


def tabulated(lobes, reach_px=22):
    offsets, z_nm = np.arange(-2 * reach_px, 2 * reach_px + 1) / 2, np.arange(-700, 701, 20.0)

    def profile(shift, sigma):
        return ndtr((offsets + 0.5 - shift) / sigma) - ndtr((offsets - 0.5 - shift) / sigma)

    planes = [sum(share * np.outer(profile(y, sy), profile(x, sx)) for x, y, sx, sy, share in lobes(z)) for z in z_nm]
    return SplinePsf(100.0, z_nm, np.array(planes))


def image_of(lobes, shape, emitters, blur=1.0):
    """Emitters are rows of x, y, photons and z."""
    parts = [
        (x + dx, y + dy, w * share, blur * sx, sy) for x, y, w, z in emitters for dx, dy, sx, sy, share in lobes(z)
    ]
    return spots_image(shape, *np.array(parts).T) + BACKGROUND


PSFS = {lobes: tabulated(lobes) for lobes in (helix, astigmatic)}
SPOTS = {lobes: Spots(DepthPsf(psf)) for lobes, psf in PSFS.items()}


def fit(lobes, images):
    return fit_images(images, SPOTS[lobes], BACKGROUND, FitSettings())


def as_array(field):
    return np.column_stack([field[name] for name in "xyws"])


@given(st.sampled_from([helix, astigmatic]), st.floats(8, 24), st.floats(8, 24), st.floats(-650, 650))
def test_a_noise_free_emitter_is_found_at_any_place_and_depth(lobes, x, y, z):
    image = image_of(lobes, (32, 32), [(x, y, 8000, z)])
    rows, (model,) = fit(lobes, image[None])
    assert np.all(np.abs(as_array(rows["spot"]) - [x, y, 8000, z]) < [0.01, 0.01, 60, 3]) and len(rows) == 1
    np.testing.assert_allclose(model, image, atol=0.005 * image.max())


@pytest.mark.parametrize("lobes", [helix, astigmatic])
def test_isolated_emitters_reach_the_bound_and_their_depths_are_flat(lobes):
    rng = np.random.default_rng(0)
    truth = np.column_stack([rng.uniform(15, 17, (1500, 2)), np.full(1500, 3000.0), rng.uniform(-500, 500, 1500)])
    images = np.array([image_of(lobes, (32, 32), [each]) for each in truth])
    rows, _ = fit(lobes, rng.poisson(images).astype(np.float32))
    assert len(rows) == pytest.approx(1500, abs=3)
    rows = rows[rows["spot"]["w"] > 1000]
    steps = np.diag([1e-3, 1e-3, 1.0, 0.1])
    bounds = []
    for each, image in zip(truth[:300], images, strict=False):
        slopes = np.array([(image_of(lobes, (32, 32), [each + h]) - image).ravel() / h.sum() for h in steps])
        bounds.append(np.diag(np.linalg.inv(slopes / image.ravel() @ slopes.T)))
    errors = (as_array(rows["spot"]) - truth[rows["frame"]])[:, [0, 1, 3]]
    bound = np.mean(bounds, axis=0)[[0, 1, 3]]
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0) / bound), 1, atol=0.1)
    np.testing.assert_allclose(np.sqrt(as_array(rows["variance"]).mean(axis=0)[[0, 1, 3]] / bound), 1, atol=0.07)
    assert stats.chisquare(np.histogram(rows["spot"]["s"] % 20, 5, (0, 20))[0]).pvalue > 0.001


@given(st.floats(-500, 500), st.floats(-0.5, 0.5), st.integers(0, 99))
def test_helices_in_a_row_are_paired_rightly(z, turn, seed):
    step = 15 * np.exp(1j * (z / 600 + turn))
    truth = np.array([(24 + side * step.real / 2, 24 + side * step.imag / 2, 5000, z) for side in (1, -1)])
    image = np.random.default_rng(seed).poisson(image_of(helix, (48, 48), truth))
    found = as_array(fit(helix, image[None].astype(np.float32))[0]["spot"])
    assert len(found) == 2
    assert np.all(np.abs(found[np.argsort(-found[:, 0])] - truth[np.argsort(-truth[:, 0])]) < [0.3, 0.3, 600, 60])


@pytest.mark.parametrize("lobes", [helix, astigmatic])
def test_a_slightly_wrong_psf_splits_few_bright_molecules(lobes):
    rng = np.random.default_rng(0)
    emitters = np.dstack([rng.uniform(6, 58, (150, 3, 2)), np.full((150, 3), 15000), rng.uniform(-500, 500, (150, 3))])
    movie = rng.poisson([image_of(lobes, (64, 64), each, blur=1.1) for each in emitters]).astype(np.uint16)
    truth = np.column_stack([np.repeat(np.arange(1, 151), 3), emitters.reshape(-1, 4)[:, :2]])
    table = localize(movie, psf=PSFS[lobes])
    assert len(table) < 1.04 * len(truth)
    assert lobes is astigmatic or "do not match the measured PSF" in table.attrs["warnings"][0]
    assert np.mean(distances(truth, positions(table)) < 0.5) > 0.94


def test_haze_that_changes_in_every_frame_makes_few_molecules():
    rng = np.random.default_rng(0)
    emitters = np.dstack([rng.uniform(8, 56, (32, 5, 2)), np.full((32, 5), 3000), rng.uniform(-500, 500, (32, 5))])
    haze = [spots_image((64, 64), *rng.uniform(0, 64, (2, 6)), 2500.0, 8.0) for _ in emitters]
    movie = rng.poisson(np.add(haze, [image_of(helix, (64, 64), each) for each in emitters])).astype(np.uint16)
    truth = np.column_stack([np.repeat(np.arange(1, 33), 5), emitters.reshape(-1, 4)[:, :2]])
    found = positions(localize(movie, psf=PSFS[helix]))
    assert np.mean(distances(truth, found) < 1.5) > 0.95
    assert np.mean(distances(found, truth) > 1.5) < 0.2  # 0.7 if the haze is not fitted


def test_the_uncertainty_in_z_is_the_bound_at_every_depth():
    truth = np.array([(16.2, 15.7, 8000, z) for z in np.arange(-590, 600, 20.0)])
    images = np.array([image_of(astigmatic, (32, 32), [each]) for each in truth])
    steps, bounds = np.diag([1e-3, 1e-3, 1.0, 0.1]), []
    for each, image in zip(truth, images, strict=True):
        slopes = np.array([(image_of(astigmatic, (32, 32), [each + h]) - image).ravel() / h.sum() for h in steps])
        bounds.append(np.linalg.inv(slopes / image.ravel() @ slopes.T)[3, 3])
    np.testing.assert_allclose(np.sqrt(fit(astigmatic, images)[0]["variance"]["s"] / bounds), 1, atol=0.06)
