"""The quality report: which figures, plots and words go on the page."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...io.output import atomic_path, check_output
from .. import plots
from ..drift import Drift
from ..points import depths_nm, significant
from ..rendering import draw
from ..settings import RenderSettings
from .page import Page, Panel, Tile
from .quality import History, Quality, median

PICTURE_SIDE = 1600
_HIDDEN = ("identity", "sources", "warnings", "format", "step_outputs")  # of `run`: shown elsewhere, or for programs


def write_report(
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    title: str = "Localizations",
    record: Mapping[str, Any] | None = None,
    drift: Drift | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write one self-contained HTML page, and return its warnings.

    `record` is a run record or any mapping of settings to show. `drift` is what has been taken out of `table`.
    """
    check_output(path, overwrite=overwrite)
    history = History(record, drift.trace if drift else None, warnings=drift.warnings if drift else ())
    return write_page(table, Path(path), title, history)


def write_page(table: pd.DataFrame, path: Path, title: str, history: History) -> list[str]:
    with ThreadPoolExecutor(1) as beside:  # the two longest jobs, and both release the GIL
        picture = beside.submit(_picture, table.copy(deep=False))
        quality = Quality(table, history)
    page = Page(
        title=title,
        warnings=quality.warnings(),
        tiles=list(_tiles(quality)),
        picture=picture.result(),
        panels=[*_trust_panels(quality), *_column_panels(quality)] if len(table) else [],
        steps=list(history.steps),
        tables=_record_tables(history),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page.html(), encoding="utf-8", errors="replace")
    return page.warnings


def _tiles(quality: Quality) -> Iterator[Tile]:
    unit, frames = quality.unit.name, quality.frames
    note = "" if frames is None else f"frames {frames.min():,} to {frames.max():,}"
    yield Tile("Linked blinks" if quality.linked else "Localizations", f"{len(quality.table):,}", note)
    if quality.photons is not None:
        estimated = quality.history.run.get("photon_counts") == "estimated"
        note = "median; estimated without camera values" if estimated else "median"
        yield Tile("Photons", significant(median(quality.photons)), note)
    if quality.uncertainty is not None:
        yield Tile("Uncertainty", f"{significant(median(quality.uncertainty))} {unit}", "median, as the table states")
    nena, frc, drift = quality.nena, quality.frc, quality.drift
    yield Tile("Precision", f"{significant(nena.precision)} {unit}" if nena else None, "NeNA, in one frame")
    yield Tile("Resolution", f"{significant(frc.resolution)} {unit}" if frc else None, "FRC at 1/7")
    extent = f"{significant(max(drift.extent()[:2]))} {unit}" if drift else None
    yield Tile("Drift" if quality.history.removed_drift is None else "Drift left", extent, "range in x or y")


def _picture(table: pd.DataFrame) -> Panel:
    picture = draw(table, RenderSettings(), default_side=PICTURE_SIDE)
    buffer = io.BytesIO()
    picture.to_image().save(buffer, format="PNG")
    caption = f"Gaussians on pixels of {picture.pixel:g} {picture.unit}."
    if picture.depth_nm is not None:
        caption += " Colour shows the mean z."
    if picture.n_drawn < len(table):
        caption += f" Rows far outside the rest, or with no position, are not drawn: {len(table) - picture.n_drawn:,}."
    return Panel("Picture", caption, buffer.getvalue())


def _trust_panels(quality: Quality) -> Iterator[Panel]:
    removed = quality.history.removed_drift
    if removed is not None:
        yield Panel("Drift removed", "The shift that has been taken out of the table.", plots.drift_trace(removed))
    title = "Drift" if removed is None else "Drift left"
    if quality.drift:
        caption = f"Still in the table: {quality.drift.summary()}."
        yield Panel(title, caption, plots.drift_trace(quality.drift.trace))
    else:
        yield Panel(title, quality.drift_problem)

    if quality.nena:
        caption = f"How far one emitter's position scatters from frame to frame, from {quality.nena.n_pairs:,} pairs."
        yield Panel("NeNA precision", caption, plots.nena_fit(quality.nena))
    elif quality.linked:
        yield Panel("NeNA precision", "NeNA needs the table as it was before linking.")
    else:
        yield Panel("NeNA precision", "Too few emitters are seen in two consecutive frames.")

    if quality.frc:
        caption = "The finest lateral detail that two halves of the movie share. Emitters that return flatter it."
        yield Panel("FRC resolution", caption, plots.frc_curve(quality.frc))
    else:
        yield Panel("FRC resolution", "Two halves of the table share too little structure.")


def _column_panels(quality: Quality) -> Iterator[Panel]:
    unit = quality.unit.name
    if quality.frames is not None:
        caption = "A steady fall is bleaching. A sudden one may be lost focus or light."
        yield Panel("Counts over time", caption, plots.counts_over_time(*quality.rate()))
    widths = {"width": quality.finite(f"sigma [{unit}]")}
    if widths["width"] is None or f"sigma2 [{unit}]" in quality.table:
        widths = {name: quality.finite(f"{name} [{unit}]") for name in ("sigma1", "sigma2")}
    z = None if depths_nm(quality.table) is None else quality.finite("z [nm]")
    per = "blink" if quality.linked else "frame"  # linking adds both up
    yield from _histogram("Photons", f"photons in a {per}", {"photons": quality.photons})
    yield from _histogram("Widths", f"standard deviation of the spot ({unit})", widths)
    yield from _histogram("Uncertainty", f"lateral uncertainty ({unit})", {"lateral": quality.uncertainty})
    yield from _histogram(
        "Background", f"photons per pixel in a {per}", {"background": quality.finite("offset [photon]")}
    )
    yield from _histogram("Depth", "z (nm)", {"z": z})
    yield from _histogram("Uncertainty in z", "axial uncertainty (nm)", {"z": quality.finite("uncertainty_z [nm]")})


def _histogram(title: str, label: str, series: dict[str, np.ndarray | None]) -> Iterator[Panel]:
    present = {name: values for name, values in series.items() if values is not None}
    if present:
        medians = " and ".join(significant(median(values)) for values in present.values())
        yield Panel(title, f"Median {medians}.", plots.histogram(present, label))


def _record_tables(history: History) -> dict[str, list[tuple[str, ...]]]:
    """The record is taken as any mapping, so that one from another version, or a plain config, shows too."""
    if not history.record:
        return {}
    sources = history.run.get("sources")
    sources = sources if isinstance(sources, Mapping) else {}
    given = {key: value for key, value in history.record.items() if key != "run"}
    settings = [
        (name, "not given" if value is None else _text(value), _text(sources.get(name, "")))
        for name, value in _flat(given)
        if value not in (None, []) or sources.get(name, "default") != "default"
    ]
    found = _flat({key: value for key, value in history.run.items() if key not in _HIDDEN})
    tables: dict[str, list[tuple[str, ...]]] = {
        "Settings": [*settings],
        "Found during the run": [(name, _text(value)) for name, value in found],
    }
    return {title: rows for title, rows in tables.items() if rows}


def _flat(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}: ")
        else:
            yield f"{prefix}{key}", value


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = ((key, _text(item)) for key, item in value.items() if item is not None)
        return ", ".join(f"{key} ({text})" if text else str(key) for key, text in parts)
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else "none" if value is None else str(value)
