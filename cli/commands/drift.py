"""adcg drift: correct drift from the localizations alone."""

from __future__ import annotations

from pathlib import Path

import click

from ..console import warn
from ..table_steps import about, check_files, read_to_change, table_options, write, wrote

EXAMPLES = """\b
Examples:
  adcg drift stack.locs.csv -o corrected.csv
  adcg drift picasso_locs.hdf5 -o corrected.hdf5
  adcg drift bumped.locs.csv -o corrected.csv --search 5000
"""


@click.command("drift", epilog=EXAMPLES)
@table_options("The corrected table; its suffix picks the format.")
@click.option("--search", type=float, metavar="NM", help="How far one part of the movie may lie from the next [2000].")
def command(source: Path, output: Path, pixel_size: float | None, overwrite: bool, search: float | None) -> None:
    """Measure the drift in x, y and z from TABLE itself, and take it out.

    Rows keep their order. For OUT.csv, the trace is saved as OUT.drift.csv and plotted in OUT.drift.png. A table with
    too few points, or with no structure that recurs, is refused.
    """
    from smlm_adcg.analysis.drift import measure_drift
    from smlm_adcg.analysis.drift.files import save_trace
    from smlm_adcg.analysis.names import trace_paths
    from smlm_adcg.analysis.settings import DriftSettings

    settings = DriftSettings(search)
    check_files((output, *trace_paths(output)), source, overwrite)
    table = read_to_change(source, output, pixel_size, overwrite)
    with about(source):
        drift = measure_drift(table, settings)
    warn(drift.warnings)
    click.echo(f"Drift of {drift.summary()}")
    write(drift.apply(table), output, overwrite)
    wrote(*save_trace(drift, output))
