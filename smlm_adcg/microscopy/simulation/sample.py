"""The simulated sample: where molecules sit, when they are lit, and how the stage moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from .scene import Scene

MOLECULE = np.dtype([("id", "i8"), ("xyz_nm", "f8", 3), ("sigma_nm", "f8"), ("photons", "f8")])

Placer = Callable[[int], np.ndarray]  # count -> (count, 3) positions in nm

_TUBE_SAMPLES = 2000
_SMEAR_SPACING_NM = 80.0  # under a spot's width, so that the parts merge
_BUNDLE_HALF_WIDTH_NM = 350.0


def waves(rng: Generator, where: np.ndarray, cycles: float) -> np.ndarray:
    """A smooth random curve within ±1 that makes up to about `cycles` turns while `where` goes from 0 to 1."""
    frequencies = cycles * rng.uniform(0.3, 1.0, 3)
    amplitudes = rng.dirichlet(np.full(3, 4.0))
    return np.sin(2 * np.pi * (np.outer(where, frequencies) + rng.random(3))) @ amplitudes


def _bundle(scene: Scene, rng: Generator, heading: float) -> Iterator[np.ndarray]:
    """The centre lines of tubes that wind about one spine, which passes near the middle of the field."""
    size_nm = np.array(scene.size_nm)
    along = np.linspace(0, 1, _TUBE_SAMPLES)
    length_nm = 2 * math.hypot(*size_nm)
    direction = np.exp(1j * (heading + 0.9 * waves(rng, along, 3.0)))
    spine = np.cumsum(direction) * length_nm / _TUBE_SAMPLES
    spine += complex(*(size_nm * rng.uniform(0.3, 0.7, 2))) - spine[_TUBE_SAMPLES // 2]
    for _ in range(scene.tubes_per_bundle):
        sideways_nm = _BUNDLE_HALF_WIDTH_NM * waves(rng, along, length_nm / 4000)
        line = spine + 1j * direction * np.minimum(1, size_nm.min() / 4000) * sideways_nm
        z_nm = max(scene.thickness_nm / 2 - scene.tube_radius_nm, 0) * waves(rng, along, 3.0)
        yield np.column_stack([line.real, line.imag, z_nm])


def _tube_placer(scene: Scene, rng: Generator) -> Placer:
    """Molecules on the walls of the tubes, evenly along their length."""
    headings = np.pi * (rng.random() + np.arange(scene.bundles) / scene.bundles)
    lines = [line for heading in headings for line in _bundle(scene, rng, heading)]
    starts = np.concatenate([line[:-1] for line in lines])
    steps = np.concatenate([np.diff(line, axis=0) for line in lines])
    inside = ((starts[:, :2] >= 0) & (starts[:, :2] < scene.size_nm)).all(axis=1)
    starts, steps = starts[inside], steps[inside]
    lengths = np.hypot(steps[:, 0], steps[:, 1])
    sideways = np.column_stack([-steps[:, 1], steps[:, 0], 0 * lengths]) / lengths[:, None]
    reach = np.cumsum(lengths)

    def place(count: int) -> np.ndarray:
        piece = np.searchsorted(reach, rng.random(count) * reach[-1])
        around = rng.uniform(0, 2 * np.pi, (count, 1))
        wall = np.cos(around) * sideways[piece] + np.sin(around) * [0, 0, 1]
        return starts[piece] + rng.random((count, 1)) * steps[piece] + scene.tube_radius_nm * wall

    return place


def _uniform_placer(scene: Scene, rng: Generator) -> Placer:
    low, span = np.array([0, 0, -scene.thickness_nm / 2]), np.array([*scene.size_nm, scene.thickness_nm])
    return lambda count: low + span * rng.random((count, 3))


def _grid_placer(scene: Scene, rng: Generator) -> Placer:
    # A grid that stood still would light the same pixels in every frame, and so pass for background.
    return lambda count: _spread_out(scene, rng, count, shift_cells=rng.uniform(-0.25, 0.25, 2))


def _spread_out(scene: Scene, rng: Generator, count: int, shift_cells: np.ndarray | float = 0.0) -> np.ndarray:
    """Positions each within a pixel of a grid point of its own, and uniform modulo one pixel."""
    width_nm, height_nm = scene.size_nm
    columns = max(1, min(count, round(math.sqrt(count * width_nm / height_nm))))
    rows = max(1, math.ceil(count / columns))
    row, column = np.divmod(rng.permutation(rows * columns)[:count], columns)
    points_nm = (np.column_stack([column, row]) + 0.5 + shift_cells) * [width_nm / columns, height_nm / rows]
    xy_nm = points_nm + scene.pixel_size_nm * rng.uniform(-1, 1, (count, 2))
    return np.column_stack([xy_nm, scene.thickness_nm * rng.uniform(-0.5, 0.5, count)])


_PLACERS = {"uniform": _uniform_placer, "tubes": _tube_placer, "grid": _grid_placer}


class Sample:
    """Molecules that are lit, go dark, return and bleach. It starts in the steady state, so density stays level."""

    def __init__(self, scene: Scene, rng: Generator, timing: Generator, motion: Generator) -> None:
        self._scene, self._rng, self._timing, self._motion, self._next_id = scene, rng, timing, motion, 1
        self._place = _PLACERS[scene.structure](scene, rng)
        self._fiducials = self._molecules(_spread_out(scene, rng, scene.fiducials) * [1, 1, 0])
        self._fiducials["photons"] = scene.fiducial_photons
        self._fiducials["sigma_nm"] = scene.sigma_nm
        self._lit = self._arrivals(scene.emitters_per_frame)
        self._dark = self._arrivals(scene.emitters_per_frame * scene.dark_per_lit)
        self._starts = timing.random(len(self._lit)) < 1 / scene.on_frames  # which lit ones come on in this frame

    def next_frame(self) -> np.ndarray:
        """The molecules lit in the next frame, fiducials first, as `MOLECULE` records."""
        scene, lit, starts = self._scene, self._lit, self._starts
        lit["photons"] = scene.photons * np.exp(scene.photons_spread * self._rng.standard_normal(len(lit)))
        ends = self._switch()
        if scene.mid_frame_switching:
            on, off = self._timing.random((2, len(lit)))
            lit["photons"] *= np.abs(np.where(ends, off, 1) - np.where(starts, on, 0))
        if scene.diffusion_nm:
            for molecules in (self._lit, self._dark):
                molecules["xyz_nm"][:, :2] += self._motion.normal(0, scene.diffusion_nm, (len(molecules), 2))
        return np.concatenate([self._fiducials, lit], dtype=MOLECULE)

    def during_exposure(self, molecules: np.ndarray) -> np.ndarray:
        """Each molecule as a row of fainter ones, along a straight path whose middle is its true position."""
        if not self._scene.smear_nm or not len(molecules):
            return molecules
        travel_nm = self._motion.normal(0, self._scene.smear_nm, (len(molecules), 2))
        travel_nm[molecules["id"] <= self._scene.fiducials] = 0
        counts = np.ceil(np.hypot(*travel_nm.T) / _SMEAR_SPACING_NM).astype(int) + 1
        parts = np.repeat(molecules, counts)
        times = np.concatenate([(np.arange(count) + 0.5) / count - 0.5 for count in counts])
        parts["xyz_nm"][:, :2] += times[:, None] * np.repeat(travel_nm, counts, axis=0)
        parts["photons"] /= np.repeat(counts, counts)
        return parts

    def _switch(self) -> np.ndarray:
        """Move on by a frame. Returns which of the molecules that were lit have gone dark."""
        scene, lit, dark = self._scene, self._lit, self._dark
        arrivals = self._arrivals(scene.emitters_per_frame / (scene.on_frames * scene.blinks))
        if scene.on_frames == scene.blinks == 1:
            self._lit, self._starts = arrivals, np.ones(len(arrivals), bool)
            return np.ones(len(lit), bool)
        ends = self._rng.random(len(lit)) < 1 / scene.on_frames
        bleaches = self._rng.random(len(lit)) < 1 / scene.blinks
        returns = self._rng.random(len(dark)) < 1 / scene.off_frames
        self._lit = np.concatenate([lit[~ends], dark[returns], arrivals], dtype=MOLECULE)
        self._dark = np.concatenate([dark[~returns], lit[ends & ~bleaches]], dtype=MOLECULE)
        self._starts = np.arange(len(self._lit)) >= np.count_nonzero(~ends)
        return ends

    def _arrivals(self, mean_count: float) -> np.ndarray:
        count = round(mean_count) if self._scene.structure == "grid" else self._rng.poisson(mean_count)
        return self._molecules(self._place(count))

    def _molecules(self, xyz_nm: np.ndarray) -> np.ndarray:
        scene, count = self._scene, len(xyz_nm)
        molecules = np.zeros(count, MOLECULE)
        molecules["id"] = self._next_id + np.arange(count)
        molecules["xyz_nm"] = xyz_nm
        molecules["sigma_nm"] = self._rng.uniform(scene.sigma_nm, scene.sigma_max_nm or scene.sigma_nm, count)
        self._next_id += count
        return molecules


def drift_path_nm(scene: Scene, rng: Generator) -> np.ndarray:
    """The sample's (x, y, z) displacement in each frame: a steady creep with slow waves on it, zero at first."""
    time = np.linspace(0, 1, scene.frames)
    creep = rng.uniform(0.5, 1, 3) * rng.choice([-1, 1], 3)
    path = np.column_stack([speed * time + 0.4 * waves(rng, time, 2.0) for speed in creep])
    path -= path[0]
    if scene.frames > 1:
        path[:, :2] *= scene.drift_nm / np.hypot(path[:, 0], path[:, 1]).max()
        path[:, 2] *= scene.drift_z_nm / np.abs(path[:, 2]).max()
    return path
