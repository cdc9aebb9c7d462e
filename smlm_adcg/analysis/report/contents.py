"""The quality report: which figures, plots and words go on the page."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...io.output import atomic_path, check_output
from .. import plots
from ..channel_rows import rows_by_channel
from ..drift import Drift
from ..points import depths_nm, median, significant
from ..provenance import Provenance, from_record
from ..rendering.colours import CHANNEL_COLOURS
from ..rendering.drawing import draw
from ..rendering.picture import Picture
from ..settings import RenderSettings
from .carried import plain_trace, removed_beads
from .page import Channel, Listing, Page, Panel, Tile
from .precision import Nena
from .quality import PICTURE_SIDE, Quality
from .quoted import line_on_the_others
from .record import record_tables

MOST_BEADS_LISTED = 60
MOST_CHANNELS = 32  # a column with more values holds something else
_BEAD_HEADINGS = {
    "frame": "first frame",
    "last_frame": "last frame",
    "detections": "frames lit",
    "photons_per_frame": "photons a frame",
}


class Source(NamedTuple):
    """`name` tells it from the others on the page."""

    name: str
    table: pd.DataFrame
    known: Provenance


def write_report(
    table: pd.DataFrame | Mapping[str, pd.DataFrame],
    path: str | os.PathLike[str],
    *,
    title: str = "Localizations",
    record: Mapping[str, Any] | None = None,
    drift: Drift | None = None,
    provenance: Provenance | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write one self-contained HTML page, and return its warnings. Several colours are given as tables by name.

    `record` is a run record or any mapping of settings to show. `drift` is what has been taken out of `table`.
    `provenance`, from `read_with_provenance`, gives both for a table that a command wrote.
    """
    check_output(path, overwrite=overwrite)
    known = provenance or from_record(record)
    known = replace(known, record=record or known.record)
    if drift:
        known = known.after(warnings=drift.warnings, drift=plain_trace(drift.trace, known))
    tables = {"": table} if isinstance(table, pd.DataFrame) else table
    return write_page([Source(str(name), each, known) for name, each in tables.items()], Path(path), title)


