"""Local descent: damped Gauss-Newton on the weights, positions and shapes of a window's atoms together."""

from __future__ import annotations

import math

from .jit import kernel
from .layout import BY_MODE, BY_SHAPE, BY_WEIGHT, BY_X, BY_Y, ROW, Frame
from .linear import eliminate, invert_diagonal, substitute
from .normal_equations import linearise
from .objective import anchor_of, evaluate, prices
from .psf import copy_spot

MAX_STEPS = 16
TOLERANCE = 0.03  # nats; the last step is still taken, so far less than this is left
DAMPING = 1e-4
MOST_OF_A_MODE = 0.5
OUTSIDE = 0.5  # links by which a source may lie beyond the frame and still shine into it


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def take_step(f: Frame) -> None:
    """Move each atom from where it was kept, by at most about one width, and keep its weight positive."""
    w, psf = f.window, f.psf
    margin, stride = OUTSIDE * psf.link, psf.longest_step
    for k in range(w.count):
        old, new, at = w.atoms[k].kept, w.atoms[k].spot, k * psf.unknowns
        new.w = max(old.w + w.step[at + BY_WEIGHT], 0.2 * old.w, 1e-3)
        per_weight = 1.0 / max(old.w, 0.5 * (old.w + new.w))
        dx, dy = w.step[at] * per_weight, w.step[at + 1] * per_weight
        shrink = psf.sigma / max(math.sqrt(dx * dx + dy * dy), psf.sigma)
        new.x = clamp(old.x + dx * shrink, -margin, f.width + margin)
        new.y = clamp(old.y + dy * shrink, -margin, f.height + margin)
        if psf.unknowns > BY_SHAPE:
            new.s = clamp(old.s + clamp(w.step[at + BY_SHAPE] * per_weight, -stride, stride), psf.low, psf.high)
        for i in range(psf.unknowns - BY_MODE):
            step = clamp(w.step[at + BY_MODE + i] * per_weight, -0.3, 0.3)
            new.e[i] = clamp(old.e[i] + step, -MOST_OF_A_MODE, MOST_OF_A_MODE)


@kernel
def hold(f: Frame, all_but_weights: bool) -> None:
    """Take unknowns out of the step: a shape that pushes against its bound, or all but the weights."""
    w, psf = f.window, f.psf
    size = w.count * psf.unknowns
    for k in range(w.count):
        for i in range(psf.unknowns):
            row = k * psf.unknowns + i
            s, push = w.atoms[k].spot.s, w.normal[row * ROW + size]
            bound = i == BY_SHAPE and ((s <= psf.low and push < 0) or (s >= psf.high and push > 0))
            if i >= BY_MODE:
                bound = w.atoms[k].spot.e[i - BY_MODE] * math.copysign(1.0, push) >= MOST_OF_A_MODE
            w.free[row] = 0.0 if bound or (all_but_weights and i != BY_WEIGHT) else 1.0


@kernel
def descend(f: Frame, goal: float) -> bool:
    """Minimise the window's objective. Say whether it ends below `goal`, giving up early when it will not."""
    w = f.window
    size = w.count * f.psf.unknowns
    value, damping, fresh = evaluate(f), DAMPING, True
    for steps in range(MAX_STEPS):
        if fresh:
            linearise(f)
            hold(f, steps >= f.rules.descents)
            for k in range(w.count):
                copy_spot(w.atoms[k].spot, w.atoms[k].kept)
        promise = eliminate(w, size, damping)
        if steps >= 2 and value + prices(f) - 3 * promise - 1 > goal:
            return False
        substitute(w, size)
        take_step(f)
        if promise < TOLERANCE:
            w.value = value - promise + prices(f)
            return w.value < goal
        trial = evaluate(f)
        fresh = trial < value
        if value - trial < 0.25 * promise:
            damping = max(8 * damping, 0.01)
        elif value - trial > 0.6 * promise:
            damping = max(0.2 * damping, DAMPING)
        value = min(value, trial)
    for k in range(0 if fresh else w.count):
        copy_spot(w.atoms[k].kept, w.atoms[k].spot)
    w.value = value + prices(f)
    return w.value < goal


@kernel
def invert(f: Frame, is_own: bool) -> None:
    """Each atom's variances from the inverse Fisher information of all the window's atoms."""
    w, unknowns = f.window, f.psf.unknowns
    size = w.count * unknowns
    for i in range(size):
        w.free[i] = 1.0
    eliminate(w, size, 0.0)
    invert_diagonal(w, size)
    for k in range(w.count):
        variance, at, square = (
            w.atoms[k].own_variance if is_own else w.atoms[k].variance,
            k * unknowns,
            w.atoms[k].kept.w ** 2,
        )
        variance.x, variance.y, variance.w = w.step[at] / square, w.step[at + 1] / square, w.step[at + BY_WEIGHT]
        variance.s = w.step[at + BY_SHAPE] / square if unknowns > BY_SHAPE else 0.0
        for i in range(unknowns - BY_MODE):
            variance.e[i] = w.step[at + BY_MODE + i] / square


@kernel
def find_variances(f: Frame) -> None:
    """With the anchors, and without. The normal equations are spoilt after this."""
    w, has_anchors = f.window, False
    invert(f, False)
    for k in range(w.count):
        atom, anchor, at = w.atoms[k], anchor_of(f, w.atoms[k]), k * f.psf.unknowns
        copy_spot(atom.variance, atom.own_variance)
        if anchor.price:
            has_anchors = True
            for i, precision in (
                (BY_X, anchor.x_precision),
                (BY_Y, anchor.y_precision),
                (BY_SHAPE, anchor.s_precision),
            ):
                diagonal = (at + i) * (ROW + 1)
                w.normal[diagonal] = max(w.normal[diagonal] - precision / atom.kept.w**2, 1e-4 * w.normal[diagonal])
    if has_anchors:
        invert(f, True)
