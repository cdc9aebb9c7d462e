"""The paper's figure for these problems: a held-out score against the iteration, for the three variants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..io.figures import save_figure

_LINES = {"adcg": ("ADCG", "o-"), "cgm": ("CGM-M", "s-."), "gf": ("GF", "^:")}


def save_curves(
    curves: Mapping[str, Sequence[float]],
    path: Path,
    *,
    title: str,
    label: str,
    limits: tuple[float, float] | None = None,
    reference: float | None = None,
) -> None:
    """`curves` maps each method to its score after iterations 1, 2 and so on."""
    # Only --plot needs matplotlib, whose import takes as long as a small fit.
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes = figure.subplots()
    for method, scores in curves.items():
        name, style = _LINES[method]
        axes.plot(range(1, len(scores) + 1), scores, style, label=name, markersize=4)
    if reference is not None:
        axes.axhline(reference, color="gray", linewidth=1, label=f"reference, {reference:g}")
    axes.set(xlabel="Iteration", ylabel=label, ylim=limits)
    axes.set_title(title, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    save_figure(figure, path, dpi=150)
