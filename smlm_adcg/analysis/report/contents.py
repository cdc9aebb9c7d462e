"""The quality report: which figures, plots and words go on the page."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...io.output import atomic_path, check_output
from .. import plots
from ..drift import Drift
from ..points import depths_nm, median, significant
from ..provenance import Provenance, from_record
from .carried import plain_trace, removed_beads
from .page import Listing, Page, Panel, Tile
from .precision import Nena
from .quality import Quality
from .record import record_tables

MOST_BEADS_LISTED = 60
_BEAD_HEADINGS = {
    "frame": "first frame",
    "last_frame": "last frame",
    "detections": "frames lit",
    "photons_per_frame": "photons a frame",
}


def write_report(
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    title: str = "Localizations",
    record: Mapping[str, Any] | None = None,
    drift: Drift | None = None,
    provenance: Provenance | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write one self-contained HTML page, and return its warnings.

    `record` is a run record or any mapping of settings to show. `drift` is what has been taken out of `table`.
    `provenance`, from `read_with_provenance`, gives both for a table that a command wrote.
    """
    check_output(path, overwrite=overwrite)
    known = provenance or from_record(record)
    known = replace(known, record=record or known.record)
    if drift:
        known = known.after(warnings=drift.warnings, drift=plain_trace(drift.trace, known))
    return write_page(table, Path(path), title, known)


def write_page(table: pd.DataFrame, path: Path, title: str, known: Provenance) -> list[str]:
    quality = Quality(table, known)
    warnings = quality.warnings()
    page = Page(
        title=title,
        diagnosis=list(dict.fromkeys(known.run_warnings)),
        warnings=[warning for warning in warnings if warning not in known.run_warnings],
        tiles=list(_tiles(quality)),
        picture=_picture(quality),
        panels=[*_trust_panels(quality), *_column_panels(quality)] if len(table) else [],
        beads=_beads(quality),
        steps=list(known.steps),
        tables=record_tables(known),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page.html(), encoding="utf-8", errors="replace")
    return warnings


def _tiles(quality: Quality) -> Iterator[Tile]:
    unit, frames = quality.unit.name, quality.frames
    note = "" if frames is None else f"{'from ' * quality.linked}frames {frames.min():,} to {frames.max():,}"
    yield Tile("Blinks" if quality.linked else "Localizations", f"{len(quality.table):,}", note)
    if quality.photons is not None:
        estimated = quality.known.run.get("photon_counts") == "estimated"
        note = "median; estimated without camera values" if estimated else "median"
        yield Tile("Photons", significant(median(quality.photons)), note)
    if quality.uncertainty is not None:
        yield Tile("Uncertainty", f"{significant(median(quality.uncertainty))} {unit}", "median, as the table states")
    frc, drift, precisions = quality.frc, quality.drift, quality.precisions()
    for each in precisions:
        yield Tile(each.label, f"{significant(each.value)} {each.unit}", each.source)
    if not precisions:
        yield Tile("Precision", None, "no emitter is seen twice")
    note = "FRC at 1/7, without beads" if frc else quality.frc_problem.split(". ")[0].removesuffix(".")
    yield Tile("Resolution", f"{significant(frc.resolution)} {unit}" if frc else None, note)
    extent = f"{significant(max(drift.extent()[:2]))} {unit}" if drift else None
    yield Tile("Drift" if quality.removed_drift is None else "Drift left", extent, "range in x or y")


def _picture(quality: Quality) -> Panel:
    picture, table = quality.picture, quality.table
    buffer = io.BytesIO()
    picture.to_image().save(buffer, format="PNG")
    caption = f"Gaussians on pixels of {picture.pixel:g} {picture.unit}."
    if picture.depth_nm is not None:
        caption += " Colour shows the mean z."
    if picture.n_drawn < len(table):
        caption += f" Rows outside the field, or with no position, are not drawn: {len(table) - picture.n_drawn:,}."
    return Panel("Picture", caption, buffer.getvalue())


