"""The counts between which a movie is first shown."""

from __future__ import annotations

import numpy as np

from ..io.movies import Movie

_FRAMES = 8
_WHITE_IN_NOISES = 50  # above the background. Any higher, and beads would leave the molecules black.


def contrast_of(movie: Movie) -> tuple[float, float, float]:
    """Black, white, and how far white may be raised."""
    frames = np.unique(np.linspace(0, movie.n_frames - 1, _FRAMES).astype(int)).tolist()
    sample = np.concatenate([movie.read(frame, frame + 1) for frame in frames])
    black, one_sigma_below, median, peak = np.nan_to_num(np.nanquantile(sample, [0.01, 0.16, 0.5, 0.9999])).tolist()
    white = peak
    if median > one_sigma_below:
        white = min(peak, median + _WHITE_IN_NOISES * (median - one_sigma_below))
    if white <= black:
        white = peak = black + 1
    return black, white, peak + 3 * (peak - black)
