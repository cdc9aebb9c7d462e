"""The astigmatic PSF: an elliptical Gaussian whose widths and centre depend on z, and its file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...io.output import check_output
from ...io.yaml_files import build, read_yaml, write_yaml

FORMAT = "smlm-adcg-psf"
VERSION = 1
MODEL = "astigmatic-gaussian"
CURVES = ("sigma_x_px", "sigma_y_px", "shift_x_px", "shift_y_px")
HALO_WIDTHS = (1.0, 1.4, 2.0, 2.8, 4.0)  # fixed by this version of the file
HALO_LIMITS = (-0.5, 3.0)  # of the sum of the shares
KNOT_COUNTS = (4, 1000)
WIDTH_LIMITS_PX = (0.3, 15.0)
MAX_SHIFT_PX = 10.0
MIN_DEPTH_NM = 50.0
MIN_ASPECT_SWING = 0.15  # in ln(σx/σy) over the whole range; a usual cylindrical lens gives 1 to 2


@dataclass(frozen=True)
class AstigmaticPsf:
    """Widths and lateral shifts, tabulated at rising `z_nm` and joined by cubic splines.

    An emitter at (x, y, z) appears as a pixel-integrated Gaussian centred on (x, y) plus the shift at z.
    `halo` adds the rest of a real PSF: Gaussians of the same centre and `HALO_WIDTHS` times the widths, each with
    this share (of either sign) of the first one's photons. `misfit` is what even that leaves, in nats per photon.
    """

    model: ClassVar[str] = "astigmatic"

    pixel_size_nm: float
    z_nm: tuple[float, ...]
    sigma_x_px: tuple[float, ...]
    sigma_y_px: tuple[float, ...]
    shift_x_px: tuple[float, ...] = ()
    shift_y_px: tuple[float, ...] = ()
    halo: tuple[float, ...] = (0.0,) * len(HALO_WIDTHS)
    misfit: float = 0.0

    def __post_init__(self) -> None:
        for name in ("z_nm", *CURVES):
            values = _numbers(getattr(self, name), name)
            if not values and name.startswith("shift"):
                values = (0.0,) * len(self.z_nm)
            object.__setattr__(self, name, values)
            if len(values) != len(self.z_nm):
                raise InputError(f"{name} has {len(values)} values and z_nm {len(self.z_nm)}. Give one for each z.")
        self._check_sampling()
        self._check_shape()
        object.__setattr__(self, "halo", _numbers(self.halo, "halo"))
        low, high = HALO_LIMITS
        if len(self.halo) != len(HALO_WIDTHS) or not low < sum(self.halo) < high or not 0 <= self.misfit < 1:
            raise InputError("halo or misfit is not as beads give it. Calibrate again, or leave both out.")

    @classmethod
    def from_defocus(
        cls, *, pixel_size_nm: float, sigma_px: float, focal_offset_nm: float, depth_nm: float, z_max_nm: float
    ) -> AstigmaticPsf:
        """The ideal lens: σx, σy = σ √(1 + ((z ± focal_offset) / depth)²), for |z| up to `z_max_nm`."""
        z = np.linspace(-z_max_nm, z_max_nm, 41)
        sigma_x, sigma_y = (sigma_px * np.hypot(1, (z + sign * focal_offset_nm) / depth_nm) for sign in (1, -1))
        return cls(pixel_size_nm, tuple(z), tuple(sigma_x), tuple(sigma_y))

    @property
    def z_range_nm(self) -> tuple[float, float]:
        return self.z_nm[0], self.z_nm[-1]

    def scaled_in_z(self, factor: float) -> AstigmaticPsf:
        """The same shapes at `factor` times their z. A negative factor turns z round."""
        order = slice(None, None, -1 if factor < 0 else 1)
        curves = {name: getattr(self, name)[order] for name in CURVES}
        return replace(self, z_nm=tuple(z * factor for z in self.z_nm[order]), **curves)

    def shape_at(self, z_nm: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """σx, σy and the shifts in x and y, in pixels. Outside `z_range_nm` they keep their values at its ends."""
        knots = np.array(self.z_nm)
        z = np.clip(np.asarray(z_nm, dtype=float), knots[0], knots[-1])
        left = np.clip(np.searchsorted(knots, z, side="right") - 1, 0, len(knots) - 2)
        step = knots[left + 1] - knots[left]
        b = (z - knots[left]) / step
        a = 1 - b
        values, curvatures = self._spline
        bend = (a**3 - a) * curvatures[:, left] + (b**3 - b) * curvatures[:, left + 1]
        sigma_x, sigma_y, shift_x, shift_y = a * values[:, left] + b * values[:, left + 1] + bend * step**2 / 6
        return sigma_x, sigma_y, shift_x, shift_y

    @cached_property
    def _spline(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and second derivatives of the not-a-knot spline. Importing scipy's would slow every start."""
        values = np.array([getattr(self, name) for name in CURVES])
        h = np.diff(self.z_nm)
        system, right = np.zeros((len(h) + 1,) * 2), np.zeros_like(values)
        for i in range(1, len(h)):
            system[i, i - 1 : i + 2] = h[i - 1], 2 * (h[i - 1] + h[i]), h[i]
        system[0, :3] = h[1], -(h[0] + h[1]), h[0]
        system[-1, -3:] = h[-1], -(h[-2] + h[-1]), h[-2]
        right[:, 1:-1] = 6 * np.diff(np.diff(values) / h)
        return values, np.linalg.solve(system, right.T).T

    def _check_sampling(self) -> None:
        size = self.pixel_size_nm
        if isinstance(size, bool) or not isinstance(size, int | float) or not 1 <= size < math.inf:
            raise InputError(f"pixel_size_nm is {size!r}. Give the pixel size in the sample, in nm, such as 100.")
        object.__setattr__(self, "pixel_size_nm", float(size))
        if not KNOT_COUNTS[0] <= len(self.z_nm) <= KNOT_COUNTS[1]:
            raise InputError(f"z_nm has {len(self.z_nm)} values. Give {KNOT_COUNTS[0]} to {KNOT_COUNTS[1]}.")
        if np.any(np.diff(self.z_nm) <= 0):
            raise InputError("z_nm does not rise from each value to the next. Sort the lists by z.")
        if self.z_nm[-1] - self.z_nm[0] < MIN_DEPTH_NM:
            raise InputError(f"z_nm spans only {self.z_nm[-1] - self.z_nm[0]:.3g} nm. Give z in nm, not in µm.")

    def _check_shape(self) -> None:
        shape = np.array(self.shape_at(np.linspace(*self.z_range_nm, 4 * len(self.z_nm))))
        widths, (low, high) = shape[:2], WIDTH_LIMITS_PX
        if widths.min() < low or widths.max() > high:
            raise InputError(
                f"The widths run from {widths.min():.3g} to {widths.max():.3g} pixels, outside {low} to {high}. "
                "Give standard deviations in pixels."
            )
        if np.abs(shape[2:]).max() > MAX_SHIFT_PX:
            raise InputError(f"The lateral shift exceeds {MAX_SHIFT_PX:g} pixels. Give it in pixels, not in nm.")
        if np.ptp(np.log(widths[0] / widths[1])) < MIN_ASPECT_SWING:
            raise InputError(
                "The PSF has no astigmatism: its two widths change alike, so they do not tell z. "
                "Calibrate with the cylindrical lens in place."
            )


