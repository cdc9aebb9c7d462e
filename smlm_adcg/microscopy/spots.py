"""What a movie's spots look like, and what the objective makes of that."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .psf.table import Psf
from .settings import FitSettings

LEAST_MISFIT = 2e-4  # what a width that is 1% off costs, in nats per count
_PRICE_OF_SHAPE = 1.5  # nats


@dataclass(frozen=True)
class Spots:
    """Spreads are standard deviations of logarithms. Weights are in counts."""

    psf: Psf
    misfit: float = LEAST_MISFIT  # nats per count that a false neighbour can gain from the PSF's error
    twin_misfit: float = 0.0  # further, for a neighbour so close that the two may be one stretched spot
    weight: float = 1.0
    weight_spread: float = math.inf  # no prior on brightness
    price: float = math.inf  # of a plainly visible source, in nats; never more than the threshold

    @property
    def whole_misfit(self) -> float:
        return self.misfit + self.twin_misfit

    @property
    def sigma_px(self) -> float:
        return self.psf.sigma_px


def threshold(settings: FitSettings, spots: Spots) -> float:
    """The decrease, in nats, that noise alone reaches at the chosen rate.

    White noise filtered by a Gaussian of width σ has u·exp(−u²/2) / ((2π)^1.5 · 2σ²) peaks above u per pixel
    (Adler's formula), and a peak of u lowers the loss by u²/2. A fitted shape is one more direction to search in.
    """
    if settings.min_decrease is not None:
        return settings.min_decrease
    looks = 1e6 / ((2 * math.pi) ** 1.5 * 2 * spots.sigma_px**2) / settings.false_spots_per_megapixel
    nats = 10.0
    for _ in range(5):
        nats = max(math.log(looks * math.sqrt(2 * nats * (1 + 2 * nats * spots.psf.shape_spread**2))), 2.0)
    return nats


def price(settings: FitSettings, spots: Spots) -> float:
    """What a plainly visible source must gain. With a shape of its own it fits noise better, and pays for that."""
    nats = spots.price + _PRICE_OF_SHAPE if spots.psf.table.has_shape else spots.price
    return min(nats, threshold(settings, spots))
