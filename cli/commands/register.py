"""adcg register: lay one colour channel on another."""

from __future__ import annotations

from typing import Any

import click

from ..table_steps import PATH, table_options

EXAMPLES = """\b
Examples:
  adcg calibrate channels beads.left.csv beads.right.csv -o transform.yaml
  adcg register right.csv --transform transform.yaml -o registered.csv
"""


@click.command("register", epilog=EXAMPLES)
@table_options("The table in the fixed channel's coordinates; its suffix picks the format.")
@click.option("--transform", type=PATH, required=True, help="The map that adcg calibrate channels wrote.")
def command(**flags: Any) -> None:
    """Bring TABLE, of the moving channel, into the coordinates of the fixed one.

    Rows keep their order, and only their positions change. Register before correcting drift.
    """
    from ..actions.changes import register_table  # here, so that --help is quick

    register_table(**flags)
