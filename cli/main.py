"""The `adcg` group: finds a command's module on demand and turns bad input into one message."""

from __future__ import annotations

import codecs
import errno
import glob
import io
import os
import sys
from importlib import import_module
from typing import Any

import click

from smlm_adcg import InputError, __version__

from .commands import SECTIONS
from .console import Console, stopping_cleanly

EXAMPLES = """\b
Examples:
  adcg demo
  adcg localize stack.tif
  adcg render stack.locs.csv -o picture.png
  adcg evaluate stack.locs.csv stack.truth.csv --radii 10..50
"""

_EXPANDS_WILDCARDS = sys.platform == "win32"  # elsewhere the shell has done it
_IN_ASCII = str.maketrans({"−": "-", "×": "x", "≤": "<=", "≥": ">=", "…": "..."})
_SHARING_VIOLATION = 32  # Windows' error number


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
            with stopping_cleanly(Console(quiet=False), "Stopped."):  # so that no half-written file is left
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
            if getattr(error, "winerror", None) == _SHARING_VIOLATION:
                remedy = "Close it there, and run the command again."
            raise click.ClickException(f"{place}{error.strerror or error}. {remedy}") from None


@click.group("adcg", cls=_Commands, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="adcg")
def main() -> None:
    """Single-molecule localization by the alternating descent conditional gradient method."""


def run() -> None:
    """The installed command: `main`, in a process set up for it."""
    # Parallelism comes from our workers. BLAS reads these when numpy is first imported, which is later.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    codecs.register_error("adcg", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="adcg")
    words = sys.argv[1:]
    main([match for word in words for match in _expand(word)] if _EXPANDS_WILDCARDS else words)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """For what the output's encoding lacks, as a pipe's code page does on Windows."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _expand(word: str) -> list[str]:
    """Only `*` and `?` are wildcards, as in Windows itself. click would take `cell[1].tif` to mean `cell1.tif`."""
    if os.path.lexists(word):
        return [word]
    word = os.path.expandvars(os.path.expanduser(word))
    return sorted(glob.glob(word.replace("[", "[[]"), recursive=True)) or [word]
