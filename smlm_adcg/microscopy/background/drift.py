"""Moving the steady image with the sample. Its mean over past frames would lag, and sources would line its edges."""

from __future__ import annotations

import numpy as np

from ..views import Background

_SIGNIFICANT = 4.0  # standard errors
_LONGEST_PX = 0.7  # of one shift, which is made to first order


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    """Not by BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("ij,ij", a, b))


def _slopes(level: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Along x and y, at every `step`-th of the inner pixels."""
    inner = slice(1, -1, step)
    return 0.5 * (level[inner, 2::step] - level[inner, :-2:step]), 0.5 * (
        level[2::step, inner] - level[:-2:step, inner]
    )


class Drift:
    """Keeps the sample's pace, in pixels a batch, from how far the steady image trails each batch of frames."""

    def __init__(self, memory: float) -> None:
        """`memory` is the share of the testimony's weight that each renewal keeps."""
        self._memory, self._batches = memory, 0.0  # that the weight stands for
        self._pace = np.zeros(2)

    def next_shift(self, background: Background) -> np.ndarray:
        """Before a renewal: the last batch's testimony, regressed on the image's slopes, gives the lag."""
        self._batches = self._memory * self._batches + 1
        excess, weight, lag = background.excess[1:-1:2, 1:-1:2], background.weight[1:-1:2, 1:-1:2], np.zeros(2)
        for axis, slope in enumerate(_slopes(background.level, 2)):
            pull, information = _inner(excess, slope), _inner(weight * slope, slope)
            if pull**2 > _SIGNIFICANT**2 * information / self._batches > 0:
                lag[axis] = self._batches * pull / information
        self._pace = np.clip(self._pace + lag / 2, -_LONGEST_PX, _LONGEST_PX)
        left = 1 - 1 / self._batches  # of the lag, after the renewal
        return np.clip(self._pace + left * lag, -_LONGEST_PX, _LONGEST_PX)


def shift(level: np.ndarray, by_px: np.ndarray) -> None:
    if by_px.any():
        along_x, along_y = _slopes(level, 1)
        level[1:-1, 1:-1] += by_px[0] * along_x + by_px[1] * along_y
