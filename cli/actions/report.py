"""`adcg report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from smlm_adcg import InputError
from smlm_adcg.analysis.drift.files import find_trace
from smlm_adcg.analysis.names import beside
from smlm_adcg.analysis.provenance import from_record
from smlm_adcg.analysis.report.carried import plain_trace
from smlm_adcg.analysis.report.contents import write_page
from smlm_adcg.io.yaml_files import read_yaml

from ..console import warn
from ..table_steps import about, check_files, read, wrote


def report(
    source: Path, output: Path | None, pixel_size: float | None, overwrite: bool, quiet: bool, record: Path | None
) -> None:
    output = output or beside(source, ".report.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is a web page. End its name in .html.")
    check_files([output], [source], overwrite)
    given = from_record(read_yaml(record)) if record else None
    table, known = read(source, pixel_size)
    if given:
        known, table.attrs = replace(known, record=given.record), {**given.attrs, **table.attrs}
    if not known.steps and (trace := find_trace(source)) is not None:  # corrected by a release that kept no history
        known = known.after(drift=plain_trace(trace, known))
    with about(source):
        warnings = write_page(table, output, source.name, known)
    warn(line for line in warnings if line not in table.attrs.get("warnings", ()))
    wrote(output, quiet=quiet)
