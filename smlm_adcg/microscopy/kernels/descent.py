"""Local descent: damped Gauss-Newton on all the unknowns of a window's atoms together."""

from __future__ import annotations

import math

from .jit import kernel
from .layout.fit import Fit
from .layout.sizes import BY_MODE, BY_SHAPE, BY_WEIGHT, BY_X, BY_Y, ROW_LENGTH
from .layout.sources import ONE_SHAPE, Spot
from .linear import eliminate, invert_diagonal, substitute
from .normal_equations import linearise
from .objective import anchor_of, evaluate, prices
from .spots import clamp, copy_spot
from .views import first_psf

MAX_STEPS = 16
TOLERANCE = 0.03  # nats; the last step is still taken, so far less than this is left
DAMPING = 1e-4
MOST_OF_A_MODE = 0.5
LONGEST_STEP = 0.3  # of a mode or a share
OUTSIDE = 0.5  # links by which a source may lie beyond the views and still shine into one


@kernel
def move_atom(f: Fit, k: int) -> None:
    """Move an atom from where it was kept, by at most about one width, and keep its weight positive."""
    psf, unknowns, field, step = first_psf(f), f.unknowns, f.measure, f.window.equations.step
    old, new, at = f.window.atoms[k].kept, f.window.atoms[k].spot, k * unknowns.count
    new.w = max(old.w + step[at + BY_WEIGHT], 0.2 * old.w, 1e-3)
    per_weight = 1.0 / max(old.w, 0.5 * (old.w + new.w))
    dx, dy = step[at + BY_X] * per_weight, step[at + BY_Y] * per_weight
    shrink, margin = psf.sigma / max(math.sqrt(dx * dx + dy * dy), psf.sigma), OUTSIDE * psf.link
    new.x = clamp(old.x + dx * shrink, field.left - margin, field.right + margin)
    new.y = clamp(old.y + dy * shrink, field.top - margin, field.bottom + margin)
    if unknowns.shape != ONE_SHAPE:
        change = clamp(step[at + BY_SHAPE] * per_weight, -psf.longest_step, psf.longest_step)
        new.s = clamp(old.s + change, psf.low, psf.high)
    for i in range(unknowns.modes):
        change = clamp(step[at + BY_MODE + i] * per_weight, -LONGEST_STEP, LONGEST_STEP)
        new.e[i] = clamp(old.e[i] + change, -MOST_OF_A_MODE, MOST_OF_A_MODE)
    unshared = 1.0
    for i in range(unknowns.shares):
        change = clamp(step[at + unknowns.first_share + i] * per_weight, -LONGEST_STEP, LONGEST_STEP)
        new.shares[i] = clamp(old.shares[i] + change, 0.0, unshared)
        unshared -= new.shares[i]


@kernel
def pushes_out(value: float, low: float, high: float, push: float) -> bool:
    return (value <= low and push < 0) or (value >= high and push > 0)


@kernel
def is_at_bound(f: Fit, spot: Spot, unknown: int, push: float) -> bool:
    if unknown >= f.unknowns.first_share:
        return pushes_out(spot.shares[unknown - f.unknowns.first_share], 0.0, 1.0, push)
    if unknown >= BY_MODE:
        return pushes_out(spot.e[unknown - BY_MODE], -MOST_OF_A_MODE, MOST_OF_A_MODE, push)
    return unknown == BY_SHAPE and pushes_out(spot.s, first_psf(f).low, first_psf(f).high, push)


@kernel
def hold(f: Fit, all_but_weights: bool) -> None:
    """Take unknowns out of the step: those that push against a bound, or all but the weights."""
    w, system, count = f.window, f.window.equations, f.unknowns.count
    for k in range(w.count):
        for i in range(count):
            row = k * count + i
            push = system.normal[row * ROW_LENGTH + w.count * count]
            is_held = is_at_bound(f, w.atoms[k].spot, i, push) or (all_but_weights and i != BY_WEIGHT)
            system.free[row] = 0.0 if is_held else 1.0


@kernel
def descend(f: Fit, goal: float) -> bool:
    """Minimise the window's objective. Say whether it ends below `goal`, giving up early when it will not."""
    w = f.window
    size = w.count * f.unknowns.count
    value, damping, has_improved = evaluate(f), DAMPING, True
    for steps in range(MAX_STEPS):
        if has_improved:
            linearise(f)
            hold(f, steps >= f.rules.descents)
            for k in range(w.count):
                copy_spot(w.atoms[k].spot, w.atoms[k].kept)
        promise = eliminate(w.equations, size, damping)
        if steps >= 2 and value + prices(f) - 3 * promise - 1 > goal:
            return False
        substitute(w.equations, size)
        for k in range(w.count):
            move_atom(f, k)
        if promise < TOLERANCE:
            w.value = value - promise + prices(f)
            return w.value < goal
        trial = evaluate(f)
        has_improved = trial < value
        if value - trial < 0.25 * promise:
            damping = max(8 * damping, 0.01)
        elif value - trial > 0.6 * promise:
            damping = max(0.2 * damping, DAMPING)
        value = min(value, trial)
    if not has_improved:
        for k in range(w.count):
            copy_spot(w.atoms[k].kept, w.atoms[k].spot)
    w.value = value + prices(f)
    return w.value < goal


@kernel
def invert(f: Fit) -> None:
    """Invert the Fisher information of all the window's atoms together."""
    system, size = f.window.equations, f.window.count * f.unknowns.count
    for i in range(size):
        system.free[i] = 1.0
    eliminate(system, size, 0.0)
    invert_diagonal(system, size)


@kernel
def read_variances(f: Fit, k: int, variance: Spot) -> None:
    unknowns, variances = f.unknowns, f.window.equations.variances
    at, square = k * unknowns.count, f.window.atoms[k].kept.w ** 2
    variance.x, variance.y = variances[at + BY_X] / square, variances[at + BY_Y] / square
    variance.w = variances[at + BY_WEIGHT]
    variance.s = 0.0 if unknowns.shape == ONE_SHAPE else variances[at + BY_SHAPE] / square
    for i in range(unknowns.modes):
        variance.e[i] = variances[at + BY_MODE + i] / square
    for i in range(unknowns.shares):
        variance.shares[i] = variances[at + unknowns.first_share + i] / square


@kernel
def forget_prior(f: Fit, k: int, unknown: int, precision: float) -> None:
    normal, diagonal = f.window.equations.normal, (k * f.unknowns.count + unknown) * (ROW_LENGTH + 1)
    normal[diagonal] = max(normal[diagonal] - precision / f.window.atoms[k].kept.w ** 2, 1e-4 * normal[diagonal])


@kernel
def find_variances(f: Fit) -> None:
    """With the anchors, and without. The normal equations are spoilt after this."""
    w, has_anchors = f.window, False
    invert(f)
    for k in range(w.count):
        atom, anchor = w.atoms[k], anchor_of(f, w.atoms[k])
        read_variances(f, k, atom.variance)
        copy_spot(atom.variance, atom.own_variance)
        if anchor.price:
            has_anchors = True
            forget_prior(f, k, BY_X, anchor.x_precision)
            forget_prior(f, k, BY_Y, anchor.y_precision)
            if f.unknowns.shape != ONE_SHAPE:
                forget_prior(f, k, BY_SHAPE, anchor.s_precision)
    if has_anchors:
        invert(f)
        for k in range(w.count):
            read_variances(f, k, w.atoms[k].own_variance)
