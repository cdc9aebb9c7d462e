"""Finds beads of any shape, lobes and all, and cuts out a wide window round each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...camera.frames import Frames, batches
from ...camera.maps import robust_std
from ..spline import MAX_REACH_PX
from .finding import FAINT_NEIGHBOUR, MIN_REACH_PX, are_crowded, are_saturated, cut_out, find_peaks, mean_plane
from .stacks import FEW_BEADS, BeadSettings

SCALES_NM = (150.0, 250.0, 400.0, 600.0, 900.0)  # from a plain spot to a tetrapod
REACH_NM = 3000.0
MIN_DISTANCE_NM = 1800.0
MIN_EDGE_NM = 700.0
MAX_VALUES = 1.5e7  # cut out of one stack, which bounds the memory
MAX_BEADS = 30  # over all stacks; more would add time and no accuracy
MAX_PLANES = 200  # a finer stack is binned
MAX_NEIGHBOURS = 8
MIN_COVER = 0.3  # the window ends where less of a ring than this belongs to the bead
MAX_AGGREGATES = 3  # so many peaks may outshine all the beads
MIN_EMPTY_PIXELS = 200
HOT_RATIO = 3.0  # no PSF lights one pixel this much more, or less, than all those round it


@dataclass(eq=False)
class Source:
    """A peak of the mean plane, and where the table must be put to look like it."""

    pixel: np.ndarray  # x, y
    peak: float  # in the filtered mean plane
    shift_px: np.ndarray = field(default_factory=lambda: np.zeros(2))  # x, y from that pixel's centre
    height_nm: float = 0.0  # above the median bead
    brightness: float = 0.0


@dataclass(eq=False)
class Bead:
    stack: int
    source: Source
    planes: np.ndarray  # (planes, size, size), by rising z
    share: np.ndarray  # (size, size): how far each pixel is this bead's own, from 0 to 1
    neighbours: list[Source]
    background: float = 0.0


@dataclass(frozen=True)
class BeadWindows:
    beads: list[Bead]
    heights_nm: np.ndarray  # of each plane above the stack's lowest
    projection: np.ndarray  # the mean plane of the first stack
    left_out: Counter[str]


def radii(size: int, step_px: float = 1.0) -> np.ndarray:
    """Each entry's distance from the middle of a square, in pixels."""
    return np.hypot(*(np.indices((size, size)) - size // 2)) * step_px


def cut_windows(stacks: Sequence[Frames], n_planes: int, settings: BeadSettings) -> BeadWindows:
    pixel_nm, binning = settings.pixel_size_nm, -(-n_planes // MAX_PLANES)
    reach = int(np.clip(round(REACH_NM / pixel_nm), MIN_REACH_PX, MAX_REACH_PX))
    projections = [mean_plane(stack) for stack in stacks]
    scale_px = _choose_scale(projections, pixel_nm)
    beads: list[Bead] = []
    left_out: Counter[str] = Counter()
    for index, (stack, projection) in enumerate(zip(stacks, projections, strict=True)):
        sources, reasons = _sources(projection, scale_px, pixel_nm)
        left_out.update(reason for reason in reasons if reason)
        share = -(-(MAX_BEADS - len(beads)) // (len(stacks) - index))
        wanted = min(share, max(int(MAX_VALUES / stack.n_frames / (2 * reach + 1) ** 2), FEW_BEADS))
        chosen = _most_typical([source for source, reason in zip(sources, reasons, strict=True) if not reason], wanted)
        if not chosen:
            continue
        windows = cut_out(stack, np.array([source.pixel for source in chosen]), reach)
        saturated = are_saturated(windows)
        left_out["saturated"] += int(saturated.sum())
        windows -= _background_changes(stack, sources, reach)[:, None, None]
        for i in np.flatnonzero(~saturated):
            frames = windows[i, ::-1] if settings.flip_z else windows[i]
            beads.append(_bead(index, chosen[i], _binned(frames, binning * settings.frames_per_plane), sources))
    _trim(beads)
    heights_nm = _binned(np.arange(n_planes) * float(settings.z_step_nm), binning)
    return BeadWindows(beads, heights_nm, projections[0], +left_out)


def _most_typical(sources: list[Source], count: int) -> list[Source]:
    """From sources in order of brightness, those in the middle: the brightest are clumps or saturated."""
    return sources[max(len(sources) - count, 0) // 2 :][:count]


def _background_changes(stack: Frames, sources: list[Source], reach: int) -> np.ndarray:
    """How each frame's level differs from the usual one, where the frame has enough pixels far from every bead."""
    empty = np.ones(stack.shape, bool)
    empty[[source.pixel[1] for source in sources], [source.pixel[0] for source in sources]] = False
    distances = ndimage.distance_transform_edt(empty)
    farthest = np.quantile(distances, max(1 - 2 * MIN_EMPTY_PIXELS / distances.size, 0))
    empty = distances > np.clip(farthest, 2 / 3 * reach, reach)
    if empty.sum() < MIN_EMPTY_PIXELS:
        return np.zeros(stack.n_frames)
    halves = np.concatenate(
        [
            np.column_stack([pixels[:, first::2].mean(1, dtype=float) for first in (0, 1)])
            for pixels in (frames[:, empty] for frames in batches(stack))
        ]
    )
    changes, noise = halves.mean(1) - np.median(halves), np.diff(halves)[:, 0] / 2
    return changes * max(1 - 2 * noise.var() / (changes.var() + 1e-300), 0)  # nothing, unless they exceed the noise


def _binned(values: np.ndarray, count: int) -> np.ndarray:
    return values[: len(values) // count * count].reshape(-1, count, *values.shape[1:]).mean(1)


def _choose_scale(projections: list[np.ndarray], pixel_nm: float) -> float:
    """The finest blur that makes one peak of each bead. Under a finer one, a bead's lobes crowd each other."""
    scales_px = np.maximum(np.array(SCALES_NM) / pixel_nm, 1)
    isolated = np.array(
        [sum(_sources(image, scale, pixel_nm)[1].count("") for image in projections) for scale in scales_px]
    )
    return float(scales_px[np.argmax(2 * isolated > isolated.max())])


def _sources(projection: np.ndarray, scale_px: float, pixel_nm: float) -> tuple[list[Source], list[str]]:
    """The peaks, highest first, and for each why it cannot serve; "" if it can."""
    xy, peaks = find_peaks(projection, scale_px)
    real = _stand_out(xy, peaks, REACH_NM / pixel_nm)
    xy, peaks = xy[real], peaks[real]
    crowded = are_crowded(xy, peaks, max(MIN_DISTANCE_NM / pixel_nm, MIN_REACH_PX, 4 * scale_px))
    margin_px = np.minimum(xy, np.array(projection.shape[::-1]) - 1 - xy).min(1)
    at_edge = margin_px < max(MIN_EDGE_NM / pixel_nm, 2 * scale_px)
    reasons = np.where(crowded, "close to another", np.where(at_edge, "at the edge", ""))
    return [Source(*pair) for pair in zip(xy, peaks, strict=True)], reasons.tolist()


def _stand_out(xy: np.ndarray, peaks: np.ndarray, reach_px: float) -> np.ndarray:
    """Leaves out the faint peaks that rings, side lobes and dirt make. `peaks` are in falling order."""
    real = np.ones(len(peaks), bool)
    if not len(peaks):
        return real
    higher, lower = KDTree(xy).query_pairs(reach_px, output_type="ndarray").T
    real[lower[peaks[lower] < FAINT_NEIGHBOUR * peaks[higher]]] = False
    typical = peaks[np.searchsorted(np.cumsum(peaks), 0.6 * peaks.sum())]  # by light, so faint ones do not count
    if real.sum() > MAX_AGGREGATES:
        typical = min(typical, peaks[real][MAX_AGGREGATES])
    return real & (peaks > FAINT_NEIGHBOUR * typical)


def _bead(stack: int, source: Source, planes: np.ndarray, sources: list[Source]) -> Bead:
    size = planes.shape[1]
    inside = np.isfinite(planes[0])
    planes = np.where(inside, planes, np.median(planes[:, inside])).astype(np.float32)
    distances = np.hypot(*np.array([other.pixel - source.pixel for other in sources]).T)
    near = [sources[i] for i in np.argsort(distances)[1 : MAX_NEIGHBOURS + 1] if distances[i] < size]
    y, x = np.indices((size, size)) - size // 2
    claims = [
        other.peak / (1.0 + (x - dx) ** 2 + (y - dy) ** 2) ** 3
        for other in (source, *near)
        for dx, dy in [other.pixel - source.pixel]
    ]
    share = inside * ~_faulty_pixels(planes.mean(0)) * claims[0] / np.sum(claims, 0)
    return Bead(stack, source, planes, share.astype(np.float32), near)


def _faulty_pixels(image: np.ndarray) -> np.ndarray:
    """Hot and dead ones."""
    light, noise = image - np.quantile(image, 0.1), 8 * robust_std(np.diff(image))
    highest = ndimage.maximum_filter(light, footprint=radii(3) > 0, mode="mirror")
    lowest = ndimage.minimum_filter(light, footprint=radii(3) > 0, mode="mirror")
    return (light > HOT_RATIO * np.maximum(highest, 0) + noise) | (light < lowest / HOT_RATIO - noise)


def _trim(beads: list[Bead]) -> None:
    """Shrink the windows to where the image's edge and the neighbours leave enough of them."""
    if not beads:
        return
    cover = np.mean([bead.share for bead in beads], 0)
    full = len(cover) // 2
    rings = ndimage.mean(cover, radii(len(cover)).round().astype(int), np.arange(full + 1))
    spare = full - max(int(np.flatnonzero(rings >= min(MIN_COVER, rings.max()))[-1]), MIN_REACH_PX)
    keep = slice(spare, len(cover) - spare)
    for bead in beads:
        bead.planes, bead.share = np.ascontiguousarray(bead.planes[:, keep, keep]), bead.share[keep, keep]
