"""A separable filter on plain arrays, a row at a time: down the columns into `line`, then along it."""

from __future__ import annotations

import math
from typing import Any

from ...simd import Vector, if_less, load, smaller, splat, store
from .jit import kernel
from .layout.images import Filter
from .layout.sizes import LANES

Four = tuple[Vector, Vector, Vector, Vector]


@kernel
def gather(f: Filter, source: Any, a: int, b: int, c: int, d: int) -> Four:
    """The results at four places, whose chains of arithmetic the processor can interleave."""
    p = q = r = s = splat(math.inf if f.takes_least else 0.0)
    for i in range(f.length):
        at, tap = f.offsets[i], f.taps[i]
        w, x = load(source, at + a) * tap, load(source, at + b) * tap
        y, z = load(source, at + c) * tap, load(source, at + d) * tap
        if f.takes_least:
            p, q, r, s = smaller(w, p), smaller(x, q), smaller(y, r), smaller(z, s)
        else:
            p, q, r, s = p + w, q + x, r + y, s + z
    return p, q, r, s


@kernel
def finish(f: Filter, result: Vector) -> Vector:
    """A maximum was found as the least of the negated values. The least of none is NaN."""
    return if_less(result, math.inf, result * f.taps[0], math.nan) if f.takes_least else result


@kernel
def sweep(f: Filter, source: Any, target: Any, to: int, count: int) -> None:
    """Fill a row of `target`. One shorter than a vector runs over its end."""
    last = max(count - LANES, 0)
    for x in range(0, count, 4 * LANES):
        a, b, c, d = min(x, last), min(x + LANES, last), min(x + 2 * LANES, last), min(x + 3 * LANES, last)
        p, q, r, s = gather(f, source, a, b, c, d)
        store(target, to + a, finish(f, p))
        store(target, to + b, finish(f, q))
        store(target, to + c, finish(f, r))
        store(target, to + d, finish(f, s))


@kernel
def filter_row(f: Filter, image: int, y: int, to: int, count: int) -> None:
    for i in range(f.length):
        f.offsets[i] = (image * f.height + f.rows[y + i]) * f.stride
    sweep(f, f.source, f.line, f.margin, f.width)
    for left in range(f.margin):
        right = f.width + 2 * f.margin - 1 - left
        f.line[left], f.line[right] = f.line[f.margin + f.columns[left]], f.line[f.margin + f.columns[right]]
    for i in range(f.length):
        f.offsets[i] = i
    sweep(f, f.line, f.target, to, count)


@kernel
def filter_images(f: Filter) -> None:
    to, gained = 0, 2 * f.margin - f.length + 1
    for image in range(f.images):
        for y in range(0, f.height + gained, f.step):
            filter_row(f, image, y, to, f.width + gained)
            to += max(f.width + gained, 0)