def write_page(sources: Sequence[Source], path: Path, title: str) -> list[str]:
    """Each colour is measured by itself, whether it is a table of its own or a channel of one."""
    colours = [colour for source in sources for colour in _colours(source, named=len(sources) > 1)]
    several = len(colours) != 1
    overlay = _overlay(colours) if several else None
    qualities = [Quality(each.table, each.known, PICTURE_SIDE // 2 if several else PICTURE_SIDE) for each in colours]
    names = [each.name for each in colours]
    diagnosis = _told_once(names, [each.known.run_warnings for each in qualities])
    warnings = _told_once(names, [each.warnings() for each in qualities])
    page = Page(
        title=title,
        diagnosis=diagnosis,
        warnings=[warning for warning in warnings if warning not in diagnosis],
        picture=overlay or _picture(qualities[0].picture, len(qualities[0].table)),
        channels=[_channel(name, each, several) for name, each in zip(names, qualities, strict=True)],
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page.html(), encoding="utf-8", errors="replace")
    return warnings


def _colours(source: Source, *, named: bool) -> list[Source]:
    channels = rows_by_channel(source.table)
    if not 1 < len(channels) <= MOST_CHANNELS:
        return [source]
    prefix = f"{source.name}, " if named else ""
    return [Source(prefix + name, source.table[rows], source.known) for name, rows in sorted(channels.items())]


def _told_once(names: list[str], lines: Sequence[Sequence[str]]) -> list[str]:
    """A line that holds for only some of the colours begins with their names."""
    told = []
    for line in dict.fromkeys(line for own in lines for line in own):
        whose = [name for name, own in zip(names, lines, strict=True) if line in own]
        told.append(line if len(whose) == len(names) else f"{' and '.join(whose)}: {line}")
    return told


def _channel(name: str, quality: Quality, with_picture: bool) -> Channel:
    panels = [*_trust_panels(quality), *_column_panels(quality)] if len(quality.table) else []
    if with_picture:
        panels.insert(0, _picture(quality.picture, len(quality.table)))
    tiles, known = [*_precision_tiles(quality), *_tiles(quality)], quality.known
    line = line_on_the_others(quality.precisions)
    return Channel(name, tiles, line, panels, _beads(quality), list(known.steps), record_tables(known))


def _precision_tiles(quality: Quality) -> Iterator[Tile]:
    if quality.precisions:
        best = quality.precisions[0]
        yield Tile("Precision", f"{significant(best.value)} {best.unit}", f"σ along x or y: {best.source}")
    else:
        yield Tile("Precision", None, "no emitter is seen twice")
    if axial := next((each for each in quality.precisions if each.z_nm), None):
        yield Tile("Precision in z", f"{significant(axial.z_nm or 0)} nm", f"σ along z: {axial.source}")
    elif depths_nm(quality.table) is not None:
        yield Tile("Precision in z", None, "no emitter is seen twice")


def _tiles(quality: Quality) -> Iterator[Tile]:
    unit, frames, frc, drift = quality.unit.name, quality.frames, quality.frc, quality.drift
    note = "FRC at 1/7, without beads" if frc else quality.frc_problem.split(". ")[0].removesuffix(".")
    yield Tile("Resolution", f"{significant(frc.resolution)} {unit}" if frc else None, note)
    label = "Drift" if quality.removed_drift is None else "Drift left"
    if drift and not any(drift.extent()[:2]):
        yield Tile(label, "none", f"in x and y, to within about {drift.uncertainty:.2g} {unit}")
    else:
        yield Tile(label, f"{significant(max(drift.extent()[:2]))} {unit}" if drift else None, "range in x or y")
    note = "" if frames is None else f"{'from ' * quality.linked}frames {frames.min():,} to {frames.max():,}"
    yield Tile("Blinks" if quality.linked else "Localizations", f"{len(quality.table):,}", note)
    if quality.photons is not None:
        note = f"median, in a {'blink' if quality.linked else 'frame'}"
        note += "; estimated without camera values" * (quality.known.run.get("photon_counts") == "estimated")
        yield Tile("Brightness", f"{significant(median(quality.photons))} photons", note)


def _overlay(colours: Sequence[Source]) -> Panel:
    tables, n = [each.table for each in colours], len(colours)
    hues = tuple(f"hsv({360 * k // n},100%,100%)" for k in range(n)) if n > len(CHANNEL_COLOURS) else None
    names = [each.name for each in colours]
    picture = draw(tables, RenderSettings(colours=hues), default_side=PICTURE_SIDE, names=names)
    return _picture(picture, sum(map(len, tables)))


def _picture(picture: Picture, n_rows: int) -> Panel:
    buffer = io.BytesIO()
    picture.to_image().save(buffer, format="PNG")
    caption = f"Gaussians on pixels of {picture.pixel:g} {picture.unit}."
    if picture.depth_nm is not None:
        caption += " Colour shows the mean z."
    if picture.n_channels > 1:
        caption += " The colours add up, each with its own contrast."
    if picture.n_drawn < n_rows:
        caption += f" Rows outside the field, or with no position, are not drawn: {n_rows - picture.n_drawn:,}."
    return Panel("Picture", caption, buffer.getvalue())


def _trust_panels(quality: Quality) -> Iterator[Panel]:
    removed = quality.removed_drift
    if removed is not None:
        yield Panel("Drift removed", "The shift that has been taken out of the table.", plots.drift_trace(removed))
    title = "Drift" if removed is None else "Drift left"
    if quality.drift:
        caption = f"{'In the table' if any(quality.drift.extent()) else 'None'}: {quality.drift.summary()}."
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
    elif quality.linked and not quality.nena:
        caption = "Each row is a whole blink, and too few can be paired with a later one of the same molecule."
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
    offset, uncertainty_z = quality.finite("offset [photon]"), quality.finite("uncertainty_z [nm]")
    yield from _histogram("Photons", f"photons in a {per}", "photons", {"photons": quality.photons})
    yield from _histogram("Widths", f"standard deviation of the spot ({unit})", unit, widths)
    yield from _histogram("Uncertainty", f"lateral uncertainty ({unit})", unit, {"lateral": quality.uncertainty})
    yield from _histogram("Background", f"photons per pixel in a {per}", "photons per pixel", {"background": offset})
    yield from _histogram("Misfit", "chi2", "(chi2 has no unit)", {"chi2": quality.finite("chi2")})
    yield from _histogram("Depth", "z (nm)", "nm", {"z": z})
    yield from _histogram("Uncertainty in z", "axial uncertainty (nm)", "nm", {"z": uncertainty_z})


def _histogram(title: str, label: str, unit: str, series: dict[str, np.ndarray | None]) -> Iterator[Panel]:
    present = {name: values for name, values in series.items() if values is not None}
    if present:
        medians = " and ".join(f"{significant(median(values))} {unit}" for values in present.values())
        yield Panel(title, f"Median {medians}.", plots.histogram(present, label))
