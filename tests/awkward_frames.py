"""Drives the kernels to the limits of their memory. `microscopy/test_bounds.py` runs it with bounds checked."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from fitting_helpers import localize, make_movie, nonsense, spots_image
from solver_views import view_of

from smlm_adcg.microscopy import filters
from smlm_adcg.microscopy.camera.counts import CountMap
from smlm_adcg.microscopy.frame_solver import FrameSolver
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.depth import DepthPsf
from smlm_adcg.microscopy.psf.learnt import HARMONICS, RADII, LearntPsf
from smlm_adcg.microscopy.psf.widths import WidthPrior
from smlm_adcg.microscopy.rules import Rules
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.spots import Spots
from smlm_adcg.microscopy.views import Background

SHAPES = [(1, 1), (1, 40), (33, 2), (15, 17), (16, 16), (31, 48), (49, 47), (20, 177), (177, 18)]
TAILS = np.full((HARMONICS, len(RADII)), 2e-4 + 0j)
PSFS = [
    LearntPsf(0.4),
    LearntPsf(1.3, WidthPrior(0.1, 0.1, 1.0, 0.4), TAILS, (0.1, 0.1)),
    LearntPsf(5.0, WidthPrior(0.3), TAILS, (0.1,)),
    DepthPsf(
        AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=2, focal_offset_nm=400, depth_nm=400, z_max_nm=900)
    ),
]


def crowded(shape, rng):
    """Spots inside and outside the frame, and a heap that fills a window."""
    y, x = rng.uniform(-3, np.add(shape, 3), (12, 2)).T
    y, x = np.append(y, rng.normal(shape[0] / 2, 2, 12)), np.append(x, rng.normal(shape[1] / 2, 2, 12))
    return rng.poisson(spots_image(shape, x, y, 3e4, 1.3) + 20, (2, *shape))


def fit_every_kind():
    rng, rows = np.random.default_rng(0), 0
    for (i, shape), psf in product(enumerate(SHAPES), PSFS):
        spots, other = Spots(psf), SHAPES[i - 2]
        rules = replace(Rules.of(spots, FitSettings()), rounds=4)
        alone = view_of(crowded(shape, rng).astype("u2" if i % 2 else "f4"), spots, 20.0)
        maps = CountMap(np.ones(shape), np.zeros(shape), rng.random(shape) < 0.02, np.ones(shape))
        alone, solver = replace(alone, background=Background(shape, 30.0), counts=maps), FrameSolver(shape)
        found = solver.fit([alone], [0, 1], rules).rows
        solver.renew_background(alone, 0.5)
        found["is_suggestion"], found["anchor"]["price"], found["anchor"]["x_precision"] = True, 1.0, 1.0
        solver.fit([alone], [0, 1], replace(rules, looks_everywhere=False), found)
        turned = np.array([[-0.8, 0.6, rng.uniform(-50, 200)], [0.6, 0.8, -10]])
        views = [replace(alone, share=0.5), view_of(crowded(other, rng), spots, 20.0, share=0.5, to_view=turned)]
        rows += len(FrameSolver(shape, other).fit(views, [0, 1], replace(rules, fits_shares=True)).rows)
    assert rows > 500


def filter_every_shape():
    for shape in SHAPES:
        image = np.ones(shape)
        filters.blur(image, 3.0), filters.correlate(image, np.ones(5), 2)


def run_whole_movies():
    assert len(localize(make_movie(shape=(23, 37))[0], blinks=True)) > 100
    for seed in range(6):
        localize(nonsense(seed, "f4" if seed % 2 else "u2"))


def notice_an_overrun():
    spots, solver = Spots(PSFS[0]), FrameSolver((16, 16))
    solver._fit.views[0].data.high = 100
    with pytest.raises(IndexError):
        solver.fit([view_of(np.ones((1, 16, 16)), spots, 1.0)], [0], Rules.of(spots, FitSettings()))


if __name__ == "__main__":
    notice_an_overrun()
    fit_every_kind()
    filter_every_shape()
    run_whole_movies()
