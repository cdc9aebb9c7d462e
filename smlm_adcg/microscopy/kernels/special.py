"""The logarithm on vectors, to float32 accuracy."""

from __future__ import annotations

from ...simd import Vector, exponent, first_lane, mantissa, splat
from .jit import kernel


@kernel
def log(value: Vector) -> Vector:
    """log m = 2 atanh((m − 1) / (m + 1)), whose series is short for m near 1."""
    m = mantissa(value)
    u = (m - 1.0) / (m + 1.0)
    square = u * u
    return exponent(value) * 0.6931471805599453 + u * (2.0 + square * (2 / 3 + square * (0.4 + square * 0.2921)))


@kernel
def scalar_log(value: float) -> float:
    return first_lane(log(splat(value)))
