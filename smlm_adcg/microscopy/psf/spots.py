"""What a movie's spots look like, and what the objective makes of that."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..kernels.layout import MAX_SIGMA, TAIL_ENTRIES, TAIL_REACH
from ..settings import FitSettings

LEAST_MISFIT = 2e-4  # what a width that is 1% off costs, in nats per count
NARROWEST_PX = 0.35
TAIL_RADII = np.linspace(0, TAIL_REACH, 26)  # widths
_TABLE_ENTRIES = 257


@dataclass(frozen=True)
class WidthPrior:
    """On log(width / typical width): a normal for the spots in focus, and another for a share that is wider."""

    spread: float = 0.0  # 0: one width for all
    wide_share: float = 0.0
    wide_centre: float = 0.0
    wide_spread: float = 1.0

    @property
    def overall_spread(self) -> float:
        wide = self.wide_spread**2 + (1 - self.wide_share) * self.wide_centre**2
        return math.sqrt((1 - self.wide_share) * self.spread**2 + self.wide_share * wide)

    @property
    def widest(self) -> float:
        return max(3 * self.spread, (self.wide_centre + 2 * self.wide_spread) * (self.wide_share > 0))

    @property
    def far_centre(self) -> float:
        """The wide spots' centre if a descent from the typical width would not get there, and else 0."""
        return self.wide_centre if self.wide_share and self.wide_centre > 0.7 else 0.0

    def at(self, values: np.ndarray) -> np.ndarray:
        """Three rows: minus the log density over the peak's, its derivative, and a positive stand-in for the second."""
        centres, spreads = np.array([[0.0, self.wide_centre], [self.spread, self.wide_spread]])[..., None]
        heights = np.log(np.array([[1 - self.wide_share], [self.wide_share + 1e-300]]) / spreads)
        logs = heights - 0.5 * ((np.append(values, 0.0) - centres) / spreads) ** 2
        total = np.logaddexp(*logs)
        pulls = np.exp(logs - total)[:, :-1] / spreads**2
        return np.array([total[-1] - total[:-1], np.sum(pulls * (values - centres), axis=0), pulls.sum(axis=0)])


@dataclass(frozen=True)
class Spots:
    """Spreads are standard deviations of logarithms. Weights are in counts."""

    sigma_px: float
    widths: WidthPrior = field(default_factory=WidthPrior)
    tails: tuple[float, ...] = ()  # the PSF less its Gaussian core at TAIL_RADII, per count and σ²
    misfit: float = LEAST_MISFIT
    is_lopsided: bool = False  # the misfit was raised because spots that are not round were being split
    weight: float = 1.0
    weight_spread: float = math.inf  # no prior on brightness
    price: float = math.inf  # of a plainly visible source, in nats; never more than the threshold


@dataclass(frozen=True)
class ShapeTable:
    """Rows of (width, shift) along each axis for shape parameters from `low` to `high`, and the prior on them."""

    across: np.ndarray
    down: np.ndarray
    low: float
    high: float
    centre: float  # where a new source starts
    prior: np.ndarray  # rows as `WidthPrior.at` gives columns
    is_fitted: bool


def shape_table(spots: Spots, settings: FitSettings) -> ShapeTable:
    """The shape parameter is z in nm under an astigmatic PSF, and log(width / typical width) otherwise."""
    if settings.psf is not None:
        low, high = settings.psf.z_range_nm
        z_nm, precision = np.linspace(low, high, _TABLE_ENTRIES), (2 / (high - low)) ** 2
        sigma_x, sigma_y, shift_x, shift_y = settings.psf.shape_at(z_nm)
        across, down = np.column_stack([sigma_x, shift_x]), np.column_stack([sigma_y, shift_y])
        focus = float(z_nm[np.argmin(sigma_x**2 + sigma_y**2)])
        prior = precision * np.column_stack([0.5 * (z_nm - focus) ** 2, z_nm - focus, np.ones_like(z_nm)])
        return ShapeTable(across, down, low, high, focus, prior, True)
    if spots.widths.spread == 0:
        rows = np.array([[spots.sigma_px, 0.0]] * 2)
        return ShapeTable(rows, rows, -1.0, 1.0, 0.0, np.zeros((2, 3)), False)
    low = max(-min(max(5 * spots.widths.spread, 0.3), 1.3), math.log(NARROWEST_PX / spots.sigma_px))
    high = min(max(1.5 * spots.widths.widest, 0.4), math.log(MAX_SIGMA / spots.sigma_px))
    shapes = np.linspace(low, high, _TABLE_ENTRIES)
    rows = np.column_stack([spots.sigma_px * np.exp(shapes), np.zeros_like(shapes)])
    return ShapeTable(rows, rows, low, high, 0.0, spots.widths.at(shapes).T, True)


def tail_table(spots: Spots) -> tuple[np.ndarray, float]:
    """The tails as the kernels want them, and the radius in widths at which they end."""
    radii = TAIL_REACH * np.sqrt((np.arange(TAIL_ENTRIES + 1) + 0.5) / TAIL_ENTRIES)
    table = np.interp(radii, TAIL_RADII, spots.tails or np.zeros_like(TAIL_RADII), right=0.0).astype(np.float32)
    return table, float(np.max(radii[table != 0], initial=0.0))


def threshold(settings: FitSettings, spots: Spots) -> float:
    """The decrease, in nats, that noise alone reaches at the chosen rate.

    White noise filtered by a Gaussian of width σ has u·exp(−u²/2) / ((2π)^1.5 · 2σ²) peaks above u per pixel
    (Adler's formula), and a peak of u lowers the loss by u²/2. A fitted shape is one more direction to search in.
    """
    if settings.min_decrease is not None:
        return settings.min_decrease
    looks = 1e6 / ((2 * math.pi) ** 1.5 * 2 * spots.sigma_px**2) / settings.false_spots_per_megapixel
    spread = 0.3 if settings.psf is not None else spots.widths.overall_spread
    nats = 10.0
    for _ in range(5):
        nats = max(math.log(looks * math.sqrt(2 * nats * (1 + 2 * nats * spread**2))), 2.0)
    return nats
