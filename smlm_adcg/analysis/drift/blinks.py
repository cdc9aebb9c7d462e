"""One point for each blink of a table, since its sightings are not independent evidence."""

from __future__ import annotations

import numpy as np

from ..points import bounding_box, middle_frames, span
from ..tracking import AXIAL_RATIO, Radii, Sightings, find_emitters
from .trace import Events

MOST_GAP = 2  # dark frames within one blink
MOST_BLINKS = 1_500_000  # more add time, and nothing that can be seen


def blinks_of(seen: Sightings, defocus: np.ndarray | None, radius_nm: float) -> Events:
    """However long it lasts, and without strays far outside the rest. z is zero where the table has none."""
    blink, _ = find_emitters(seen, Radii(radius_nm, AXIAL_RATIO * radius_nm), MOST_GAP)
    total = np.bincount(blink, seen.weights)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(total)) * len(total) < MOST_BLINKS)
    frame, x, y, z, mean_defocus = (
        np.zeros(len(rows)) if values is None else np.bincount(blink, values * seen.weights)[rows] / total[rows]
        for values in (middle_frames(seen.frames, seen.durations), seen.x, seen.y, seen.z, defocus)
    )
    low, high = span(z)
    events = Events(frame.round(3), np.column_stack([x, y, z]), mean_defocus)
    events = events.select(bounding_box(x, y).holds(x, y) & (z >= low) & (z <= high))
    return events.select(np.argsort(events.frame, kind="stable"))
