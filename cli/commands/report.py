"""adcg report: write a one-page quality report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg import InputError

from ..console import warn
from ..table_steps import PATH, about, check_files, read, table_options, wrote

EXAMPLES = """\b
Examples:
  adcg report stack.locs.csv
  adcg report corrected.csv --record stack.locs.run.yaml -o quality.html
  adcg report picasso_locs.hdf5
"""


@click.command("report", epilog=EXAMPLES)
@table_options("The page [TABLE.report.html].", required=False)
@click.option("--record", type=PATH, help="The run record whose settings to show [the one beside TABLE].")
def command(source: Path, output: Path | None, pixel_size: float | None, overwrite: bool, record: Path | None) -> None:
    """Write one self-contained HTML page on how far TABLE can be trusted.

    It shows the picture, counts over time, photons, widths, uncertainty, drift, NeNA precision, FRC resolution, the
    run's settings, and warnings in plain words.
    """
    from smlm_adcg.analysis.drift.files import find_trace
    from smlm_adcg.analysis.names import beside
    from smlm_adcg.analysis.report.contents import write_page
    from smlm_adcg.analysis.report.quality import History
    from smlm_adcg.io.yaml_files import read_yaml

    output = output or beside(source, ".report.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is a web page. End its name in .html.")
    check_files([output], source, overwrite)
    settings, problems = (read_yaml(record), ()) if record else _record_beside(source)
    table = read(source, pixel_size)
    with about(source):
        warnings = write_page(table, output, source.name, History(settings, find_trace(source), warnings=problems))
    warn(line for line in warnings if line not in table.attrs.get("warnings", ()))
    wrote(output)


def _record_beside(source: Path) -> tuple[dict[str, Any] | None, tuple[str, ...]]:
    """The record, or a warning: one that was not asked for by name must not cost the report."""
    from smlm_adcg.analysis.names import raw_paths
    from smlm_adcg.io.yaml_files import read_yaml
    from smlm_adcg.pipeline.storage.record import record_path

    path = next((path for path in map(record_path, raw_paths(source.absolute())) if path.is_file()), None)
    try:
        return read_yaml(path) if path else None, ()
    except (InputError, OSError) as error:
        return None, (f"The run's settings are not shown. {error}",)
