"""Renewing a background's fine structure from the frames' testimony, by wavelet shrinkage."""

from __future__ import annotations

from typing import Any

from ...simd import if_less, larger, load, ramp, smaller, store
from .jit import kernel
from .layout.images import Renewal
from .layout.sizes import LANES, LEAST_MEAN

# Variance of the B3 wavelet's detail at level 0, 1, 2 for unit white noise; each further level has a quarter.
DETAIL_VARIANCE = (0.793, 0.0403, 0.0073)
KEEP_DETAIL = (20.0, 10.0, 8.0, 6.0, 2.0)  # squared standard deviations below which a detail counts as noise


@kernel
def blur(f: Renewal, image: Any, scratch: Any, gap: int) -> None:
    """Smooth an image in place by [1 4 6 4 1] / 16 with taps `gap` apart. Outside the frame counts as zero."""
    for step, source, target in ((gap, image, scratch), (gap * f.stride, scratch, image)):
        for y in range(f.height):
            for x in range(0, f.width, LANES):
                at = y * f.stride + x
                near = load(source, at - step) + load(source, at + step)
                far = load(source, at - 2 * step) + load(source, at + 2 * step)
                store(
                    target, at, if_less(ramp(), f.width - x, 0.375 * load(source, at) + 0.25 * near + far * 0.0625, 0.0)
                )


@kernel
def add_detail(f: Renewal, level: int) -> None:
    """Add to `details` what the latest smoothing took away, as far as it stands out of the noise."""
    sums, weights, finer = f.smooth_excess, f.smooth_weight, f.finer
    noise = KEEP_DETAIL[level] * DETAIL_VARIANCE[min(level, 2)] / (1 << 2 * max(level - 2, 0))
    for at in range(0, f.height * f.stride, LANES):
        weight = load(weights, at) + 1e-20
        coarser = load(sums, at) / weight
        detail = load(finer, at) - coarser
        trust = smaller(weight, load(f.finer_weight, at))  # a detail is no surer than the finer of its two levels
        doubt = smaller(noise / (detail * detail * trust + 1e-20), 1.0)
        store(f.details, at, load(f.details, at) + detail * (1.0 - doubt * doubt))
        store(finer, at, coarser)
        store(f.finer_weight, at, weight)


@kernel
def denoise_excess(f: Renewal) -> None:
    """Move into the background as much of the mean excess as stands out of the noise, by wavelet shrinkage."""
    sums, weights, scratch, end = f.smooth_excess, f.smooth_weight, f.blurred, f.height * f.stride
    for at in range(0, end, LANES):
        store(sums, at, load(f.excess, at))
        store(weights, at, load(f.weight, at))
        store(f.finer, at, load(f.excess, at) / (load(f.weight, at) + 1e-20))
        store(f.finer_weight, at, load(f.weight, at))
        store(f.details, at, 0.0)
    for level in range(len(KEEP_DETAIL)):
        blur(f, sums, scratch, 1 << level)
        blur(f, weights, scratch, 1 << level)
        add_detail(f, level)
    for at in range(0, end, LANES):
        change = load(f.details, at) + load(f.finer, at)
        store(f.level, at, load(f.level, at) + change)
        store(f.excess, at, load(f.excess, at) - load(f.weight, at) * change)


@kernel
def renew_background(f: Renewal) -> None:
    """Replace the background by the denoised mean of data less sources.

    Shrinking every level rounds an edge off, and false sources would line up to fill the gap. A second pass over
    what the first left restores it.
    """
    end = f.height * f.stride
    for at in range(0, end, LANES):
        old = load(f.level, at)
        weight = if_less(load(f.usable, at), 0.0, 0.0, larger(load(f.weight, at), 0.0) + 1e-6 / larger(old, LEAST_MEAN))
        store(f.weight, at, weight)
        store(f.excess, at, if_less(0.0, weight, load(f.excess, at) + weight * old, 0.0))
        store(f.level, at, 0.0)
    for _ in range(2):
        denoise_excess(f)
    for at in range(0, end, LANES):
        store(f.excess, at, load(f.excess, at) * f.memory)
        store(f.weight, at, load(f.weight, at) * f.memory)
