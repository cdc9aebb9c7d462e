"""The demo's picture: one raw frame, the mean of all frames, and the localizations."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from smlm_adcg.analysis import render
from smlm_adcg.io.movies import open_movie
from smlm_adcg.io.output import atomic_path
from smlm_adcg.io.tables import read_table
from smlm_adcg.io.tables.columns import FRAME, X, Y

_PANEL_PX = 640
_GAP_PX = 8
_TITLE_PX = 52
_DPI = 100
_BAR_NM = 1000
_FRAMES_AT_ONCE = 1000


def save_picture(movie_path: Path, table_path: Path, path: Path) -> None:
    table = read_table(table_path)
    with open_movie(movie_path) as movie:
        assert movie.pixel_size_nm is not None
        n_frames, side_nm = movie.n_frames, movie.shape[1] * movie.pixel_size_nm
        first = movie.read(0, 1)[0]
        total = np.zeros(movie.shape)
        for start in range(0, n_frames, _FRAMES_AT_ONCE):
            total += movie.read(start, min(start + _FRAMES_AT_ONCE, n_frames)).sum(axis=0)
    resolved = render(table, pixel_nm=side_nm / _PANEL_PX, region_nm=(0, 0, side_nm, side_nm)).to_image(labels=False)

    figure = Figure(((3 * _PANEL_PX + 2 * _GAP_PX) / _DPI, (_PANEL_PX + _TITLE_PX) / _DPI), _DPI, facecolor="#1c1c1c")
    titles = (
        "One raw frame, with the molecules found",
        f"All {n_frames:,} raw frames, averaged",
        f"Resolved: {len(table):,} localizations",
    )
    panels = [_panel(figure, index, title) for index, title in enumerate(titles)]
    extent = (0, side_nm, side_nm, 0)
    for axes, image in zip(panels, (first, total), strict=False):
        axes.imshow(image, cmap="gray", norm=PowerNorm(0.7), extent=extent, interpolation="nearest")
    panels[2].imshow(np.asarray(resolved), extent=extent, interpolation="nearest")
    found = table[table[FRAME] == 1]
    panels[0].plot(found[X], found[Y], "+", color="#ff7a1a", ms=11, mew=2, scalex=False, scaley=False)
    _scale_bar(panels[2], np.asarray(resolved), side_nm)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def _panel(figure: Figure, index: int, title: str) -> Axes:
    width, height = figure.bbox.size
    axes = figure.add_axes((index * (_PANEL_PX + _GAP_PX) / width, 0, _PANEL_PX / width, _PANEL_PX / height))
    axes.set_axis_off()
    axes.set_title(title, color="white", fontsize=18, pad=12)
    return axes


def _scale_bar(axes: Axes, image: np.ndarray, side_nm: float) -> None:
    """In the emptier of the two lower corners."""
    length, level = _BAR_NM / side_nm, 0.04
    corners = np.array_split(image[-_PANEL_PX // 8 :], 4, axis=1)
    left = level if corners[0].sum() <= corners[-1].sum() else 1 - level - length
    right = left + length
    axes.plot([left, right], [level, level], color="white", lw=4, solid_capstyle="butt", transform=axes.transAxes)
    label = f"{_BAR_NM / 1000:g} µm"
    axes.text((left + right) / 2, level + 0.02, label, color="white", size=16, ha="center", transform=axes.transAxes)
