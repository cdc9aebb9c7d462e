"""Noticing dark spots on a bright background, before the fit would try to pave the background with sources."""

from __future__ import annotations

import numpy as np

from ..filters import binomial, box_mean

_DEEPER = 2.5  # times as deep as the highest peak is high
_FEWEST_FRAMES = 3


def is_inverted(frames: np.ndarray) -> bool:
    """Whether what comes and goes is, in most frames, plainly darker than its surroundings."""
    if len(frames) < _FEWEST_FRAMES:
        return False
    values = np.nan_to_num(frames.astype(np.float32), posinf=0, neginf=0)
    change = binomial(binomial(values - np.median(values, axis=0)))
    contrast = (change - box_mean(change, 6)).reshape(len(frames), -1)
    return bool(np.mean(-contrast.min(axis=1) > _DEEPER * contrast.max(axis=1)) > 0.7)
