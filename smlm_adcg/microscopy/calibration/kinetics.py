"""How long molecules stay on and whether they stand still, from where sources lie in consecutive frames."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..neighbours import next_frame_pairs
from ..quantiles import sampled_median
from ..rows import Rows
from ..sampling import CLIP_FRAMES

_REACH = 4.0  # widths
_STEPS = (3.0, 10.0, 30.0, 100.0)  # variances of a moving molecule's step, over that of the error of a step
_SCALES = (0.9, 1.6)
_LEAST_STILL = 0.05
_FEW, _ENOUGH = 20, 4000  # pairs


@dataclass(frozen=True)
class Kinetics:
    """The chances that a source is there again in the next frame: in the same place, or after each kind of step."""

    still: float = 0.0
    moving: tuple[float, ...] = ()
    steps: tuple[float, ...] = ()  # variances along each axis, in pixels²
    others: float = 1.0  # unrelated sources per pixel² beside it
    scale: float = 1.0  # the variance by which a still molecule scatters, over the reported one
    frame_variance: float = 0.0  # the median reported one, in pixels²

    @property
    def on_frames(self) -> float:
        """In how many frames a still molecule shows, on average."""
        return 1 / (1 - min(self.still, 0.99))

    def describe(self) -> dict[str, float]:
        result = {"frames_per_blink": self.on_frames, "moving_share": sum(self.moving)}
        if self.still:
            precision_px = math.sqrt(self.scale * self.frame_variance)
            result |= {
                "frame_precision_px": precision_px,
                "blink_precision_px": precision_px / math.sqrt(self.on_frames),
            }
        return result

    def densities(self, offsets: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Rows for still and for each kind of step. The arguments have rows for x and y."""
        spreads = self.scale * variances + np.array([0.0, *self.steps])[:, None, None]
        normal = np.exp(-0.5 * np.sum(offsets**2 / spreads, axis=1)) / (2 * math.pi * np.sqrt(spreads.prod(axis=1)))
        return np.array([self.still, *self.moving])[:, None] * normal


def estimate_kinetics(rows: Rows, sigma_px: float) -> Kinetics:
    """By expectation-maximisation. `rows` are of clips, with the frames numbered through."""
    before, after = pairs = next_frame_pairs(rows, _REACH * sigma_px)
    if len(before) < _FEW:
        return Kinetics()
    thinning = len(before) // _ENOUGH + 1
    before, after = pairs[:, ::thinning]
    spot, variance = rows["spot"], rows["variance"]
    offsets = np.array([spot[axis][after] - spot[axis][before] for axis in "xy"])
    own = np.array([variance[axis] + rows["doubt"] for axis in "xy"])
    variances, frames = own[:, before] + own[:, after], min(len(np.unique(rows["frame"])), CLIP_FRAMES)
    chances, area = len(rows) / thinning * (1 - 1 / max(frames, 2)), math.pi * (_REACH * sigma_px) ** 2
    steps = tuple(min(step * sampled_median(variances), sigma_px**2) for step in _STEPS)
    found = Kinetics(0.3, (0.05,) * len(steps), steps, 0.3 * len(before) / (chances * area), 1.0, sampled_median(own))
    squares = np.mean(offsets**2 / variances, axis=0)
    for _ in range(30):
        densities = found.densities(offsets, variances)
        shares = densities / (densities.sum(axis=0) + found.others)
        counts = shares.sum(axis=1)
        scale = float(np.clip((shares[0] @ squares + _FEW) / (counts[0] + _FEW), *_SCALES))
        others = max(len(before) - counts.sum(), 1.0) / (chances * area)
        found = Kinetics(counts[0] / chances, tuple(counts[1:] / chances), steps, others, scale, found.frame_variance)
    if found.still < _LEAST_STILL + 0.25 * sum(found.moving):  # so few may be the slowest of the moving
        return Kinetics(0.0, found.moving, steps)
    return found
