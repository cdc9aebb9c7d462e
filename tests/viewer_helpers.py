"""A movie whose few spots lie at known places, far apart and somewhere else in each frame."""

import numpy as np
import tifffile
from fitting_helpers import spots_image
from pipeline_helpers import adcg

SHAPE, FRAMES, PIXEL_NM = (40, 64), 24, 130
ROI = "22,6,40,30"  # holds the last two spots of each frame


def true_places(frame):
    """(y, x) in pixels from the outer corner, in a frame that counts from 0."""
    return np.array([(8, 8), (14, 30), (27, 52)]) + np.random.default_rng(frame).uniform(-2, 2, (3, 2))


def fitted(folder, *flags):
    """Writes the movie into `folder` and localizes it. Returns the table's path."""
    light = [spots_image(SHAPE, *true_places(frame).T[::-1], [20_000] * 3, 1.2) for frame in range(FRAMES)]
    counts = np.random.default_rng(0).poisson(np.array(light) + 10) + 100
    tifffile.imwrite(folder / "cell.tif", counts.astype(np.uint16))
    adcg("localize", folder / "cell.tif", "--pixel-size", PIXEL_NM, "--workers", 1, *flags)
    return folder / "cell.locs.csv"