def _trust_panels(quality: Quality) -> Iterator[Panel]:
    removed = quality.removed_drift
    if removed is not None:
        yield Panel("Drift removed", "The shift that has been taken out of the table.", plots.drift_trace(removed))
    title = "Drift" if removed is None else "Drift left"
    if quality.drift:
        caption = f"Still in the table: {quality.drift.summary()}."
        yield Panel(title, caption, plots.drift_trace(quality.drift.trace))
    else:
        yield Panel(title, quality.drift_problem)

    if nena := quality.nena:
        caption = f"How far one molecule's position scatters from frame to frame, from {nena.n_pairs:,} pairs."
        yield Panel("NeNA precision", caption, _nena_plot(nena, "the next frame's points"))
    elif not quality.linked:
        yield Panel("NeNA precision", "Too few molecules are seen in two consecutive frames.")
    if quality.linked and (nena := quality.own_nena):
        caption = f"How far one molecule's position scatters from blink to blink, from {nena.n_pairs:,} pairs."
        yield Panel("Blink precision", caption, _nena_plot(nena, "later blinks"))
    elif quality.linked and not quality.precisions():
        caption = (
            "Each row is a whole blink, too few molecules blink again, and no record or history gives a precision."
        )
        yield Panel("NeNA precision", caption)

    if frc := quality.frc:
        caption = (
            f"The finest lateral detail that early and late parts of the movie share, from {frc.n_blinks:,} blinks "
            "without beads. A site that blinks all through the movie counts as structure."
        )
        yield Panel(
            "FRC resolution", caption, plots.frc_curve(frc.frequency, frc.correlation, frc.resolution, frc.unit)
        )
    else:
        yield Panel("FRC resolution", f"Withheld. {quality.frc_problem}")


def _nena_plot(nena: Nena, partners: str) -> bytes:
    return plots.nena_fit(nena.distance, nena.counts, nena.fitted, nena.precision, nena.unit, partners)


def _beads(quality: Quality) -> Listing:
    beads, note = removed_beads(quality.known), "Removed from the table, and listed as they were then."
    if quality.beads and quality.beads.found:
        beads, note = quality.beads.listing(quality.table), "In the picture, but left out of NeNA and FRC."
    if beads is None:
        return Listing("None found.", [], [])
    note += " Scatter is that of one row along an axis."
    note += f" The first {MOST_BEADS_LISTED} of {len(beads):,} are shown." * (len(beads) > MOST_BEADS_LISTED)
    headings = [_BEAD_HEADINGS.get(name, name) for name in beads.columns]
    rows = beads.iloc[:MOST_BEADS_LISTED].to_numpy(float)
    return Listing(note, headings, [[_cell(value) for value in row] for row in rows])


def _cell(value: float) -> str:
    return "" if not np.isfinite(value) else f"{value:,.0f}" if abs(value) >= 1000 else significant(value)


def _column_panels(quality: Quality) -> Iterator[Panel]:
    unit = quality.unit.name
    if quality.frames is not None:
        caption = "A steady fall is bleaching. A sudden one may be lost focus or light."
        yield Panel(
            "Counts over time",
            caption,
            plots.counts_over_time(*quality.rate(), "blinks" if quality.linked else "localizations"),
        )
    widths = {"width": quality.finite(f"sigma [{unit}]")}
    if widths["width"] is None or f"sigma2 [{unit}]" in quality.table:
        widths = {name: quality.finite(f"{name} [{unit}]") for name in ("sigma1", "sigma2")}
    if f"sigma_x [{unit}]" in quality.table:  # each spot's own, where the fit has used one width for all
        widths = {f"along {axis}": quality.finite(f"sigma_{axis} [{unit}]") for axis in "xy"}
    z = None if depths_nm(quality.table) is None else quality.finite("z [nm]")
    per = "blink" if quality.linked else "frame"  # linking adds both up
    yield from _histogram("Photons", f"photons in a {per}", {"photons": quality.photons})
    yield from _histogram("Widths", f"standard deviation of the spot ({unit})", widths)
    yield from _histogram("Uncertainty", f"lateral uncertainty ({unit})", {"lateral": quality.uncertainty})
    yield from _histogram(
        "Background", f"photons per pixel in a {per}", {"background": quality.finite("offset [photon]")}
    )
    yield from _histogram("Misfit", "chi2", {"chi2": quality.finite("chi2")})
    yield from _histogram("Depth", "z (nm)", {"z": z})
    yield from _histogram("Uncertainty in z", "axial uncertainty (nm)", {"z": quality.finite("uncertainty_z [nm]")})


def _histogram(title: str, label: str, series: dict[str, np.ndarray | None]) -> Iterator[Panel]:
    present = {name: values for name, values in series.items() if values is not None}
    if present:
        medians = " and ".join(significant(median(values)) for values in present.values())
        yield Panel(title, f"Median {medians}.", plots.histogram(present, label))
