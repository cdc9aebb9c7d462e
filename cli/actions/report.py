"""`adcg report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from smlm_adcg import InputError
from smlm_adcg.analysis.drift.files import find_trace
from smlm_adcg.analysis.names import beside, table_names
from smlm_adcg.analysis.provenance import Provenance, from_record
from smlm_adcg.analysis.report.carried import plain_trace
from smlm_adcg.analysis.report.contents import Source, write_page
from smlm_adcg.io.yaml_files import read_yaml

from ..console import warn
from ..table_steps import about, check_files, read, wrote


def report(
    sources: tuple[Path, ...],
    output: Path | None,
    pixel_size: float | None,
    overwrite: bool,
    quiet: bool,
    record: Path | None,
) -> None:
    output = output or beside(sources[0], ".report.html" if len(sources) == 1 else ".overlay.report.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is a web page. End its name in .html.")
    check_files([output], sources, overwrite)
    given = from_record(read_yaml(record)) if record else None
    tables = [_read(name, path, pixel_size, given) for name, path in zip(table_names(sources), sources, strict=True)]
    with about(", ".join(map(str, sources))):
        warnings = write_page(tables, output, ", ".join(source.name for source in sources))
    said = tuple(line for each in tables for line in each.table.attrs.get("warnings", ()))
    warn(line for line in warnings if not line.endswith(said))
    wrote(output, quiet=quiet)


def _read(name: str, path: Path, pixel_size: float | None, given: Provenance | None) -> Source:
    table, known = read(path, pixel_size)
    if given:
        known, table.attrs = replace(known, record=given.record), {**given.attrs, **table.attrs}
    if not known.steps and (trace := find_trace(path)) is not None:  # corrected by a release that kept no history
        known = known.after(drift=plain_trace(trace, known))
    return Source(name, table, known)
