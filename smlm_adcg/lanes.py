"""The width of `simd`'s vector, for code that lays out memory for it and must not import numba."""

LANES = 16
