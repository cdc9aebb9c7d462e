"""`adcg merge`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from smlm_adcg.pipeline.settings.config import Config
from smlm_adcg.pipeline.storage.shards import Merge
from smlm_adcg.pipeline.storage.workspace import Workspace

from ..console import Console
from ..progress import Progress
from ..summary import check_details, count_rows, format_details, step_outputs
from .delivery import deliver, make_plan, with_steps


def merge_shards(
    parts: Sequence[Path], output: Path, console: Console, *, table_format: str | None, report: bool, overwrite: bool
) -> None:
    def write(workspace: Workspace) -> Config:
        with Progress("Merging", merge.n_rows, unit="rows", quiet=console.quiet) as progress:
            return merge.write(workspace, on_rows=progress.update, warn=console.warn, overwrite=overwrite)

    merge = Merge(parts, output.resolve() if output.is_symlink() else output, table_format=table_format)
    merge.config = with_steps(merge.config, report=report)
    plan = make_plan(merge, merge.config.run["movie"], overwrite=overwrite, reuse=not overwrite)
    for warning in merge.config.run["warnings"]:
        console.warn(warning)
    record = deliver(merge, plan, write, console)
    head = f"{output}: {count_rows(record)}, {'already merged ' if plan.finished else ''}from {len(merge.parts)} shards"
    console.result("\n".join([head, *format_details(check_details(record)), *format_details(step_outputs(record))]))
