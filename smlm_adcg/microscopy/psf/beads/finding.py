"""Finds the isolated beads of a z stack and cuts each one out."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...camera.frames import Frames, batches
from ...camera.maps import robust_std

SPOT_NM = 150.0  # the scale at which beads are sought
REACH_NM = 1500.0  # half the window: a bead 750 nm out of focus is about this wide
MIN_REACH_PX, MAX_REACH_PX = 7, 30
DETECTION_DEVIATIONS = 8.0
FAINT_NEIGHBOUR = 0.1  # a neighbour below this share of a bead's height does not spoil it
SATURATED_PIXELS = 4  # noise does not give this many pixels the same highest value
MAX_BEADS = 100  # per stack, brightest first; more would add time and no accuracy


@dataclass(frozen=True)
class FoundBeads:
    projection: np.ndarray  # the mean of all planes
    xy: np.ndarray  # (beads, 2): the pixel at the centre of each window
    windows: np.ndarray  # (beads, planes, size, size), NaN outside the image
    left_out: Counter[str]


def find_beads(stack: Frames, pixel_size_nm: float, frames_per_plane: int) -> FoundBeads:
    """Read the stack twice, a few frames at a time: once to find the beads, once to cut them out."""
    reach = int(np.clip(round(REACH_NM / pixel_size_nm), MIN_REACH_PX, MAX_REACH_PX))
    projection = mean_plane(stack)
    xy, heights = find_peaks(projection, float(np.clip(SPOT_NM / pixel_size_nm, 1, 4)))
    crowded = are_crowded(xy, heights, 1.2 * reach)
    at_edge = ~crowded & (np.minimum(xy, np.array(stack.shape[::-1]) - 1 - xy).min(1) < reach // 2)
    xy = xy[~crowded & ~at_edge][:MAX_BEADS]
    windows = cut_out(stack, xy, reach)
    saturated = are_saturated(windows)
    planes = windows.reshape(len(xy), stack.n_frames // frames_per_plane, frames_per_plane, *windows.shape[2:]).mean(2)
    reasons = {"close to another": crowded, "at the edge": at_edge, "saturated": saturated}
    left_out = +Counter({reason: int(mask.sum()) for reason, mask in reasons.items()})
    return FoundBeads(projection, xy[~saturated], planes[~saturated], left_out)


def mean_plane(stack: Frames) -> np.ndarray:
    return sum((frames.sum(0, dtype=float) for frames in batches(stack)), np.zeros(stack.shape)) / stack.n_frames


def find_peaks(image: np.ndarray, scale_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions and heights of the spots that stand clear of the noise, highest first."""
    cleaned = ndimage.median_filter(image, 3)  # takes out hot pixels
    smooth = ndimage.gaussian_filter(cleaned, scale_px)
    response = smooth - ndimage.gaussian_filter(cleaned, 3 * scale_px)
    # The noise comes from second differences, which beads that fill a small image do not inflate.
    noise = robust_std(np.diff(np.diff(image, axis=0), axis=1)) / 2 / (2 * np.sqrt(np.pi) * scale_px)
    threshold = max(DETECTION_DEVIATIONS * noise, 1e-3 * response.max(), 1e-6 * np.abs(image).max())
    tops, count = ndimage.label((response == ndimage.maximum_filter(response, 3)) & (response > threshold))
    yx = np.array(ndimage.maximum_position(response, tops, range(1, count + 1)), int).reshape(-1, 2)
    heights = response[yx[:, 0], yx[:, 1]]
    order = np.argsort(-heights, kind="stable")
    return yx[order, ::-1], heights[order]


def are_crowded(xy: np.ndarray, heights: np.ndarray, distance_px: float) -> np.ndarray:
    crowded = np.zeros(len(xy), bool)
    pairs = KDTree(xy).query_pairs(distance_px, output_type="ndarray")
    for bead, neighbour in (pairs.T, pairs.T[::-1]):
        crowded[bead[heights[neighbour] > FAINT_NEIGHBOUR * heights[bead]]] = True
    return crowded


def cut_out(stack: Frames, xy: np.ndarray, reach: int) -> np.ndarray:
    height, width = stack.shape
    steps = np.arange(-reach, reach + 1)
    rows, columns = (xy[:, 1, None] + steps)[:, :, None], (xy[:, 0, None] + steps)[:, None, :]
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    windows, start = np.empty((len(xy), stack.n_frames, len(steps), len(steps)), np.float32), 0
    for frames in batches(stack):
        cuts = frames[:, rows.clip(0, height - 1), columns.clip(0, width - 1)]
        windows[:, start : start + len(frames)] = np.where(inside, cuts, np.nan).swapaxes(0, 1)
        start += len(frames)
    return windows


def are_saturated(windows: np.ndarray) -> np.ndarray:
    """A clipped bead holds the stack's highest value many times, in more than one place."""
    if not len(windows):
        return np.zeros(0, bool)
    at_top = windows == np.nanmax(windows)
    return (at_top.sum((1, 2, 3)) > SATURATED_PIXELS) & (at_top.any(1).sum((1, 2)) > 1)
