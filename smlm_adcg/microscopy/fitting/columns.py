"""From rows in counts to a table's columns in photons."""

from __future__ import annotations

import numpy as np

from ..calibration.calibrate import Calibration
from ..rows import Rows, join_rows, take_rows
from ..settings import BASELINE_METHODS


def _inside(rows: Rows, shape: tuple[int, int]) -> Rows:
    """Sources that have a place in the frame. One that lies outside by less than its uncertainty is put on the edge."""
    keep = np.isfinite(rows["variance"]["x"] + rows["variance"]["y"] + rows["variance"]["s"])
    for axis, side in zip("yx", shape, strict=True):
        position = rows["spot"][axis]
        edge = np.clip(position, 1e-3, side - 1e-3)
        keep &= (position - edge) ** 2 <= np.minimum(rows["variance"][axis], 0.25)
        position[:] = edge
    return take_rows(rows, keep)


def columns(rows: Rows, calibration: Calibration, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """Of the sources that are reported."""
    camera, psf = calibration.camera, calibration.spots.psf
    rows = _inside(take_rows(rows, psf.is_emitter(rows)), shape)
    spot, variance, quality = rows["spot"], rows["variance"], rows["quality"]
    photons_per_count = calibration.photons_per_count
    dark_counts = (calibration.dark_level + camera.intercept / camera.slope) / camera.slope
    result = {"frame": rows["frame"].copy(), "x_px": spot["x"].copy(), "y_px": spot["y"].copy(), **psf.columns(rows)}
    result["photons"] = spot["w"] * psf.light * photons_per_count
    result["background"] = np.maximum(rows["background"] - dark_counts * rows["detections"], 0.0) * photons_per_count
    result["residual_std"], result["chi2"] = quality["scatter"] * photons_per_count, quality["chi2"].copy()
    result["uncertainty_px"] = np.sqrt(0.5 * (variance["x"] + variance["y"]) + rows["doubt"])
    for axis in "xy":
        square = quality[f"square_width_{axis}"] + quality[2 * axis] - 1 / 12  # a pixel's own width adds 1 / 12
        result[f"sigma_{axis}_px"] = np.sqrt(np.maximum(square, 0.01))
    if calibration.settings.blinks:
        result["detections"] = rows["detections"].copy()
    if calibration.settings.method not in BASELINE_METHODS:
        result["evidence"] = rows["evidence"].copy()
    return result


def column_names(calibration: Calibration) -> list[str]:
    return list(columns(join_rows([]), calibration, (1, 1)))


def join_columns(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """It empties the parts as it goes, to spare memory."""
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def by_frame(table: dict[str, np.ndarray], frame_column: str) -> dict[str, np.ndarray]:
    order = np.argsort(table[frame_column], kind="stable")
    return {name: column[order] for name, column in table.items()}
