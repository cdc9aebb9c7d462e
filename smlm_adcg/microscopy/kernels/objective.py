"""The objective in nats: the loss over a window in all views, and what each source costs."""

from __future__ import annotations

from .jit import kernel
from .layout.fit import Atom, Fit, Rules
from .layout.psf import Psf
from .layout.sources import ONE_SHAPE, Anchor, Spot
from .patch import draw, patch_bounds, patch_loss, restart_from_base
from .psf import box_core, fill_stamps
from .special import scalar_log
from .views import first_psf, see

TAIL = 4.0  # the brightness prior is Student's t: beyond about this many nats it flattens, so a bead stays one source
VISIBLE = 2.0  # a source whose own signal is this many thresholds cannot be noise alone


@kernel
def weight_prior(rules: Rules, weight: float) -> tuple[float, float, float]:
    """Minus the log prior of a weight, its derivative, and a positive stand-in for its curvature."""
    if rules.weight_precision == 0:
        return 0.0, 0.0, 0.0
    offset = scalar_log(weight) - rules.log_weight
    flattening = 1 + 0.5 * rules.weight_precision * offset * offset / TAIL
    stiffness = rules.weight_precision / (flattening * weight)
    return TAIL * scalar_log(flattening), stiffness * offset, stiffness / weight


@kernel
def shape_prior(psf: Psf, s: float) -> tuple[float, float, float]:
    """As `weight_prior`, for the shape parameter: a parabola through the nearest entry of the table."""
    spacing = (psf.high - psf.low) / (psf.entries - 1)
    i = min(max(int((s - psf.low) / spacing + 0.5), 0), psf.entries - 1)
    entry, offset = psf.planes[i], s - psf.low - i * spacing
    slope = entry.slope + entry.stiffness * offset
    return entry.penalty + 0.5 * (entry.slope + slope) * offset, slope, entry.stiffness


@kernel
def shape_penalty(f: Fit, spot: Spot) -> float:
    if f.unknowns.shape == ONE_SHAPE:
        return 0.0
    psf = first_psf(f)
    result = shape_prior(psf, spot.s)[0]
    for k in range(f.unknowns.modes):
        result += 0.5 * psf.mode_precision[k] * spot.e[k] ** 2
    return result


@kernel
def anchor_of(f: Fit, atom: Atom) -> Anchor:
    return f.measure.sources[atom.source].anchor if atom.source >= 0 else f.no_anchor


@kernel
def penalty(f: Fit, atom: Atom) -> float:
    spot, anchor = atom.spot, anchor_of(f, atom)
    squares = anchor.x_precision * (spot.x - anchor.x) ** 2 + anchor.y_precision * (spot.y - anchor.y) ** 2
    squares += anchor.s_precision * (spot.s - anchor.s) ** 2
    brightness = 0.0 if anchor.price else weight_prior(f.rules, spot.w)[0]  # a blink's ends may be as dim as they like
    return brightness + shape_penalty(f, spot) + 0.5 * squares


@kernel
def price(f: Fit, atom: Atom) -> float:
    """What a source costs on top of its penalty. A faint one pays the full threshold, whatever the prior says."""
    rules, weight, anchor = f.rules, atom.spot.w, anchor_of(f, atom)
    if anchor.price:
        return anchor.price
    if 0.5 * weight * weight * atom.power > VISIBLE * rules.threshold:
        return rules.price
    return rules.threshold - weight_prior(rules, weight)[0]


@kernel
def prices(f: Fit) -> float:
    result = 0.0
    for k in range(f.window.count):
        result += price(f, f.window.atoms[k])
    return result


@kernel
def draw_atoms(f: Fit, v: int) -> None:
    """Fill the atoms' stamps in a view, and make the patch's `residual` the model with them."""
    view, patch = f.views[v], f.views[v].patch
    restart_from_base(patch)
    for k in range(f.window.count):
        footprint = patch.footprints[k]
        see(f, v, f.window.atoms[k].spot, footprint.spot)
        box_core(view.psf, footprint, patch_bounds(view))
        fill_stamps(view.psf, footprint, patch.stamps)
        draw(patch, footprint, 1.0, patch.residual)
        f.work += footprint.columns * (footprint.box.bottom - footprint.box.top)


@kernel
def evaluate(f: Fit) -> float:
    """Loss and penalties of the window's atoms where they now are."""
    loss = penalties = 0.0
    for k in range(f.window.count):
        penalties += penalty(f, f.window.atoms[k])
    for v in range(f.view_count):
        draw_atoms(f, v)
        loss += patch_loss(f.views[v])
    return loss + penalties
