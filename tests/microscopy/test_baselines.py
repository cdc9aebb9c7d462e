import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optics_helpers import spot
from scipy.optimize import minimize

from smlm_adcg.microscopy.baselines import fit_baseline
from smlm_adcg.microscopy.baselines import grid as baselines_grid
from smlm_adcg.microscopy.settings import BASELINE_METHODS

SHAPE = (40, 70)
BACKGROUND = np.tile(np.linspace(20, 60, SHAPE[1]), (SHAPE[0], 1))
every_method = pytest.mark.parametrize("method", BASELINE_METHODS)


def frame(emitters, sigma=1.2):
    return BACKGROUND + sum(photons * spot(SHAPE, x, y, sigma, sigma) for x, y, photons in emitters)


def fit(method, photons, sigma=1.2, variance=BACKGROUND):
    found = np.column_stack(fit_baseline(method, photons, BACKGROUND, variance, sigma))
    return found[np.argsort(found[:, 0])]


@every_method
@given(x=st.floats(28, 36), y=st.floats(28, 33), sigma=st.floats(0.8, 2))
def test_a_clean_spot_is_found_once_also_where_tiles_meet(method, x, y, sigma):
    ((found_x, found_y, photons),) = fit(method, frame([(x, y, 3000)], sigma), sigma)
    assert (found_x, found_y) == pytest.approx((x, y), abs=0.02 if method == "grid" else 0.08)
    assert photons == pytest.approx(3000, rel=0.08)


@every_method
def test_noisy_spots_are_found_near_the_limit_of_precision(method):
    rng, errors, count = np.random.default_rng(0), [], 0
    for _ in range(10):
        truth = np.column_stack([np.arange(6, 66, 12) + rng.random(5), rng.uniform(5, 35, 5), np.full(5, 2000)])
        found = fit(method, rng.poisson(frame(truth)))
        errors.append(np.linalg.norm(found[:, None, :2] - truth[:, :2], axis=2).min(0))
        count += len(found)
    assert count <= 51
    assert np.sqrt(np.mean(np.square(errors)) / 2) < 0.055  # the Cramér-Rao bound is about 0.036 an axis


@every_method
def test_noise_and_unknown_pixels_make_no_emitter(method):
    photons, variance = np.random.default_rng(1).poisson(BACKGROUND).astype(float), BACKGROUND.copy()
    photons[5, 5], photons[20, 20], variance[20, 20] = np.nan, 1e5, np.inf
    assert fit(method, photons, variance=variance).shape == (0, 3)
    assert fit(method, photons * np.nan).shape == (0, 3)


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2), (33, 33)])
def test_odd_frames_give_finite_positions_inside_them(method, shape):
    photons = 10 + 5000 * spot(shape, shape[1], shape[0], 1.2, 1.2)
    x, y, brightness = fit_baseline(method, photons, np.full(shape, 10.0), np.zeros(shape), 1.2)
    assert np.all((x >= 0) & (x <= shape[1]) & (y >= 0) & (y <= shape[0]) & (brightness > 0))


def test_only_the_grid_separates_a_close_pair():
    pair = [(20.2, 15.3, 4000), (22.4, 15.3, 4000)]
    np.testing.assert_allclose(fit("grid", frame(pair))[:, :2], np.array(pair)[:, :2], atol=0.1)
    assert len(fit("cog", frame(pair))) == 1
    assert len(fit("quickpalm", frame(pair))) <= 1


def test_quickpalm_drops_a_streak():
    assert len(fit("quickpalm", BACKGROUND + 8000 * spot(SHAPE, 30, 20, 5, 0.8))) == 0


def test_the_working_set_reaches_the_optimum_of_the_full_lasso():
    shape, points, rng = (6, 7), baselines_grid.POINTS_PER_PIXEL, np.random.default_rng(2)
    light = rng.poisson(20 + 900 * spot(shape, 2.3, 2.6, 1, 1) + 600 * spot(shape, 4.6, 3.4, 1, 1)) - 20.0
    weight = rng.uniform(0.02, 0.05, shape)
    grid = (np.argwhere(np.ones(np.multiply(shape, points))) + 0.5) / points
    columns = np.array([(spot(shape, x, y, 1, 1) * weight**0.5).ravel() for y, x in grid])
    norms = np.linalg.norm(columns, axis=1)

    def objective(amounts):
        residual = (amounts / norms) @ columns - (light * weight**0.5).ravel()
        penalty = baselines_grid.PENALTY
        return residual @ residual / 2 + penalty * amounts.sum(), columns @ residual / norms + penalty

    solution, ours = baselines_grid.solve_lasso(light, weight, 1.0), np.zeros(len(grid))
    ours[solution.rows * shape[1] * points + solution.columns] = solution.photons / solution.photon_noise
    best = minimize(objective, np.zeros(len(grid)), jac=True, bounds=[(0, None)] * len(grid), tol=1e-12)
    assert 0.99 * best.fun < objective(ours)[0] < best.fun + 1e-2
    assert objective(ours)[1].min() > -2e-3  # no grid point could lower it
