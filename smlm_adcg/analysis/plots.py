"""The small plots of the report and of a drift trace. No text from a user's file is drawn in them."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .points import significant, thinned

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#555555"  # told apart with any colour vision
SIZE_INCHES = (4.4, 2.9)
LEAST_DRIFT_AXIS = {"nm": 5.0, "px": 0.05}


def histogram(series: dict[str, np.ndarray], label: str) -> bytes:
    """Each series holds finite values, and at least one."""
    axes = _axes(label, "rows")
    low, high = np.quantile(np.concatenate([thinned(values) for values in series.values()]), [0.002, 0.995])
    pad = 0.05 * (high - low) if high - low > 1e-6 * abs(high) else max(0.1 * abs(high), 0.5)
    for (name, values), colour in zip(series.items(), (BLUE, ORANGE), strict=False):
        counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 9, 70)), (low - pad, high + pad))
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.85 if len(series) == 1 else 0.55, label=name)
    if len(series) > 1:
        axes.legend(frameon=False)
    return _png(axes)


def counts_over_time(rate: np.ndarray, edges: np.ndarray, counted: str) -> bytes:
    axes = _axes("frame", f"{counted} per frame")
    axes.stairs(rate, edges, fill=True, color=BLUE, alpha=0.85)
    return _png(axes)


def drift_trace(trace: pd.DataFrame, size_inches: tuple[float, float] = SIZE_INCHES) -> bytes:
    unit = "nm" if "x [nm]" in trace else "px"
    axes = _axes("frame", f"drift ({unit})", size_inches)
    shown = trace.iloc[:: len(trace) // 20_000 + 1]
    lines = []
    for name, colour in ((f"x [{unit}]", BLUE), (f"y [{unit}]", ORANGE), ("z [nm]", GREEN)):
        if name in trace:
            place = axes if name.endswith(f"[{unit}]") else axes.twinx()
            if place is not axes:
                place.set_ylabel("z drift (nm)")
            lines += place.plot(shown["frame"], shown[name], color=colour, label=name[0])
            least = LEAST_DRIFT_AXIS[name[-3:-1]]  # or a trace of next to nothing would fill the plot
            place.update_datalim([(shown["frame"].iloc[0], -least), (shown["frame"].iloc[0], least)])
    axes.legend(handles=lines, frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return _png(axes)


def nena_fit(
    distance: np.ndarray, counts: np.ndarray, fitted: np.ndarray, precision: float, unit: str, partners: str
) -> bytes:
    axes = _axes(f"distance to {partners} ({unit})", "pairs")
    axes.bar(distance, counts, 2 * distance[0], color=BLUE, alpha=0.85)
    axes.plot(distance, fitted, color=ORANGE, label=f"σ = {significant(precision)} {unit}")
    axes.legend(frameon=False)
    return _png(axes)


def frc_curve(frequency: np.ndarray, correlation: np.ndarray, resolution: float, unit: str) -> bytes:
    scale, per = (1000, "µm") if unit == "nm" else (1, "px")
    axes = _axes(f"spatial frequency (1/{per})", "correlation")
    shown = frequency < 2.5 / resolution
    axes.plot(scale * frequency[shown], correlation[shown], color=BLUE)
    axes.axhline(1 / 7, color=GREY, linestyle=":", label="1/7")
    label = f"{significant(resolution)} {unit}"
    axes.plot(scale / resolution, 1 / 7, "o", color=ORANGE, label=label)
    axes.legend(frameon=False)
    return _png(axes)


def _axes(x_label: str, y_label: str, size_inches: tuple[float, float] = SIZE_INCHES) -> Axes:
    axes = Figure(figsize=size_inches, layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=6)
    return axes


def _png(axes: Axes) -> bytes:
    buffer = io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()
