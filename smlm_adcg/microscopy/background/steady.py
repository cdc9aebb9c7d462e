"""A first background from frames alone. It errs high: the fit lowers what is too high, but fills a gap with sources.

Broad light is background for its shape. Anything finer is background only if it is steady in time and is no bead.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..camera.counts import CountMap
from ..filters import binomial, blur, box_mean, closing, dilate, opening
from ..frame_solver import FrameSolver
from ..kernels.layout import FLOOR, LEAST_COUNT
from ..neighbours import close_pairs
from ..psf.table import Psf
from ..quantiles import median

WITNESSES = 6  # frames from far away in time, in which steady structure must show as well
_LOWEST = 4  # of each pixel's values, which show whether it has a floor
_FEWEST_FRAMES = 3
_FAINTEST = 0.5  # of one frame's noise; fainter structure makes no source before the fit has found it
_FADING = 3.0  # by how much structure may be fainter in a witness
_BEAD_DETAIL = 0.8  # share of its fit's detail that a bead shows; a granule twice as wide shows about half
_BEAD_COMPANY = 0.3  # of a bead's light, that its neighbours within three widths may hold


def _depth(rank: int, count: int) -> float:
    """How far below the mean the value of this rank lies among so many, in standard deviations (Blom's formula)."""
    return -NormalDist().inv_cdf((rank - 0.375) / (count + 0.25))


def _noise(level: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(level, 1.0))


def _lowest_and_mean(frames: np.ndarray, counts: CountMap, levels: np.ndarray, ranks: int) -> np.ndarray:
    """Each pixel's lowest few counts in rising order and then its mean, as if all frames had the light of level 1."""
    if frames.dtype.kind != "f" and np.all(levels == 1):
        values, top = frames, np.array(np.iinfo(frames.dtype).max, frames.dtype)
    else:
        values, top = counts.apply(frames) / levels.astype(np.float32)[:, None, None], np.array(np.inf)
        values[~(values > LEAST_COUNT)] = top
    lowest = np.full((ranks, *frames.shape[1:]), top, values.dtype)
    for frame in values:
        for rank in lowest:
            rank[:], frame = np.minimum(rank, frame), np.maximum(rank, frame)
    lowest = np.concatenate([lowest, values.mean(axis=0, keepdims=True, dtype=np.float32)], dtype=np.float32)
    lowest = counts.apply(lowest) if values is frames else lowest
    lowest[~np.isfinite(lowest) | (lowest <= LEAST_COUNT)] = np.nan
    return lowest


def _level(least: np.ndarray, count: int) -> np.ndarray:
    """The level that a pixel's least value implies, if noise alone made it the least."""
    depth = _depth(1, count)
    # Solve least = level − depth · √level + skew for the level. The skew is Cornish and Fisher's for Poisson noise.
    return np.square(0.5 * depth + np.sqrt(np.maximum(least + (0.25 - 0.115) * depth**2, 0.0)))


def _broad(darkest: np.ndarray, psf: Psf) -> np.ndarray:
    """Less whatever is as small as a spot."""
    radius = math.ceil(max(4 * psf.sigma_px, 0.6 * psf.table.link_px))
    guess = opening(darkest, radius)
    if not (known := np.isfinite(guess)).all():
        guess[~known] = median(guess) if known.any() else 1.0
    guess = closing(guess, 2)  # fills the pits of noisy pixels
    noise = _noise(guess)
    # Squares chip a curved edge. There, whatever is no brighter than the background close by is background too.
    nearby = dilate(guess, radius // 2, radius // 2)
    np.fmin(darkest, nearby, out=guess, where=nearby - guess > noise)
    guess = 2 * guess - binomial(guess)  # gives edges back the sharpness that smoothing took
    taken = box_mean(np.fmin((darkest - guess) / noise, 1.5), radius)  # the opening reaches into the noise
    return np.maximum(guess + taken * noise, FLOOR)


class Floor:
    """What never goes out in some frames. `levels` is each frame's light over that of the background wanted."""

    def __init__(self, frames: np.ndarray, counts: CountMap, levels: np.ndarray) -> None:
        self._counts, self._frames = counts, len(frames)
        *self._lowest, mean = _lowest_and_mean(frames, counts, levels, min(_LOWEST, len(frames) // 2 + 1))
        least = self._lowest[0]
        alone, smooth = _level(least, len(frames)), _level(binomial(least), len(frames))
        # Where nothing blinked the mean is the better measure, and in the dark the only one.
        is_quiet = mean < np.fmax(alone, smooth) + 0.7 * _noise(smooth)
        self.plain = np.where(is_quiet, mean, alone)
        self.sharp = np.where(is_quiet | ~(np.abs(alone - smooth) < 1.5 * _noise(smooth)), self.plain, smooth)
        self._ceiling = mean + 3 * _noise(smooth) / math.sqrt(len(frames))
        self.smooth = np.fmin(smooth, binomial(mean) + 0.1 * _noise(smooth))

    def unsteadiness(self) -> np.ndarray:
        """By how much to lower the floor where a pixel's lowest values lie further apart than noise would put them.

        Such light comes from emitters that are seldom all off. The fewer the frames, the further its true floor is.
        """
        ranks, count = len(self._lowest), self._frames
        gap = binomial(np.nan_to_num(self._lowest[-1] - self._lowest[0]))
        expected = (_depth(1, count) - _depth(ranks, count) + 0.4) * _noise(self.smooth)
        return np.maximum(gap - expected, 0.0) * max(32 / count, 2.0)

    def rises_above(self, background: np.ndarray) -> np.ndarray:
        """Where steady light plainly exceeds a background."""
        if self._frames < _FEWEST_FRAMES:
            return np.zeros(background.shape, bool)
        excess = np.nan_to_num((self.sharp - self.unsteadiness() - background) / _noise(background))
        bar = _FAINTEST * math.sqrt(16 / min(self._frames, 16))
        return binomial(np.where(excess < -2 * bar, 0.0, excess)) > bar  # or the two sides of an edge would cancel

    def broad(self, psf: Psf) -> np.ndarray:
        return np.maximum(np.fmin(_broad(self.smooth, psf), self._ceiling), FLOOR)

    def structure(self, broad: np.ndarray, solver: FrameSolver, psf: Psf, witnesses: np.ndarray) -> np.ndarray:
        """The steady light on top of the broad background that is not of beads or of long-lived emitters."""
        if not (plain := self.rises_above(broad)).any():
            return np.zeros_like(broad)
        near = dilate(plain, 2, 2) > 0
        fine = np.nan_to_num(self.sharp - self.unsteadiness() - broad) * near
        at_edges = dilate(broad, 2, 2) - broad  # which smoothing has rounded off, in the witnesses too
        fine = np.fmin(fine, self._witnessed(witnesses, psf) + 1.2 * at_edges + 0.5 * _noise(broad))
        if not np.any(binomial(fine / _noise(broad)) > _FAINTEST + 0.1):
            return np.zeros_like(broad)
        return np.maximum(fine - 1.5 * self._beads(broad, solver, psf), 0.0)

    def _witnessed(self, witnesses: np.ndarray, psf: Psf) -> np.ndarray | float:
        """The most structure that the witnesses allow. A dark one, as before the laser comes on, says nothing."""
        level = median(self.smooth)
        witnesses = witnesses[[median(each) > 0.5 * level for each in self._counts.apply(witnesses)]]
        if not len(witnesses):
            return math.inf
        darkest = Floor(witnesses, self._counts, np.ones(len(witnesses))).smooth
        return _FADING * dilate(np.maximum(darkest - _broad(darkest, psf), 0.0), 1, 1)

    def _beads(self, broad: np.ndarray, solver: FrameSolver, psf: Psf) -> np.ndarray:
        """The image of those steady sources that stand alone or in twos and have the PSF's shape."""
        image = self.plain
        adu = ((image - self._counts.shift) / self._counts.scale).astype(np.float32)
        with solver.aside(broad):
            rows = solver.fit(adu[None], np.zeros(1, int))
            pairs, _ = close_pairs(rows, 3 * psf.sigma_px)
            company = np.bincount(pairs.ravel(), rows["spot"]["w"][pairs[::-1]].ravel(), len(rows))
            is_apart = company < _BEAD_COMPANY * rows["spot"]["w"]
            is_apart[pairs[:, np.all(np.bincount(pairs.ravel())[pairs] == 1, axis=0)]] = True
            rows = rows[psf.is_usual(rows) & is_apart]
            drawn = solver.draw(rows)
            seen, claimed = (
                _detail(each, psf.sigma_px) for each in (np.where(np.isnan(image), broad + drawn, image), drawn)
            )
            is_bead = np.array([_is_as_sharp(seen, claimed, row["spot"], psf.table.link_px) for row in rows], bool)
            return drawn if is_bead.all() else solver.draw(rows[is_bead])


def _detail(image: np.ndarray, sigma_px: float) -> np.ndarray:
    """What is about as fine as a spot."""
    smooth = blur(image, 0.6 * sigma_px)
    return smooth - blur(smooth, 0.8 * sigma_px)


def _is_as_sharp(seen: np.ndarray, claimed: np.ndarray, spot: np.ndarray, link_px: float) -> bool:
    """The top of a granule passes for a spot once the broad background has its foot. But it lacks a spot's detail."""
    around = tuple(
        slice(max(int(spot[axis] - 0.7 * link_px), 0), max(int(spot[axis] + 0.7 * link_px) + 1, 1)) for axis in "yx"
    )
    return bool(np.sum(seen[around] * claimed[around]) > _BEAD_DETAIL * np.sum(claimed[around] ** 2))
