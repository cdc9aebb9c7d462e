"""The limits that fix how much memory the kernels need. Each size that depends on another is derived from it."""

from __future__ import annotations

from ....lanes import LANES


def whole_vectors(floats: int) -> int:
    return -(-floats // LANES) * LANES


CELL = LANES  # side of the squares by which a view is searched, and by which sources are found by place
PAD = 2 * LANES  # unused pixels around every image, so that vectors and filters may overrun its edge
BIN = CELL // 2  # side of the squares in which haze is measured
FLOOR = 0.05  # the least mean count of a pixel, while its sources are being fitted
# In the dark, noise is far from Poisson's, and a noise law may even pass below zero. So a pixel whose background is
# under this many counts has the difference added to its data and its model alike.
LEAST_MEAN = 2.0
LEAST_COUNT = -4.0  # at least 4 standard deviations below any mean: a pixel that reads less is faulty or padding
NEIGHBOURHOOD = 0.65  # links around a source in which its residual is measured: 7 × 7 pixels for σ = 1.2

MAX_VIEWS = 2
MAX_MODES = 2
MAX_ATOMS = 9  # sources fitted together
MAX_REACH = 31  # pixels from a source at which its PSF ends
MAX_SIDE = whole_vectors(5 * MAX_REACH)  # of a patch: an atom, and neighbours whose centres are within 1.5 reaches
PATCH = MAX_SIDE**2 + 21 * LANES  # room for one image of a patch; the excess keeps them on different cache lines

# An atom's stamps in a view are the derivatives of its image there, in this order. The one by weight is the PSF.
BY_X, BY_Y, BY_WEIGHT, BY_SHAPE, BY_MODE = range(5)
MAX_STAMPS = BY_MODE + MAX_MODES
# Room for one stamp. The odd number of further vectors keeps an atom's stamps on different cache lines.
STAMP = whole_vectors(2 * MAX_REACH + 1) ** 2 + 5 * LANES

MAX_UNKNOWNS = MAX_STAMPS + MAX_VIEWS - 1  # of one source: one for each stamp, then its shares
MAX_TERMS = MAX_STAMPS + 2 + MAX_VIEWS - 1  # of the chain rule; see `views.chain_terms`
BLOCK = 4  # the normal equations are filled so many unknowns at a time, which may overrun an atom's last
# Of the normal equations' rows: all atoms' unknowns, then the gradient or the overrun of the last block.
ROW_LENGTH = whole_vectors(MAX_ATOMS * MAX_UNKNOWNS + BLOCK)

ROWS_AT_ONCE = 4096  # after so many the fit returns to Python, which may have been interrupted
WORK_AT_ONCE = 10**8  # likewise
