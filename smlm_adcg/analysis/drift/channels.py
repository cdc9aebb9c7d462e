"""One trace from those of several colour channels or focal planes, each measured on its own structure alone.

No channel is compared with another, so neither their unlike structures nor an offset between them passes for drift.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .refinement import Refined

NEAREST_BLINKS = 20  # a channel is present at a frame as far as these many blinks lie close to it in time


class Measured(NamedTuple):
    shift: np.ndarray  # (frames, axes), in nm
    uncertainty_nm: float
    blinks: np.ndarray  # their frames, in order

    @classmethod
    def of(cls, refined: Refined, blinks: np.ndarray, frames: np.ndarray) -> Measured:
        return cls(refined.trace.at(frames)[:, refined.kernel.axes], refined.uncertainty_nm, blinks)


def join(frames: np.ndarray, channels: Sequence[Measured]) -> tuple[np.ndarray, float]:
    """Their mean at each frame, by presence and precision; and its uncertainty.

    Each is first shifted to meet the earlier ones where both are most present: throughout if they were recorded
    together, and at the change if in turn.
    """
    first, *later = sorted(channels, key=lambda channel: channel.blinks[0])
    if not later:
        return first.shift, first.uncertainty_nm
    shift, weight = first.shift, _weight(frames, first)
    variance = np.full(len(frames), first.uncertainty_nm**2)
    at_changes = 0.0
    for channel in later:
        own = _weight(frames, channel)
        both = np.minimum(weight, own) ** 2
        met = channel.shift + np.average(shift - channel.shift, axis=0, weights=both)
        share = own / (own + weight)
        # Where they meet at one time only, the errors of both at that time stay between them.
        spread = np.sqrt(np.cov(frames, aweights=both, ddof=0) / frames.var())
        meeting = max(1 - spread, 0) * 2 * (variance.mean() + channel.uncertainty_nm**2)
        at_changes += meeting * share.mean() * (1 - share.mean())
        shift = shift + share[:, None] * (met - shift)
        variance = (1 - share) ** 2 * variance + share**2 * channel.uncertainty_nm**2
        weight = weight + own
    return shift, float(np.sqrt(variance.mean() + at_changes))


def _weight(frames: np.ndarray, channel: Measured) -> np.ndarray:
    """1 / variance where the channel is as present as it usually is, falling off quickly where it is absent."""
    blinks, next_blink = channel.blinks, np.searchsorted(channel.blinks, frames)
    before, after = (blinks[np.clip(next_blink + k, 0, len(blinks) - 1)] for k in (-NEAREST_BLINKS, NEAREST_BLINKS))
    window = np.maximum(after, frames) - np.minimum(before, frames) + 1
    presence = np.minimum(np.median(np.interp(blinks, frames, window)) / window, 1)
    return presence**4 / max(channel.uncertainty_nm, 1e-3) ** 2
