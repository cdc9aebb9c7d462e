"""The picture by which a bead calibration is judged."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from .astigmatic import BeadCalibration
from .readback import BACKGROUND, PHOTONS, precision_nm
from .spline import SplineCalibration

SECTIONS = 7


def plot_calibration(result: BeadCalibration | SplineCalibration) -> Figure:
    return _plot_spline(result) if isinstance(result, SplineCalibration) else _plot_astigmatic(result)


def _plot_spline(result: SplineCalibration) -> Figure:
    figure = Figure(figsize=(12, 9), layout="constrained")
    rows = figure.add_gridspec(3, 1, height_ratios=(2.6, 3, 4))
    top, middle, bottom = (figure.add_subfigure(rows[index]) for index in range(3))
    psf, pixel_nm = result.psf, result.settings.pixel_size_nm
    edge_um = (psf.reach_px + 0.25) * pixel_nm / 1000
    planes = np.linspace(0, len(psf.z_nm) - 1, SECTIONS).round().astype(int)
    for axes, plane in zip(top.subplots(1, SECTIONS, sharey=True), planes, strict=True):
        axes.imshow(
            psf.samples[plane], cmap="magma", norm=PowerNorm(0.5), extent=(-edge_um, edge_um, edge_um, -edge_um)
        )
        axes.set(title=f"z = {psf.z_nm[plane]:.0f} nm", xlabel="x [µm]", ylabel="" if plane else "y [µm]")
    *sides, beads = middle.subplots(1, 3)
    for axes, name, axis in zip(sides, "xy", (1, 2), strict=True):
        extent = (*psf.z_range_nm, edge_um, -edge_um)
        axes.imshow(psf.samples.max(axis).T, cmap="magma", norm=PowerNorm(0.5), extent=extent, aspect="auto")
        axes.set(title=f"Brightest value at each {name} and z", xlabel="z [nm]", ylabel=f"{name} [µm]")
    _draw_beads(beads, result)
    errors, bounds = bottom.subplots(1, 2)
    errors.plot(result.z_nm, result.z_errors_nm, ".", color="0.3", markersize=2)
    errors.axhline(0, color="black", linewidth=0.6)
    source = "beads left out of the table" if result.n_beads > 1 else "the one bead"
    title = f"z of {source}, minus the stage's (median {result.median_z_error_nm:.1f} nm)"
    errors.set(title=title, xlabel="z [nm]", ylabel="error [nm]")
    bound_nm = precision_nm(psf, pixel_nm)
    bounds.plot(psf.z_nm, bound_nm, label=list("xyz"))
    bounds.set(title=f"Cramér-Rao bound: {PHOTONS:,.0f} photons over {BACKGROUND:.0f} per pixel", xlabel="z [nm]")
    bounds.set(ylabel="standard deviation [nm]", ylim=(0, min(1.05 * bound_nm.max(), 4 * np.median(bound_nm[:, 2]))))
    bounds.legend()
    return figure


def _plot_astigmatic(result: BeadCalibration) -> Figure:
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
    _draw_beads(beads, result)
    return figure


def _draw_curves(axes: Axes, result: BeadCalibration, first: int, title: str, label: str) -> None:
    z_nm = np.linspace(*result.psf.z_range_nm, 300)
    curves, pixel_nm = result.psf.shape_at(z_nm), result.psf.pixel_size_nm
    for index, (name, colour) in enumerate((("x", "tab:blue"), ("y", "tab:orange")), first):
        axes.plot(result.z_nm, result.tracks[..., index].T * pixel_nm, ".", color=colour, markersize=2, alpha=0.35)
        axes.plot(z_nm, curves[index] * pixel_nm, color=colour, label=name)
    axes.set(title=title, ylabel=label)
    axes.legend()


def _draw_beads(axes: Axes, result: BeadCalibration | SplineCalibration) -> None:
    axes.imshow(result.projection, cmap="gray", norm=PowerNorm(0.5))
    axes.scatter(result.xy[:, 0], result.xy[:, 1], s=250, facecolors="none", edgecolors="gold")
    axes.set(title=f"Mean of the first stack: {len(result.xy)} beads used", xlabel="x [px]", ylabel="y [px]")
