"""The picture by which a bead calibration is judged."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from .astigmatic import BeadCalibration


def plot_calibration(result: BeadCalibration) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    (widths, shifts), (errors, beads) = figure.subplots(2, 2)
    _draw_curves(widths, result, 0, "Widths: each bead (dots) and the fit", "σ [nm]")
    _draw_curves(shifts, result, 2, "Lateral shift", "shift [nm]")
    errors.plot(result.z_nm, result.z_errors_nm().T, ".", color="0.3", markersize=2)
    errors.axhline(0, color="black", linewidth=0.6)
    median = result.describe()["median_z_error_nm"]
    errors.set(title=f"z from the widths, minus the stage's (median {median:g} nm)", ylabel="error [nm]")
    for axes in (widths, shifts, errors):
        for outside in zip(result.z_nm[[0, -1]], result.psf.z_range_nm, strict=True):
            axes.axvspan(*outside, color="0.92", linewidth=0, zorder=0)
        axes.set(xlabel="z [nm] (grey: not usable)", xlim=result.z_nm[[0, -1]])
    beads.imshow(result.projection, cmap="gray", norm=PowerNorm(0.5))
    beads.scatter(*result.xy.T, s=250, facecolors="none", edgecolors="gold")
    beads.set(title=f"Mean of the first stack: {len(result.xy)} beads used", xlabel="x [px]", ylabel="y [px]")
    return figure


def _draw_curves(axes: Axes, result: BeadCalibration, first: int, title: str, label: str) -> None:
    z_nm = np.linspace(*result.psf.z_range_nm, 300)
    curves, pixel_nm = result.psf.shape_at(z_nm), result.psf.pixel_size_nm
    for index, (name, colour) in enumerate((("x", "tab:blue"), ("y", "tab:orange")), first):
        axes.plot(result.z_nm, result.tracks[..., index].T * pixel_nm, ".", color=colour, markersize=2, alpha=0.35)
        axes.plot(z_nm, curves[index] * pixel_nm, color=colour, label=name)
    axes.set(title=title, ylabel=label)
    axes.legend()
