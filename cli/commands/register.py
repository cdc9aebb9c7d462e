"""adcg register: lay one colour channel on another."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg.analysis.channels.transform import read_transform
from smlm_adcg.analysis.settings import RegisterSettings
from smlm_adcg.analysis.steps.changes import register_step

from ..table_steps import PATH, change_table, table_options

EXAMPLES = """\b
Examples:
  adcg calibrate channels beads.left.csv beads.right.csv -o transform.yaml
  adcg register right.csv --transform transform.yaml -o registered.csv
"""


@click.command("register", epilog=EXAMPLES)
@table_options("The table in the fixed channel's coordinates; its suffix picks the format.")
@click.option("--transform", type=PATH, required=True, help="The map that adcg calibrate channels wrote.")
def command(transform: Path, **files: Any) -> None:
    """Bring TABLE, of the moving channel, into the coordinates of the fixed one.

    Rows keep their order, and only their positions change. Register before correcting drift.
    """
    read_transform(transform)  # a wrong file is refused before a long table is read
    change_table(register_step, RegisterSettings(transform), other_inputs=[transform], **files)
