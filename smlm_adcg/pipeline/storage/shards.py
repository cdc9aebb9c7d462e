"""Joining the shards of one movie into the table that a single run would have written."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...io.tables.formats import format_of
from ...microscopy.checking.tally import Tally
from ..settings.config import Config, read_config
from ..settings.options import FILE_OPTIONS, OPTION_NAMES, Shard
from .checkpoint import Checkpoint
from .identity import Identity, digest
from .publishing import check_target, publish, whole_lines
from .record import find_record, is_intact, is_record, record_path, with_check
from .rows import Rows
from .workspace import Workspace

_MOST_NAMED = 10


@dataclass(frozen=True)
class Part:
    path: Path
    shard: Shard
    record: Config

    @property
    def identity(self) -> Identity:
        return Identity(**self.record.run["identity"])

    def __str__(self) -> str:
        return f"{self.path} (shard {self.shard})"


class Merge:
    """Checks on construction that the parts are all the shards of one run, each once and undamaged."""

    def __init__(self, paths: Sequence[Path], output: Path, *, table_format: str | None = None) -> None:
        self.parts = _read_parts(paths)
        first = self.parts[0].record
        warnings = dict.fromkeys(text for part in self.parts for text in part.record.run.get("warnings", ()))
        run = {**first.run, "warnings": list(warnings)}
        self.config = replace(first, path=None, output=output, format=table_format, shard=None, run=run)
        if "check" in run:  # older releases made none
            self.config = with_check(self.config, sum(map(_tally_of, self.parts), Tally()))
        self.output = output
        self.n_rows = sum(part.record.run["table"]["rows"] for part in self.parts)
        self.inputs = [file for part in self.parts for file in (part.path, record_path(part.path))]
        self.inputs += [first.movie] if first.movie else []

    def finished_record(self) -> Config | None:
        """The output's record, if the output is already the merger of these parts."""
        record = find_record(self.output)
        if record is None or record.shard or record.run["identity"] != self.config.run["identity"]:
            return None
        table = record.run["table"]
        same = table.get("format") == format_of(self.output, self.config.format) and is_intact(self.output, table)
        return replace(self.config, steps=record.steps, run=record.run) if same else None

    def check(self, *, overwrite: bool) -> None:
        needs_nm = format_of(self.output, self.config.format) in ("picasso", "challenge")
        if needs_nm and self.config.options.pixel_size_nm is None:
            raise InputError(
                f"{self.output} needs the pixel size, and the shards were fitted without one. "
                "Merge to .csv, then run adcg convert with --pixel-size NM."
            )
        check_target(self.config, overwrite=overwrite, inputs=self.inputs)

    def write(
        self, workspace: Workspace, *, on_rows: Callable[[int], None], warn: Callable[[str], None], overwrite: bool
    ) -> Config:
        self.check(overwrite=overwrite)
        with open(self.parts[0].path, "rb") as file:
            header = file.readline()
        key = digest("merge", self.parts[0].identity)
        workspace.drop_checkpoints(key)  # a merge is quick, so a stopped one starts afresh
        with closing(Checkpoint(workspace.folder, key, header)) as checkpoint:
            for part in self.parts:
                with open(part.path, "rb") as file:
                    file.readline()
                    for lines in whole_lines(file):
                        checkpoint.append(Rows.with_old_ids(lines))
                        on_rows(checkpoint.n_rows)
            if checkpoint.n_rows != self.n_rows:
                raise InputError("A part changed during the merge. Wait for all shards to finish, then merge again.")
            frames = sum(part.record.run["table"]["frames"] for part in self.parts)
            return publish(checkpoint, workspace, self.config, frames=frames, warn=warn)


def _read_parts(paths: Sequence[Path]) -> list[Part]:
    # A pattern such as part* also names the records, and the folders of unfinished shards.
    tables = [path for path in paths if not path.name.endswith((".run.yaml", ".partial"))] or list(paths)
    if absent := [path for path in tables if not path.is_file()]:
        raise InputError(f"Missing parts: {_some(absent)}. Run or finish these shards, then merge again.")
    parts = sorted(map(_read_part, tables), key=lambda part: part.shard)
    _check_matching(parts)
    _check_complete(parts)
    if damaged := [part for part in parts if not is_intact(part.path, part.record.run["table"])]:
        raise InputError(
            f"Changed or cut short since it was written: {_some(damaged)}. Copy it again, or fit it with --overwrite."
        )
    return parts


def _read_part(path: Path) -> Part:
    if not record_path(path).is_file():
        raise InputError(
            f"{path} has no run record {record_path(path).name} beside it. "
            "Give the tables from `adcg localize --shard`, and keep each with its record."
        )
    record = read_config(record_path(path))
    if not is_record(record) or record.shard is None:
        raise InputError(f"{path} is not a shard. Give only the tables from `adcg localize --shard`.")
    return Part(path, record.shard, record)


def _tally_of(part: Part) -> Tally:
    try:
        return Tally.from_record(part.record.run["check"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{record_path(part.path)} was changed under run: check. Copy it again, or fit the shard with --overwrite."
        ) from None


def _check_matching(parts: list[Part]) -> None:
    groups = _grouped(parts, lambda part: (part.identity, part.shard.of))
    if len(groups) > 1:
        most, *others = sorted(groups, key=len, reverse=True)
        odd = [f"{part} {_difference(part, most[0])}" for group in others for part in group]
        raise InputError(f"Mismatched shards. Against {most[0]}: {_some(odd, '; ')}. Fit them again like the others.")


def _difference(part: Part, usual: Part) -> str:
    ours, theirs = part.identity, usual.identity
    if ours.version != theirs.version:
        return f"was made by version {ours.version}, not {theirs.version}"
    if ours.pixels != theirs.pixels:
        return "comes from another movie"
    if ours.settings != theirs.settings:
        values = {name: [getattr(p.record.options, name) for p in (part, usual)] for name in OPTION_NAMES}
        changes = [f"{name} {a}, not {b}" for name, (a, b) in values.items() if a != b and name not in FILE_OPTIONS]
        return "has " + (" and ".join(changes) or "other camera maps or another PSF")
    if part.shard.of != usual.shard.of:
        return f"is one of {part.shard.of} shards, not {usual.shard.of}"
    return "saw the movie with another modification time (if each node copies the movie, use cp -p)"


def _check_complete(parts: list[Part]) -> None:
    of = parts[0].shard.of
    problems = [
        f"Shard {group[0].shard} is repeated: {_some(part.path for part in group)}."
        for group in _grouped(parts, lambda part: part.shard)
        if len(group) > 1
    ][:_MOST_NAMED]
    gaps = [(a + 1, b - 1) for a, b in pairwise([0, *(part.shard.number for part in parts), of + 1]) if b - a > 1]
    if gaps:
        names = (f"{first}/{of}" if first == last else f"{first}/{of} to {last}/{of}" for first, last in gaps)
        problems.append(f"Missing shards: {', '.join(names)}.")
    if problems:
        raise InputError(f"{' '.join(problems)} Give each of the {of} shards once.")


def _grouped(parts: list[Part], key: Callable[[Part], Any]) -> list[list[Part]]:
    groups = defaultdict(list)
    for part in parts:
        groups[key(part)].append(part)
    return list(groups.values())


def _some(items: Iterable[object], separator: str = ", ") -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return separator.join(names[:_MOST_NAMED]) + more
