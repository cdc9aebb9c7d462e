"""A measured PSF of any shape, tabulated in x, y and z."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...errors import InputError

MAX_REACH_PX = 30
PLANE_COUNTS = (4, 2000)
MIN_DEPTH_NM = 50.0
LIGHT_LIMITS = (0.5, 2.0)  # of the brightest plane, per photon


@dataclass(frozen=True, eq=False)
class SplinePsf:
    """The light that one photon puts into a camera pixel, at every half pixel from the emitter and at each `z_nm`.

    `z_nm` rises evenly. `samples` has the shape (len(z_nm), 4R + 1, 4R + 1), where R is `reach_px`. Entry [k, i, j]
    belongs to a pixel whose centre lies (j − 2R) / 2 pixels from the emitter in x and (i − 2R) / 2 in y. The samples
    fade to zero at the rim, and a plane near the focus sums to 4: four samples to a pixel.
    `misfit` is how far a bead departs from the table beyond its noise, in nats per photon.
    `pixel_size_nm` is None where another tool's file does not state it.
    """

    model: ClassVar[str] = "spline"

    pixel_size_nm: float | None
    z_nm: np.ndarray
    samples: np.ndarray
    misfit: float = 0.0

    def __post_init__(self) -> None:
        for name, dtype in (("z_nm", np.float64), ("samples", np.float32)):
            with np.errstate(over="ignore"):
                values = np.array(getattr(self, name), dtype, order="C")
            if not np.isfinite(values).all():
                raise InputError(f"{name} holds values that are not finite. Calibrate again.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if self.pixel_size_nm is not None and not 1 <= self.pixel_size_nm < math.inf:
            raise InputError(f"The pixel size is {self.pixel_size_nm:g} nm. Give it in nm, such as 100.")
        if not 0 <= self.misfit < 1:
            raise InputError(f"misfit is {self.misfit:g}, outside 0 to 1. Calibrate again.")
        self._check_depths()
        self._check_samples()

    @property
    def z_range_nm(self) -> tuple[float, float]:
        return float(self.z_nm[0]), float(self.z_nm[-1])

    @property
    def reach_px(self) -> int:
        return self.samples.shape[1] // 4

    def scaled_in_z(self, factor: float) -> SplinePsf:
        """The same shapes at `factor` times their z. A negative factor turns z round."""
        order = slice(None, None, -1 if factor < 0 else 1)
        return replace(self, z_nm=self.z_nm[order] * factor, samples=self.samples[order])

    def _check_depths(self) -> None:
        low, high = PLANE_COUNTS
        if self.z_nm.ndim != 1 or not low <= len(self.z_nm) <= high:
            raise InputError(f"z_nm has the shape {self.z_nm.shape}. Give a list of {low} to {high:,} depths.")
        steps = np.diff(self.z_nm)
        if steps.min() <= 0 or np.ptp(steps) > 1e-3 * steps.mean():
            raise InputError("z_nm does not rise in even steps. Calibrate again.")
        if steps.sum() < MIN_DEPTH_NM:
            raise InputError(f"z_nm spans only {steps.sum():.3g} nm. Give z in nm, not in µm.")

    def _check_samples(self) -> None:
        shape = self.samples.shape
        sides = range(5, 4 * MAX_REACH_PX + 2, 4)
        if len(shape) != 3 or shape[0] != len(self.z_nm) or shape[1] != shape[2] or shape[1] not in sides:
            raise InputError(
                f"The samples have the shape {shape}, where ({len(self.z_nm)}, 4R + 1, 4R + 1) is needed, "
                f"with R from 1 to {MAX_REACH_PX}. Calibrate again."
            )
        light = self.samples.sum((1, 2), dtype=float) / 4
        if not LIGHT_LIMITS[0] <= light.max() <= LIGHT_LIMITS[1] or light.min() <= 0:
            raise InputError(
                f"The planes hold {light.min():.3g} to {light.max():.3g} photons, where each needs some light and "
                "the brightest about 1. Calibrate again."
            )
