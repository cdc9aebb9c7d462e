"""What a view's residual says of a source: its size, and how the spot's second moments differ from the PSF's."""

from __future__ import annotations

import math

from ...simd import if_less, larger, load, ramp, splat, total
from .jit import kernel
from .layout.sizes import FLOOR, LANES, MAX_STAMPS, NEIGHBOURHOOD, STAMP
from .layout.sources import Quality, Spot
from .layout.view import View
from .patch import corner_in, look_at_probe, pixel_weight
from .psf import fill_stamp, set_box, whole

# Where the probe's stamps hold the image and its second derivatives while moments are measured.
IMAGE, BY_XX, BY_YY, BY_XY = (i * STAMP for i in range(4))
assert MAX_STAMPS >= 4


@kernel
def measure_residual(view: View, spot: Spot, quality: Quality) -> None:
    """Over a square of fixed size around a spot in the view's pixels."""
    box, reach = view.patch.probe.box, int(NEIGHBOURHOOD * view.psf.link + 0.5) + 0.5
    set_box(box, spot, reach, reach, whole(view))
    count = sums = squares = chi2 = splat(0.0)
    for x in range(box.left, box.right, LANES):
        for at in range(box.top * view.stride + x, box.bottom * view.stride + x, view.stride):
            model = larger(load(view.model, at), FLOOR)
            weight = if_less(ramp(), box.right - x, pixel_weight(view, at, model), 0.0)
            excess = if_less(0.0, weight, load(view.data, at) - model, 0.0)
            count, sums = count + if_less(0.0, weight, 1.0, 0.0), sums + excess
            squares, chi2 = squares + excess * excess, chi2 + excess * excess / model
    pixels = max(total(count), 1.0)
    quality.chi2 = total(chi2)
    quality.scatter = math.sqrt(max(total(squares) / pixels - (total(sums) / pixels) ** 2, 0.0))


@kernel
def fill_curvatures(view: View) -> None:
    probe = view.patch.probe
    look_at_probe(view)
    for stamp, by_x, by_y in ((IMAGE, 0, 0), (BY_XX, 2, 0), (BY_YY, 0, 2), (BY_XY, 1, 1)):
        fill_stamp(view, probe, probe.stamps + stamp, (by_x, by_y))


@kernel
def measure_moments(view: View, quality: Quality) -> tuple[float, float, float, float]:
    """One Newton step on the probe's second moments and weight together. More moment m along x adds ½ w m ∂x²ψ.

    Return the residual's sums against ∂x²ψ, ∂y²ψ and ∂x∂yψ, and the variance of the last.
    """
    patch, probe, stamps = view.patch, view.patch.probe, view.patch.stamps
    fill_curvatures(view)
    vv = vx = vy = xx = yy = xy = cc = rv = rx = ry = rc = plain = bend_x = bend_y = splat(0.0)
    for j in range(0, probe.columns, LANES):
        here, at = corner_in(patch, probe) + j, probe.stamps + j
        for _ in range(probe.box.bottom - probe.box.top):
            v, x = load(stamps, at + IMAGE), load(stamps, at + BY_XX)
            y, c = load(stamps, at + BY_YY), load(stamps, at + BY_XY)
            weight, r = load(patch.weight, here), load(patch.residual, here)
            vv, vx, vy = vv + weight * v * v, vx + weight * v * x, vy + weight * v * y
            xx, yy, xy, cc = xx + weight * x * x, yy + weight * y * y, xy + weight * x * y, cc + weight * c * c
            rv, rx, ry, rc = rv + r * v, rx + r * x, ry + r * y, rc + r * c
            plain, bend_x, bend_y = plain + v * v, bend_x - v * x, bend_y - v * y
            here, at = here + patch.columns, at + probe.columns
    w = max(probe.spot.w, 1e-6)  # a view may have none of a source's light
    power, tether = total(vv) + 1e-20, 4 / (w * view.psf.sigma**2) ** 2  # the prior's deviation is σ²
    on_x, on_y = total(vx) / power, total(vy) / power
    a11, a22 = max(total(xx) - on_x * total(vx), 0.0) + tether, max(total(yy) - on_y * total(vy), 0.0) + tether
    a12, b1, b2 = total(xy) - on_x * total(vy), total(rx) - on_x * total(rv), total(ry) - on_y * total(rv)
    scale = 2 / (max(a11 * a22 - a12 * a12, 0.01 * a11 * a22) * w)
    quality.xx, quality.yy = (a22 * b1 - a12 * b2) * scale, (a11 * b2 - a12 * b1) * scale
    quality.variance = 1 / ((total(cc) + 0.25 * tether) * w**2)
    quality.xy = total(rc) * w * quality.variance
    # For a Gaussian, Σψ² / −Σψ∂x²ψ = 2σ².
    quality.square_width_x = total(plain) / max(2 * total(bend_x), 1e-3 * total(plain) + 1e-30)
    quality.square_width_y = total(plain) / max(2 * total(bend_y), 1e-3 * total(plain) + 1e-30)
    return total(rx), total(ry), total(rc), total(cc) + 1e-20
