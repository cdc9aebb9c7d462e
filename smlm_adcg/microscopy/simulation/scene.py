"""Everything that describes a simulated movie, and the YAML file that holds it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...io.yaml_files import build, match_keys, read_yaml, yaml_text
from .keys import PUPIL_KEYS, Camera, PhaseMask, Psf, Structure, check_value

SCENE_VERSION = 1
_SIGMA_RANGE_PX = (0.1, 20.0)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A sample, a microscope and a camera. docs/simulating.md explains each key."""

    frames: int = 100
    width_px: int = 64
    height_px: int = 64
    pixel_size_nm: float = 100.0
    seed: int = 0

    structure: Structure = "uniform"
    density_per_um2: float = 0.3  # lit emitters in a frame, averaged over the whole field
    bundles: int = 2
    tubes_per_bundle: int = 4
    tube_radius_nm: float = 12.5
    photons: float = 2000.0  # median of a log-normal, drawn anew in each frame
    photons_spread: float = 0.4  # standard deviation of the logarithm
    on_frames: float = 1.0  # this and the next two are means of geometric distributions
    off_frames: float = 20.0
    blinks: float = 1.0
    mid_frame_switching: bool = False
    diffusion_nm: float = 0.0  # standard deviation of a molecule's step between frames, along x and along y
    smear_nm: float = 0.0  # the same for its travel within one exposure
    fiducials: int = 0
    fiducial_photons: float = 20000.0
    drift_nm: float = 0.0  # the farthest that the sample gets from its start
    drift_z_nm: float = 0.0

    background: float = 30.0  # this, ambient, haze, cell, fibres and granules are photons per pixel
    ambient: float = 0.0
    haze: float = 0.0
    haze_scale_nm: float = 1400.0
    cell: float = 0.0
    cell_edge_nm: float = 150.0
    fibres: float = 0.0
    granules: float = 0.0
    granule_nm: float = 250.0
    bleach_frames: float | None = None  # haze, cell, fibres and granules fall to 1/e in this time
    background_drifts: bool = False

    flicker: float = 0.0  # standard deviation of the logarithm of the laser's power
    laser_on_frame: int = 1
    field_stop: float | None = None  # its diameter over the frame's shorter side
    seam_nm: float = 0.0
    second_view: float = 1.0  # the background of the right half over that of the left

    psf: Psf = "gaussian"
    sigma_nm: float = 120.0
    sigma_max_nm: float | None = None  # each molecule's width is uniform from sigma_nm up to this
    psf_file: str | None = None
    focal_offset_nm: float = 300.0
    focal_depth_nm: float = 400.0
    thickness_nm: float = 800.0  # a 3D sample lies within half of this from z = 0
    tilt_nm: float = 0.0
    z_step_nm: float = 0.0

    wavelength_nm: float = 670.0
    numerical_aperture: float = 1.3
    refractive_index: float = 1.33
    blur_nm: float = 40.0
    phase_mask: PhaseMask = "open"
    astigmatism_rad: float = 0.0  # Zernike terms, root mean square over the pupil
    oblique_astigmatism_rad: float = 0.0
    coma_x_rad: float = 0.0
    coma_y_rad: float = 0.0
    trefoil_rad: float = 0.0
    spherical_rad: float = 0.0
    field_astigmatism_rad: float = 0.0  # these three are the values in the frame's corners
    field_coma_rad: float = 0.0
    field_curvature_nm: float = 0.0

    camera: Camera = "scmos"
    offset_adu: float = 100.0
    adu_per_photon: float = 2.0
    read_noise_adu: float = 1.5
    saturation_adu: int = 65535
    offset_spread_adu: float = 0.0
    gain_spread: float = 0.0
    read_noise_spread: float = 0.0
    hot_pixels: int = 0
    dead_pixels: int = 0
    camera_seed: int = 0  # apart from `seed`, so that several movies can come from one sensor

    def __post_init__(self) -> None:
        for name in _KEYS:
            check_value(name, getattr(self, name))
        self._check_optics()
        self._check_pupil()
        if self.structure == "grid" and (self.on_frames > 1 or self.blinks > 1 or self.fiducials):
            raise InputError(
                "A grid's emitters stay apart only without on_frames, blinks and fiducials. Leave them out."
            )
        pixels = self.width_px * self.height_px
        if self.hot_pixels + self.dead_pixels > pixels:
            raise InputError(f"hot_pixels and dead_pixels come to more than the frame's {pixels} pixels. Lower them.")
        if self.offset_adu >= self.saturation_adu:
            raise InputError("offset_adu reaches saturation_adu, so every pixel would be saturated. Lower the offset.")
        if self.emitters_per_frame > 10 * pixels:
            raise InputError(f"density_per_um2 is {self.density_per_um2:g}, over ten emitters a pixel. Lower it.")
        if self.emitters_per_frame * self.dark_per_lit > 10**8:
            raise InputError("Too many molecules would wait in the dark. Lower off_frames or density_per_um2.")

    def _check_optics(self) -> None:
        if not self.is_3d:
            for name in ("psf_file", "z_step_nm", "drift_z_nm", "tilt_nm"):
                if getattr(self, name):
                    raise InputError(f"{name} needs a 3D scene. Add `psf: astigmatic` or pupil, or leave {name} out.")
        elif self.sigma_max_nm is not None:
            raise InputError("In 3D, a spot's widths follow from its z. Leave sigma_max_nm out.")
        if self.sigma_max_nm is not None and self.sigma_max_nm < self.sigma_nm:
            raise InputError(f"sigma_max_nm is {self.sigma_max_nm:g}, below sigma_nm. Raise it, or leave it out.")
        low, high = _SIGMA_RANGE_PX
        for name in ("sigma_nm", "sigma_max_nm"):
            sigma_px = (getattr(self, name) or self.sigma_nm) / self.pixel_size_nm
            if not low <= sigma_px <= high:
                raise InputError(f"{name} comes to {sigma_px:.3g} pixels, outside {low:g} to {high:g}. Give it in nm.")

    def _check_pupil(self) -> None:
        if self.psf == "measured" and not self.psf_file:
            raise InputError("`psf: measured` needs psf_file. Name a file from `adcg calibrate psf`.")
        if self.psf != "pupil":
            if changed := [name for name in PUPIL_KEYS if getattr(self, name) != getattr(Scene, name)]:
                raise InputError(f"{changed[0]} needs a pupil. Add `psf: pupil`, or leave {changed[0]} out.")
        elif self.psf_file:
            raise InputError("psf_file replaces the pupil. Give `psf: measured`, or leave psf_file out.")
        elif self.numerical_aperture > self.refractive_index:
            raise InputError("numerical_aperture exceeds refractive_index. Lower it, or give the oil's index, 1.518.")

    @property
    def is_3d(self) -> bool:
        return self.psf not in ("gaussian", "airy")

    @property
    def z_reach_nm(self) -> float:
        """How far from z = 0 a molecule may get."""
        half_sample_nm = self.thickness_nm / 2 if self.density_per_um2 else 0
        return half_sample_nm + self.drift_z_nm + abs(self.tilt_nm) / 2 + abs(self.z_step_nm) * (self.frames - 1) / 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.height_px, self.width_px

    @property
    def size_nm(self) -> tuple[float, float]:
        """Width, then height."""
        return self.width_px * self.pixel_size_nm, self.height_px * self.pixel_size_nm

    @property
    def emitters_per_frame(self) -> float:
        return self.density_per_um2 * math.prod(self.size_nm) * 1e-6

    @property
    def dark_per_lit(self) -> float:
        """Molecules waiting between two blinks for each lit one, in the steady state."""
        return (self.blinks - 1) * self.off_frames / (self.blinks * self.on_frames)


_KEYS = [field.name for field in fields(Scene)]


def read_scene(path: str | Path, changes: Mapping[str, Any] | None = None) -> Scene:
    """Read a scene file, in which `psf_file` is relative to the file. `changes` replace the file's values."""
    values = read_yaml(path)
    if not values:
        raise InputError(f"{path} is empty. `adcg simulate --show` prints a scene to start from.")
    version = values.pop("version", SCENE_VERSION)
    if version != SCENE_VERSION:
        raise InputError(
            f"{path} is a scene of version {version!r}, and this release reads version {SCENE_VERSION}. "
            "Upgrade smlm-adcg, or correct the version."
        )
    values = match_keys(values, _KEYS, path)
    if isinstance(values.get("psf_file"), str):
        values["psf_file"] = str(Path(path).parent / Path(values["psf_file"]).expanduser())
    where = f"{path} with the given changes" if changes else path
    return build(Scene, values | match_keys(changes or {}, _KEYS, where), where)


def scene_yaml(scene: Scene) -> str:
    """A scene file with every key, which gives the same movie from any folder."""
    values = {"version": SCENE_VERSION, **asdict(scene)}
    if scene.psf_file:
        values["psf_file"] = str(Path(scene.psf_file).resolve())
    return yaml_text(values)