def _numbers(values: Any, name: str) -> tuple[float, ...]:
    is_list = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1)
    if not is_list:
        raise InputError(f"{name} is {values!r}. Give a list of numbers.")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not math.isfinite(value):
            raise InputError(f"{name} holds {value!r}. Give finite numbers only.")
    return tuple(float(value) for value in values)


def read_psf(path: str | PathLike[str]) -> AstigmaticPsf:
    """Read a file that `adcg calibrate psf` wrote."""
    content = {key.lower(): value for key, value in read_yaml(path).items()}
    if content.get("format") != FORMAT:
        raise InputError(f"{path} is not a PSF file: it lacks 'format: {FORMAT}'. Make one with `adcg calibrate psf`.")
    for key, known in (("version", VERSION), ("model", MODEL)):
        if str(content.get(key)) != str(known):
            raise InputError(
                f"{path} has {key} {content.get(key)!r}, and this release reads {key} {known}. "
                "Upgrade smlm-adcg, or run `adcg calibrate psf` again."
            )
    curves = {key: value for key, value in content.items() if key not in ("format", "version", "model", "measured")}
    return build(AstigmaticPsf, curves, path)


def write_psf(
    psf: AstigmaticPsf,
    path: str | PathLike[str],
    *,
    measured: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write `psf` as YAML. `measured` says how it was obtained, and is not read back."""
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "model": MODEL, "pixel_size_nm": psf.pixel_size_nm}
    content |= {name: list(getattr(psf, name)) for name in ("z_nm", *CURVES)}
    content |= {"halo": list(psf.halo), "misfit": psf.misfit}
    if measured:
        content["measured"] = dict(measured)
    check_output(path, overwrite=overwrite)
    write_yaml(content, path, comment="An astigmatic PSF for `adcg localize --psf`.")
