"""Where a trace breaks: the stretches that may hide a jump, and the frame at which it most likely fell."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .density import REACH_SIGMAS
from .sample import View
from .trace import AXIAL, LATERAL, Trace, always_seen

MOST_JUMPS, LEAST_JUMP_NM = 20, 10.0
JUMP_NATS = 3.0  # by which a break must fit better than a slope: across frames without blinks, they fit alike
ROOM_KNOTS = 8  # on either side, within which a jump is looked for again
LONG_GAP = 2.0  # times the usual between two knots
LEAN_BLINKS = 3000
_AROUND = np.array([-0.5, 0.5])  # from a jump to the frames on either side


def find_jumps(view: View, raw: Trace) -> np.ndarray:
    """The known jumps, and new ones: where `raw` is steep and a break between two frames fits better."""
    jumps = list(raw.jumps)
    for before, after in _steep_stretches(raw, view.kernel.axes)[: MOST_JUMPS - len(jumps)]:
        near = view.sample.between(raw.knots[before], raw.knots[after])
        early, late, gradual = (
            view.fit(near.less(shift)) for shift in (raw.shift[before], raw.shift[after], raw.at(near.frame))
        )
        placed = _place_jump(near.frame, early - late - _lean(view, raw, raw.knots[[before, after]]))
        if placed is None:
            continue
        gain = np.where(near.frame < placed[0], early, late) - gradual
        # Near the edge of the field of view, a place half way has more neighbours whatever the truth.
        seen = always_seen(view.sample.box, raw.shift).grown(-REACH_SIGMAS * view.kernel.lateral_nm)
        inside = np.all([seen.holds(*(near.position - raw.shift[k])[:, :2].T) for k in (before, after)], axis=0)
        if (gain[inside] if inside.sum() > max(200, 0.2 * len(inside)) else gain).sum() > JUMP_NATS:
            jumps.append(placed[0])
    return np.unique(jumps)


def place_jumps(view: View) -> tuple[Trace, float]:
    """The trace with each jump where this kernel puts it, and the variance that blinks on a wrong side add to it."""
    trace = moved = view.trace
    variance = 0.0
    for jump in jumps_along(trace, view.kernel.axes):
        near, (last, first) = view.sample.between(*_room_around(moved, jump)), jump + _AROUND
        early = view.fit(near.less(trace.at(np.minimum(near.frame, last))))
        late = view.fit(near.less(trace.at(np.maximum(near.frame, first))))
        if placed := _place_jump(near.frame, early - late - _lean(view, trace, jump + _AROUND)):
            moved = _with_jump_moved(moved, jump, placed[0])
            step = np.diff(trace.at(jump + _AROUND)[:, view.kernel.axes], axis=0)
            variance += np.mean(step**2) * placed[1] / len(view.sample.queries.frame)
    return moved, variance


def _lean(view: View, trace: Trace, ends: np.ndarray) -> float:
    """How much better any blink fits before a jump than after it, as when the jump takes structure out of view.

    It is measured on blinks whose side is known, since they lie outside the frames `ends`.
    """
    sample, step = view.sample, np.diff(trace.at(ends), axis=0)
    rows = np.searchsorted(sample.frames, ends) + np.array([-LEAN_BLINKS, LEAN_BLINKS])
    first, last = sample.frames[np.clip(rows, 0, len(sample.frames) - 1)]
    gains = []
    for known, wrong in (sample.between(first, ends[0]), step), (sample.between(ends[1], last), -step):
        right = known.less(trace.at(known.frame))
        gains.append((view.fit(right) - view.fit(right.less(wrong))).sum() / max(len(right.frame), 1))
    return (gains[0] - gains[1]) / 2


def _steep_stretches(raw: Trace, axes: slice) -> list[tuple[int, int]]:
    """The knots before and after each short stretch in which the trace moves far more than it does around it."""
    shift, gaps = raw.shift[:, axes], np.diff(raw.knots)[:, None]
    steps = np.diff(shift, axis=0)
    excess = steps - ndimage.median_filter(steps / gaps, (25, 1), mode="mirror") * gaps
    # Across frames without blinks, as while another plane or colour is recorded, more motion is to be expected.
    excess /= np.maximum(gaps / ndimage.median_filter(gaps, (25, 1), mode="mirror") / LONG_GAP, 1)
    size = np.linalg.norm(excess, axis=1)
    usual = ndimage.median_filter(size, 49, mode="mirror")
    stretches = []
    for (found,) in ndimage.find_objects(ndimage.label(size > 3 * usual)[0]):
        before, after = max(found.start - 1, 0), min(found.stop + 1, len(steps))
        known = np.ptp(np.searchsorted(raw.jumps, raw.knots[[before, after]]))
        if np.linalg.norm(excess[before:after].sum(axis=0)) > max(7 * usual[found.start], LEAST_JUMP_NM) and not known:
            stretches.append((before, after))
    return stretches


def broken_at(raw: Trace, jumps: np.ndarray) -> Trace:
    """Drop the knots on the slope that stood in for each new jump."""
    kept = np.ones(len(raw.knots), bool)
    new = np.setdiff1d(jumps, raw.jumps)
    for axes in (LATERAL, AXIAL):
        for before, after in _steep_stretches(raw, axes):
            if ((new > raw.knots[before]) & (new < raw.knots[after])).any():
                kept[before + 1 : after] = False
    return Trace(raw.knots[kept], raw.shift[kept], jumps)


def jumps_along(trace: Trace, axes: slice) -> np.ndarray:
    """Those of the trace's jumps that move it along these axes."""
    sizes = np.linalg.norm((trace.at(trace.jumps + 0.5) - trace.at(trace.jumps - 0.5))[:, axes], axis=1)
    return trace.jumps[sizes > LEAST_JUMP_NM]


def _room_around(trace: Trace, jump: float) -> np.ndarray:
    """The frames between which a jump may be moved, so that each side keeps a knot."""
    piece, own = np.searchsorted(trace.jumps, trace.knots), np.searchsorted(trace.jumps, jump)
    before, after = trace.knots[piece == own][-ROOM_KNOTS:], trace.knots[piece == own + 1][:ROOM_KNOTS]
    return np.array([before.min(initial=jump), after.max(initial=jump)])


def _place_jump(frames: np.ndarray, earlier: np.ndarray) -> tuple[float, float] | None:
    """The median of where the jump may be, and how many of the blinks are then expected on its wrong side.

    `frames` is in order. `earlier` says, in nats, how much better each blink fits before the jump than after it.
    """
    whole = np.rint(frames)
    cuts = np.flatnonzero(np.diff(whole))
    if not len(cuts):
        return None
    fit = np.cumsum(earlier)[cuts]
    chance = np.exp(fit - fit.max()) * np.diff(whole)[cuts]
    chance /= chance.sum()
    cut = cuts[np.searchsorted(np.cumsum(chance), 0.5)]
    return (whole[cut] + whole[cut + 1] - 1) // 2 + 0.5, float(chance @ np.abs(cuts - cut))


def _with_jump_moved(trace: Trace, old: float, new: float) -> Trace:
    """Without the knots that it passes."""
    if new == old:
        return trace
    jumps = np.unique(np.where(trace.jumps == old, new, trace.jumps))
    return Trace(trace.knots, trace.shift, jumps).outside([(min(old, new), max(old, new))])
