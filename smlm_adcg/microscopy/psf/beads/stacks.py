"""How the bead stacks were taken, and the checks that every model of the PSF shares."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ....errors import InputError
from ...camera.frames import Frames
from .finding import MIN_REACH_PX

TABLE_SPACING_NM = 25.0
STEP_LIMITS_NM = (1.0, 250.0)
MIN_PLANES = 7
MIN_USABLE_NM = 200.0
FEW_BEADS = 3


@dataclass(frozen=True, kw_only=True)
class BeadSettings:
    """`zero_plane` counts from 1; None means the middle plane, and "focus" where the spot is round or smallest."""

    z_step_nm: float
    pixel_size_nm: float
    zero_plane: float | str | None = None
    flip_z: bool = False
    z_range_nm: tuple[float, float] | None = None
    frames_per_plane: int = 1

    def __post_init__(self) -> None:
        low, high = STEP_LIMITS_NM
        if not low <= self.z_step_nm <= high:
            raise InputError(
                f"The z step is {self.z_step_nm:g} nm, outside {low:g} to {high:g}. Give the distance between "
                "planes in nm, not µm; for a stack that runs downwards, flip z."
            )
        if not 1 <= self.pixel_size_nm < math.inf:
            raise InputError(f"The pixel size is {self.pixel_size_nm:g} nm. Give it in nm, such as 100.")
        if isinstance(self.zero_plane, str) and self.zero_plane != "focus":
            raise InputError(f"The zero plane is {self.zero_plane!r}. Give a plane number or 'focus'.")
        if self.z_range_nm is not None and not self.z_range_nm[0] + MIN_USABLE_NM <= self.z_range_nm[1]:
            raise InputError(f"The z range must span at least {MIN_USABLE_NM:g} nm. Give it in nm, low end first.")
        if self.frames_per_plane < 1:
            raise InputError(f"frames_per_plane is {self.frames_per_plane}. Give 1 or more.")

    def height_nm(self, plane: float, n_planes: int) -> float:
        """How far a plane, counted from 1, lies above the one with the lowest z."""
        return (n_planes - plane if self.flip_z else plane - 1) * self.z_step_nm

    def plane(self, height_nm: float, n_planes: int) -> float:
        steps = height_nm / self.z_step_nm
        return float(n_planes - steps if self.flip_z else steps + 1)


def count_planes(stacks: Sequence[Frames], settings: BeadSettings) -> int:
    first = stacks[0]
    n_planes, spare = divmod(first.n_frames, settings.frames_per_plane)
    for stack in stacks:
        if stack.n_frames != first.n_frames:
            raise InputError(
                f"{stack.name} has {stack.n_frames} frames and {first.name} {first.n_frames}. "
                "Give stacks taken with the same z steps."
            )
        if min(stack.shape) <= MIN_REACH_PX:
            raise InputError(f"{stack.name} is too small to hold a bead out of focus. Give a larger crop.")
    if spare:
        raise InputError(
            f"{first.name} has {first.n_frames} frames, no multiple of {settings.frames_per_plane}. "
            "Check the number of frames per plane."
        )
    if n_planes < MIN_PLANES or (n_planes - 1) * settings.z_step_nm < MIN_USABLE_NM:
        raise InputError(
            f"{first.name} has {n_planes} plane(s), {settings.z_step_nm:g} nm apart. Give a z stack of at least "
            f"{MIN_PLANES} planes over {MIN_USABLE_NM:g} nm; for one file per plane, give their folder."
        )
    if isinstance(settings.zero_plane, int | float) and not 1 <= settings.zero_plane <= n_planes:
        raise InputError(f"{first.name} has no plane {settings.zero_plane:g}. Give a zero plane from 1 to {n_planes}.")
    return n_planes


def narrowed(low: float, high: float, wanted: tuple[float, float] | None, names: str) -> tuple[float, float]:
    if wanted is None:
        return low, high
    if min(high, wanted[1]) - max(low, wanted[0]) < MIN_USABLE_NM:
        raise InputError(f"{names}: the beads tell z from {low:.0f} to {high:.0f} nm. Give a z range within that.")
    return max(low, wanted[0]), min(high, wanted[1])


def no_usable_bead(names: str, left_out: Counter[str]) -> InputError:
    reasons = ", ".join(f"{count} {reason}" for reason, count in (+left_out).items())
    return InputError(
        f"{names}: found no usable bead{f' (left out: {reasons})' if reasons else ''}. Give a z stack of bright, "
        "unsaturated beads at least 2 µm apart, and check the pixel size."
    )


def common_warnings(n_beads: int, z_range_nm: tuple[float, float], settings: BeadSettings) -> list[str]:
    warnings = []
    low, high = z_range_nm
    if n_beads < FEW_BEADS:
        warnings.append(f"Only {n_beads} usable bead(s), so a clump would go unnoticed. Add more stacks.")
    if not low <= 0 <= high:
        warnings.append("z = 0 lies outside the usable range. Consider --zero-plane focus.")
    if (wanted := settings.z_range_nm) and max(low - wanted[0], wanted[1] - high) > settings.z_step_nm:
        warnings.append(f"The beads tell z only from {low:.0f} to {high:.0f} nm, less than the range asked for.")
    return warnings
