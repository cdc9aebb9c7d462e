"""The objective in nats: the loss over a window, and what each source costs."""

from __future__ import annotations

from ...simd import Vector, if_less, larger, load, splat, store, total
from .jit import kernel
from .layout import BY_MODE, FLOOR, LANES, Anchor, Atom, Frame, Psf, Rules, Spot
from .psf import box_atom, draw, fill_stamps
from .special import log, scalar_log

TAIL = 4.0  # the brightness prior is Student's t: beyond about this many nats it flattens, so a bead stays one source
VISIBLE = 2.0  # a source whose own signal is this many thresholds cannot be noise alone


@kernel
def pixel_weight(f: Frame, at: int, model: Vector) -> Vector:
    """1 / variance, or 0 where a pixel is bad, or saturated and already outshone by the model."""
    weight = splat(f.rules.flat_weight) if f.rules.flat_weight > 0 else 1.0 / model
    return if_less(model, load(f.limit, at), weight, 0.0)


@kernel
def window_loss(f: Frame) -> float:
    """The loss of the model held in `residual`, which it replaces by minus the gradient, setting `weight` too."""
    w = f.window
    residual, weights, squared = w.residual, w.weight, f.rules.flat_weight > 0
    loss = splat(0.0)
    for i in range(w.rows):
        for j in range(0, w.columns, LANES):
            here, at = i * w.columns + j, (w.top + i) * f.stride + w.left + j
            model, data = larger(load(residual, here), FLOOR), load(f.data, at)
            weight = pixel_weight(f, at, model)
            pull = (data - model) * weight
            if squared:
                loss += 0.5 * pull * (data - model)
            else:  # half the Poisson deviance
                loss += if_less(0.0, weight, model - data + data * log(larger(data, FLOOR) * weight), 0.0)
            store(residual, here, pull)
            store(weights, here, weight)
    return total(loss)


@kernel
def weight_prior(rules: Rules, weight: float) -> tuple[float, float, float]:
    """Minus the log prior of a weight, its derivative, and a positive stand-in for its curvature."""
    if rules.weight_precision == 0:
        return 0.0, 0.0, 0.0
    offset = scalar_log(weight) - rules.log_weight
    stretch = 1 + 0.5 * rules.weight_precision * offset * offset / TAIL
    stiffness = rules.weight_precision / (stretch * weight)
    return TAIL * scalar_log(stretch), stiffness * offset, stiffness / weight


@kernel
def shape_prior(psf: Psf, s: float) -> tuple[float, float, float]:
    """As `weight_prior`, for the shape parameter: a parabola through the nearest entry of the table."""
    spacing = (psf.high - psf.low) / (psf.entries - 1)
    i = min(max(int((s - psf.low) / spacing + 0.5), 0), psf.entries - 1)
    entry, offset = psf.planes[i], s - psf.low - i * spacing
    slope = entry.slope + entry.stiffness * offset
    return entry.penalty + 0.5 * (entry.slope + slope) * offset, slope, entry.stiffness


@kernel
def shape_penalty(psf: Psf, spot: Spot) -> float:
    result = shape_prior(psf, spot.s)[0] if psf.unknowns > 3 else 0.0
    for k in range(psf.unknowns - BY_MODE):
        result += 0.5 * psf.mode_precision[k] * spot.e[k] ** 2
    return result


@kernel
def anchor_of(f: Frame, atom: Atom) -> Anchor:
    return f.sources[atom.source].anchor if atom.source >= 0 else f.no_anchor


@kernel
def penalty(f: Frame, atom: Atom) -> float:
    spot, anchor = atom.spot, anchor_of(f, atom)
    squares = anchor.x_precision * (spot.x - anchor.x) ** 2 + anchor.y_precision * (spot.y - anchor.y) ** 2
    squares += anchor.s_precision * (spot.s - anchor.s) ** 2
    brightness = 0.0 if anchor.price else weight_prior(f.rules, spot.w)[0]  # a blink's ends may be as dim as they like
    return brightness + shape_penalty(f.psf, spot) + 0.5 * squares


@kernel
def price(f: Frame, atom: Atom) -> float:
    """What a source costs on top of its penalty. A faint one pays the full threshold, whatever the prior says."""
    rules, weight, anchor = f.rules, atom.spot.w, anchor_of(f, atom)
    if anchor.price:
        return anchor.price
    if 0.5 * weight * weight * atom.power > VISIBLE * rules.threshold:
        return rules.price
    return rules.threshold - weight_prior(rules, weight)[0]


@kernel
def evaluate(f: Frame) -> float:
    """Loss and penalties of the window's atoms where they now are."""
    w = f.window
    base, model = w.base, w.residual
    for at in range(0, w.rows * w.columns, LANES):
        store(model, at, load(base, at))
    penalties = 0.0
    for k in range(w.count):
        atom = w.atoms[k]
        box_atom(f.psf, atom, (w.left, min(w.left + w.columns, f.width), w.top, w.top + w.rows))
        fill_stamps(f.psf, atom, w.stamps)
        draw(w, atom, atom.spot.w, model)
        penalties += penalty(f, atom)
        f.work += atom.columns * (atom.box.bottom - atom.box.top)
    return window_loss(f) + penalties


@kernel
def prices(f: Frame) -> float:
    result = 0.0
    for k in range(f.window.count):
        result += price(f, f.window.atoms[k])
    return result
