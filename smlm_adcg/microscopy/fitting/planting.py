"""Truth for a real movie: molecules are planted in its frames, as astronomers plant stars, and looked for again.

They have the calibrated PSF and the camera's noise. So they try the background, the noise, the crowding and the
threshold, and not the PSF.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..calibration.calibrate import Calibration
from ..camera.counts import saturation_level
from ..frame_solver import FrameSolver
from ..kernels.layout.sources import DEPTH
from ..rows import ROW, Rows, join_rows, take_rows
from ..sampling import Frames, Region, busiest_region, centre_of, has_signal, read_regions, witness_numbers
from .tracking import BATCH_FRAMES, Tracker

SIDE_PX = 128
FRAMES = 2 * BATCH_FRAMES
_BRIGHTNESS = np.geomspace(1 / 8, 2, 5)  # times the movie's typical molecule
_PITCH = 3.0  # links between planted molecules, so that they hardly crowd each other
_SITES, _MOST_ROUNDS = 120, 8  # the movie is planted anew until so many sites have been tried
_BRIGHTEST = 4.0  # times a planted molecule's light; a brighter row is of one of the movie's own
_DEPTHS = 0.8  # share of the PSF's range


@dataclass(frozen=True)
class Harvest:
    """An entry for each frame of each planted molecule. Lengths are in pixels, along one axis."""

    photons: np.ndarray
    is_lasting: np.ndarray
    error_px: np.ndarray  # NaN if it was not found
    uncertainty_px: np.ndarray

    def summary(self, is_lasting: bool) -> list[dict[str, float | None]]:
        """By brightness. The errors are root mean squares."""
        result = []
        for photons in np.unique(self.photons[self.is_lasting == is_lasting]):
            these = (self.photons == photons) & (self.is_lasting == is_lasting)
            found = these & np.isfinite(self.error_px)
            error, uncertainty = (
                math.sqrt(np.mean(each[found] ** 2)) if found.any() else None
                for each in (self.error_px, self.uncertainty_px)
            )
            share = float(found.sum() / these.sum())
            result.append({"photons": float(photons), "found": share, "error_px": error, "uncertainty_px": uncertainty})
        return result


def _typical_weight(calibration: Calibration) -> float:
    """In a movie without molecules, that of one which is plain on a background of 100 counts."""
    spots = calibration.spots
    return spots.weight if spots.weight > 1 else 20 * math.sqrt(100 * 4 * math.pi) * spots.sigma_px


def _sow(shape: tuple[int, int], frames: int, calibration: Calibration, turn: int) -> tuple[Rows, np.ndarray]:
    """Rows, and which of them last. Half the sites hold one molecule throughout, the rest a new one now and then."""
    rng, table = np.random.default_rng(turn), calibration.spots.psf.table
    counts = [max(int(side / (_PITCH * table.link_px)), 1) for side in shape]
    site, frame = np.tile(np.arange(math.prod(counts)), frames), np.repeat(np.arange(frames), math.prod(counts))
    is_lasting = (site + turn) % 2 == 0
    molecule = np.where(is_lasting, site, np.arange(len(site)))
    rows = np.zeros(len(site), ROW)
    rows["frame"] = frame
    for axis, cell, count, side in zip("yx", divmod(site, counts[1]), counts, shape, strict=True):
        rows["spot"][axis] = (cell + rng.uniform(0.25, 0.75, len(site))[molecule]) * side / count
    level = (molecule // 2 + turn // 2) % len(_BRIGHTNESS)
    rows["spot"]["w"] = _typical_weight(calibration) * _BRIGHTNESS[level]
    if table.shape == DEPTH:
        offsets = _DEPTHS * rng.uniform(-0.5, 0.5, len(site))[molecule]
        rows["spot"]["s"] = 0.5 * (table.low + table.high) + offsets * (table.high - table.low)
    is_on = is_lasting | ((frame + site) % 4 == 0)
    return take_rows(rows, is_on), is_lasting[is_on]


def _match(planted: Rows, found: Rows, reach_px: float) -> tuple[np.ndarray, np.ndarray]:
    """The error and the reported uncertainty of the row nearest to each planted molecule."""
    errors, uncertainties = np.full((2, len(planted)), np.nan)
    for frame in np.intersect1d(planted["frame"], found["frame"]):
        which, rows = np.flatnonzero(planted["frame"] == frame), take_rows(found, found["frame"] == frame)
        squares = sum((planted["spot"][axis][which, None] - rows["spot"][axis]) ** 2 for axis in "xy")
        squares = np.where(rows["spot"]["w"] < _BRIGHTEST * planted["spot"]["w"][which, None], squares, np.inf)
        nearest, least = np.argmin(squares, axis=1), np.min(squares, axis=1)
        errors[which] = np.where(least < reach_px**2, np.sqrt(least / 2), np.nan)
        uncertainties[which] = np.sqrt(0.5 * (rows["variance"]["x"] + rows["variance"]["y"]) + rows["doubt"])[nearest]
    return errors, uncertainties


def _one_round(movie: Frames, calibration: Calibration, numbers: np.ndarray, region: Region, turn: int) -> np.ndarray:
    """The fields of `Harvest`, in four rows."""
    psf, count = calibration.spots.psf, len(numbers)
    far = witness_numbers(numbers, calibration.phases, movie.n_frames)
    (stack,) = read_regions(movie, [*numbers.tolist(), *far], [region])
    solver, is_live = FrameSolver(stack[0].shape), has_signal(stack)
    planted, is_lasting = _sow(stack[0].shape, len(stack), calibration, turn)
    light = np.maximum(solver.draw(psf.table_at(*centre_of(region)), planted, len(stack)), 0)
    light[~is_live] = 0
    added = np.random.default_rng(turn).poisson(light) / calibration.camera.counts(movie.shape, region).scale
    stack = np.minimum(stack + added, saturation_level(stack)).astype(np.float32)
    tracker = Tracker(solver, calibration, movie.shape, region, stack[count:])
    batches = np.split(np.arange(count), range(BATCH_FRAMES, count, BATCH_FRAMES))
    found = join_rows([tracker.fit(stack[batch], batch) for batch in batches])
    errors, uncertainties = _match(planted, take_rows(found, psf.is_emitter(found)), 1.5 * psf.sigma_px)
    photons = planted["spot"]["w"] * psf.light * calibration.photons_per_count
    return np.array([photons, is_lasting, errors, uncertainties])[
        :, (planted["frame"] < count) & is_live[planted["frame"]]
    ]


def plant(movie: Frames, calibration: Calibration) -> Harvest:
    """In the busiest square of some frames from the middle of the movie."""
    middle = movie.n_frames // 2
    alike = calibration.phases.like(middle, range(movie.n_frames))
    first = int(np.clip(np.searchsorted(alike, middle) - FRAMES // 2, 0, max(len(alike) - FRAMES, 0)))
    numbers, region = alike[first : first + FRAMES], busiest_region(movie.read(middle, middle + 1)[0], SIDE_PX)
    sites = math.prod(span.stop - span.start for span in region) / (_PITCH * calibration.spots.psf.table.link_px) ** 2
    rounds = int(np.clip(math.ceil(_SITES / sites), 2, _MOST_ROUNDS))
    photons, is_lasting, errors, uncertainties = np.hstack(
        [_one_round(movie, calibration, numbers, region, turn) for turn in range(rounds)]
    )
    return Harvest(photons, is_lasting > 0, errors, uncertainties)
