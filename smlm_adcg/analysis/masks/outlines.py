"""A region as closed lines, in pixels from the outer corner of the first pixel of the image that it was drawn on."""

from __future__ import annotations

import numpy as np
from matplotlib.path import Path as Polygon

Outline = list[np.ndarray]  # rings of (x, y); a ring within another is a hole

_ELLIPSE_CORNERS = 360  # its chords then stray by 4e-5 of the radius


def ellipse(corners: np.ndarray) -> np.ndarray:
    """The ring that touches the sides of a box, which may be turned. Its four corners are given in order."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
    half_sides = np.array([corners[1] - corners[0], corners[3] - corners[0]]) / 2
    return corners.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ half_sides


def rows_inside(outline: Outline, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the points inside."""
    corners = np.concatenate(outline)
    (left, top), (right, bottom) = corners.min(axis=0), corners.max(axis=0)
    near = np.flatnonzero((x >= left) & (x <= right) & (y >= top) & (y <= bottom))
    points, inside = np.column_stack([x[near], y[near]]), np.zeros(len(near), bool)
    for ring in outline:
        inside ^= Polygon(ring).contains_points(points)
    return near[inside]
