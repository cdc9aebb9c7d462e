"""What the residual says of a fitted source: its size, and how the spot's second moments differ from the PSF's."""

from __future__ import annotations

import math

from ...simd import if_less, larger, load, ramp, splat, total
from .candidates import look_at
from .jit import kernel
from .layout import BY_WEIGHT, BY_X, BY_Y, FLOOR, LANES, NEIGHBOURHOOD, STAMP, Frame, Quality, Spot
from .objective import pixel_weight
from .psf import fill_stamp, set_box, whole


@kernel
def measure_residual(f: Frame, spot: Spot, quality: Quality) -> None:
    """Over a square of fixed size around the source."""
    box, reach = f.brush, int(NEIGHBOURHOOD * f.psf.link + 0.5) + 0.5
    set_box(box, spot, reach, reach, whole(f))
    count = sums = squares = chi2 = splat(0.0)
    for x in range(box.left, box.right, LANES):
        for at in range(box.top * f.stride + x, box.bottom * f.stride + x, f.stride):
            model = larger(load(f.model, at), FLOOR)
            weight = if_less(ramp(), box.right - x, pixel_weight(f, at, model), 0.0)
            excess = if_less(0.0, weight, load(f.data, at) - model, 0.0)
            count, sums = count + if_less(0.0, weight, 1.0, 0.0), sums + excess
            squares, chi2 = squares + excess * excess, chi2 + excess * excess / model
    pixels = max(total(count), 1.0)
    quality.chi2 = total(chi2)
    quality.scatter = math.sqrt(max(total(squares) / pixels - (total(sums) / pixels) ** 2, 0.0))


@kernel
def fill_curvatures(f: Frame, spot: Spot) -> None:
    """Look at a spot, and put its image and ∂x², ∂y² and ∂x∂y of it into the first four stamps of its atom."""
    a = f.window.atoms[0]
    look_at(f, spot)
    for i in range(4):
        fill_stamp(f, a, a.stamps + i * STAMP, (2 * (i == BY_X) + (i == 3), 2 * (i == BY_Y) + (i == 3)))


@kernel
def measure_moments(f: Frame, spot: Spot, quality: Quality) -> tuple[float, float, float, float]:
    """One Newton step on the second moments and the weight together. More moment m along x adds ½ w m ∂x²ψ.

    Return the residual's sums against ∂x²ψ, ∂y²ψ and ∂x∂yψ, and the variance of the last.
    """
    w, a, stamps = f.window, f.window.atoms[0], f.window.stamps
    fill_curvatures(f, spot)
    vv = vx = vy = xx = yy = xy = cc = rv = rx = ry = rc = plain = bend_x = bend_y = splat(0.0)
    for j in range(0, a.columns, LANES):
        here, at = (a.box.top - w.top) * w.columns + a.box.left + j - w.left, a.stamps + j
        for _ in range(a.box.bottom - a.box.top):
            v, x = load(stamps, at + BY_WEIGHT * STAMP), load(stamps, at + BY_X * STAMP)
            y, c = load(stamps, at + BY_Y * STAMP), load(stamps, at + 3 * STAMP)
            weight, r = load(w.weight, here), load(w.residual, here)
            vv, vx, vy = vv + weight * v * v, vx + weight * v * x, vy + weight * v * y
            xx, yy, xy, cc = xx + weight * x * x, yy + weight * y * y, xy + weight * x * y, cc + weight * c * c
            rv, rx, ry, rc = rv + r * v, rx + r * x, ry + r * y, rc + r * c
            plain, bend_x, bend_y = plain + v * v, bend_x - v * x, bend_y - v * y
            here, at = here + w.columns, at + a.columns
    power, tether = total(vv) + 1e-20, 4 / (spot.w * f.psf.sigma**2) ** 2  # the prior's deviation is σ²
    on_x, on_y = total(vx) / power, total(vy) / power
    a11, a22 = max(total(xx) - on_x * total(vx), 0.0) + tether, max(total(yy) - on_y * total(vy), 0.0) + tether
    a12, b1, b2 = total(xy) - on_x * total(vy), total(rx) - on_x * total(rv), total(ry) - on_y * total(rv)
    scale = 2 / (max(a11 * a22 - a12 * a12, 0.01 * a11 * a22) * spot.w)
    quality.xx, quality.yy = (a22 * b1 - a12 * b2) * scale, (a11 * b2 - a12 * b1) * scale
    quality.variance = 1 / ((total(cc) + 0.25 * tether) * spot.w**2)
    quality.xy = total(rc) * spot.w * quality.variance
    # For a Gaussian, Σψ² / −Σψ∂x²ψ = 2σ².
    quality.square_width_x = total(plain) / max(2 * total(bend_x), 1e-3 * total(plain) + 1e-30)
    quality.square_width_y = total(plain) / max(2 * total(bend_y), 1e-3 * total(plain) + 1e-30)
    return total(rx), total(ry), total(rc), total(cc) + 1e-20


@kernel
def copy_moments(source: Quality, target: Quality) -> None:
    target.square_width_x, target.square_width_y = source.square_width_x, source.square_width_y
    target.xx, target.yy, target.xy, target.variance = source.xx, source.yy, source.xy, source.variance
