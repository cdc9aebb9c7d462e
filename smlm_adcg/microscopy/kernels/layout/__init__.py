"""The memory that Python and the kernels share, as C structs.

Kernels take one pointer and allocate nothing. Pixel values are *counts*: ADU scaled and shifted so that a pixel's
variance equals its mean. Positions are in pixels from the outer corner of the first pixel.
"""
