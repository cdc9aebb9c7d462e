"""Movies made without any of the product's code, and a plain way to score a fit."""

import warnings

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

import smlm_adcg


def spots_image(shape, x, y, photons, sigma_x, sigma_y=None):
    def profiles(centres, sigma, size):
        edges = np.arange(size + 1) - np.reshape(centres, (-1, 1))
        return np.diff(ndtr(edges / np.reshape(sigma, (-1, 1))), axis=1)

    down = profiles(y, sigma_x if sigma_y is None else sigma_y, shape[0])
    return (down.T * photons) @ profiles(x, sigma_x, shape[1])


def make_movie(frames=24, shape=(48, 64), count=6, photons=2000, sigma=1.2, background=30, gain=2, seed=0, **more):
    """A movie in ADU with an offset of 100, and its truth as rows of (frame from 1, x, y) in pixels."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1, (frames, count, 2)) * shape[::-1]
    weights = photons * rng.lognormal(0, 0.3, (frames, count))
    light = np.array([spots_image(shape, *at.T, w, sigma, **more) for at, w in zip(xy, weights, strict=True)])
    adu = gain * rng.poisson(light + background) + rng.normal(100, 1.5, light.shape)
    truth = np.column_stack([np.repeat(np.arange(1, frames + 1), count), xy.reshape(-1, 2)])
    return np.rint(adu).astype(np.uint16), truth


def localize(movie, **options):
    """With pixels of 100 nm. Warnings stay in the table's attrs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return smlm_adcg.localize(movie, **({"workers": 1, "pixel_size_nm": 100} | options))


def positions(table):
    return table[["frame", "x [nm]", "y [nm]"]].to_numpy(float) / [1, 100, 100]


def distances(these, those):
    """From each of these rows of (frame, x, y) to the nearest of those in its frame."""
    return cKDTree(those * [1e4, 1, 1]).query(these * [1e4, 1, 1])[0]


def f1(table, truth, radius_px=0.5):
    found = positions(table)
    hits = min(np.sum(distances(found, truth) < radius_px), np.sum(distances(truth, found) < radius_px))
    return 2 * hits / (len(found) + len(truth))


def nonsense(seed, dtype):
    """A small movie that is nothing like microscopy, in one of several ways."""
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 12), *rng.integers(6, 30, 2))
    patterns = [
        rng.uniform(0, 1, shape),
        rng.uniform(0, 1, shape) < 0.02,
        np.minimum(rng.pareto(1, shape), 1e4) / 1e4,
        np.indices(shape)[rng.integers(3)] / 30,
        np.indices(shape).sum(axis=0) % 2,
        np.broadcast_to(rng.uniform(0, 1, shape[1:]), shape),
        make_movie(shape[0], shape[1:], count=2, seed=seed)[0] / 3000,
    ]
    pattern = np.clip(patterns[rng.integers(len(patterns))], 0, 1)
    if np.dtype(dtype).kind != "f":
        return (pattern * rng.choice([3, np.iinfo(dtype).max])).astype(dtype)
    movie = (pattern * 10.0 ** rng.integers(-9, 10) - rng.choice([0, 1])).astype(dtype)
    movie[rng.uniform(0, 1, shape) < rng.choice([0, 0.01, 0.9])] = rng.choice([np.nan, np.inf, -np.inf])
    return movie


def blinking_movie(blinks, frames, shape=(40, 40), photons=1500, background=30, seed=0):
    """From rows of (first frame from 1, frames on, x, y), in ADU as `make_movie` gives it."""
    light = np.full((frames, *shape), float(background))
    for first, length, x, y in blinks:
        light[int(first) - 1 : int(first + length) - 1] += spots_image(shape, x, y, float(photons), 1.2)
    return (2 * np.random.default_rng(seed).poisson(light) + 100).astype(np.uint16)


def scores(table, truth, radius_px=1.5):
    """Recall of the brighter three quarters of the truth, false rows per true one, and the root mean square error."""
    if "detections" in table:
        table = table.loc[table.index.repeat(table["detections"])]
        table = table.assign(frame=table["frame"] + table.groupby(level=0).cumcount())
    found, true = positions(table), positions(truth)
    bright = (truth["intensity [photon]"] > truth["intensity [photon]"].quantile(0.25)).to_numpy()
    errors = distances(true[bright], found)
    false = max(np.sum(distances(found, true) > radius_px), len(found) - np.sum(distances(true, found) < radius_px))
    return np.mean(errors < radius_px), false / len(true), np.sqrt(np.mean(errors[errors < radius_px] ** 2))
