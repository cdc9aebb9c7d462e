"""The `adcg` group: finds a command's module on demand and turns bad input into one message."""

from __future__ import annotations

import errno
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from smlm_adcg import InputError, __version__

from .commands import SECTIONS

EXAMPLES = """\b
Examples:
  adcg demo
  adcg localize stack.tif
  adcg render stack.locs.csv -o picture.png
  adcg evaluate stack.locs.csv stack.truth.csv --radii 10..50
"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(f".commands.{cmd_name}", __package__).command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), summary) for name, summary in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer workers or a smaller input.") from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            place = f"{error.filename}: " if error.filename else ""
            remedy = "Check the path, its permissions and the free space."
            raise click.ClickException(f"{place}{error.strerror or error}. {remedy}") from None


@click.group("adcg", cls=_Commands, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="adcg")
def main() -> None:
    """Single-molecule localization by the alternating descent conditional gradient method."""
    # Parallelism comes from our workers. BLAS reads these when numpy is first imported, which is later.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def run() -> None:
    """The installed command. A finished `localize` has closed all it opened, so it skips the interpreter's teardown."""
    try:
        main()
    except SystemExit as end:
        if end.code or sys.argv[1:2] != ["localize"] or any("--scheduler" in word for word in sys.argv):
            raise
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError, AttributeError):
                stream.flush()
        os._exit(0)
