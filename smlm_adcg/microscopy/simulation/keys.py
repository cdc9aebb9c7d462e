"""The values that each key of a scene may take."""

from __future__ import annotations

from typing import Any, Literal, get_args

from ...errors import InputError

Structure = Literal["uniform", "tubes", "grid"]
Psf = Literal["gaussian", "airy", "astigmatic", "pupil", "measured"]
PhaseMask = Literal["open", "double-helix", "tetrapod"]
Camera = Literal["scmos", "emccd"]

_CHOICES = {
    "structure": get_args(Structure),
    "psf": get_args(Psf),
    "phase_mask": get_args(PhaseMask),
    "camera": get_args(Camera),
}
ABERRATIONS = ("astigmatism_rad", "oblique_astigmatism_rad", "coma_x_rad", "coma_y_rad", "trefoil_rad", "spherical_rad")
_FIELD_ABERRATIONS = ("field_astigmatism_rad", "field_coma_rad")
PUPIL_KEYS = (
    "wavelength_nm",
    "numerical_aperture",
    "refractive_index",
    "blur_nm",
    "phase_mask",
    "field_curvature_nm",
    *ABERRATIONS,
    *_FIELD_ABERRATIONS,
)
_POSITIVE = (
    "pixel_size_nm",
    "photons",
    "fiducial_photons",
    "sigma_nm",
    "haze_scale_nm",
    "bleach_frames",
    "cell_edge_nm",
    "granule_nm",
    "field_stop",
    "focal_depth_nm",
    "adu_per_photon",
)
# Every other number only has to be finite and not negative.
_RANGES = {
    "frames": (1, 10**8),
    "width_px": (4, 16384),
    "height_px": (4, 16384),
    "pixel_size_nm": (10, 2000),
    "bundles": (1, 1000),
    "tubes_per_bundle": (1, 100),
    "tube_radius_nm": (0, 1000),
    "photons_spread": (0, 2),
    "on_frames": (1, 10**6),
    "off_frames": (1, 10**6),
    "blinks": (1, 1000),
    "fiducials": (0, 10**5),
    "z_step_nm": (-(10**4), 10**4),
    "tilt_nm": (-(10**4), 10**4),
    "diffusion_nm": (0, 10**4),
    "smear_nm": (0, 2000),
    "flicker": (0, 1),
    "laser_on_frame": (1, 10**8),
    "wavelength_nm": (300, 1500),
    "numerical_aperture": (0.3, 1.7),
    "refractive_index": (1, 1.8),
    "blur_nm": (0, 1000),
    "field_curvature_nm": (-(10**4), 10**4),
    **dict.fromkeys((*ABERRATIONS, *_FIELD_ABERRATIONS), (-5, 5)),
    "gain_spread": (0, 1),
    "read_noise_spread": (0, 2),
    "saturation_adu": (1, 65535),
}
_LARGEST = 1e9


def check_value(name: str, value: Any) -> None:
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"{name} is {value!r}. Use one of: {', '.join(_CHOICES[name])}.")
    elif value is not None and name != "psf_file":
        low, high = _RANGES.get(name, (0, 2**63 if name.endswith("seed") else _LARGEST))
        if name in _POSITIVE and not value > 0:
            raise InputError(f"{name} is {value}. Give a positive number.")
        if not low <= value <= high:
            raise InputError(f"{name} is {value}. Give a number from {low:g} to {high:g}.")
