"""Which files `adcg evaluate` scores when it is not told them all."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from smlm_adcg import InputError
from smlm_adcg.io.output import same_file
from smlm_adcg.pipeline.settings.config import read_config
from smlm_adcg.pipeline.storage.naming import default_table, table_ending

TABLE_SUFFIX = table_ending(None)
TRUTH_SUFFIX = ".truth.csv"
# Each group is one truth in several forms, the preferred form first.
_CHALLENGE_TRUTHS = (
    ("activations.csv",),
    ("activation.csv",),
    ("Ground-truth",),
    ("fluorophores/frames", "fluorophores/activation.csv"),
)
_NAME_THEM = "Name the files: adcg evaluate TABLE TRUTH."


class Inputs(NamedTuple):
    tables: tuple[Path, ...]
    truth: Path
    config: Path | None = None  # from which the next two come
    frames: tuple[int, int | None] | tuple[int, int | None, int] | None = None
    pixel_size_nm: float | None = None


def choose_inputs(paths: Sequence[Path], config: Path | None) -> Inputs:
    """From TABLE... TRUTH, a TABLE alone or nothing; then from the config; then from the folder's contents."""
    if len(paths) > 1:
        options = read_config(config).options
        return Inputs(tuple(paths[:-1]), paths[-1], config, options.frames, options.pixel_size_nm)
    if config:
        return _from_config(config, paths)
    if paths:
        return Inputs((paths[0],), _truth_beside(paths[0]))
    if named := _configs_in(Path()):
        return named
    table = _only(_visible(Path(), f"*{TABLE_SUFFIX}"), f"table (*{TABLE_SUFFIX})", Path())
    return Inputs((table,), _only_truth(Path()))


def looks_swapped(inputs: Inputs) -> bool:
    """Precision and recall would change places, and nothing else would show it."""
    return any(map(_is_named_as_truth, inputs.tables)) and not _is_named_as_truth(inputs.truth)


def _is_named_as_truth(path: Path) -> bool:
    names = {"truth.csv", *(form for forms in _CHALLENGE_TRUTHS for form in forms)}
    return path.name.endswith(TRUTH_SUFFIX) or any(map(path.match, names))


def _from_config(path: Path, tables: Sequence[Path] = ()) -> Inputs:
    config = read_config(path)
    if config.truth is None:
        raise InputError(f"{path} names no truth. Add a line such as 'truth: stack{TRUTH_SUFFIX}'.")
    table = tables[0] if tables else config.output
    if table is None and config.movie is not None:
        table = default_table(config.movie, table_ending(config.format))
    if table is None:
        raise InputError(f"{path} names no table. Add 'output:' with the table, or 'movie:' with its movie.")
    return Inputs((table,), config.truth, path, config.options.frames, config.options.pixel_size_nm)


def _configs_in(folder: Path) -> Inputs | None:
    """What the folder's configs and run records name, if that is one pair of files that exist."""
    named = {}
    for path in _visible(folder, "*.yaml") + _visible(folder, "*.yml"):
        with suppress(InputError, OSError):  # a YAML file that nobody pointed to may be about anything
            inputs = _from_config(path)
            if inputs.tables[0].exists() and inputs.truth.exists():
                key = inputs.tables[0].resolve(), inputs.truth.resolve()
                if key not in named or path.name.endswith(".run.yaml"):  # the record knows what was really run
                    named[key] = inputs
    if len(named) > 1:
        configs = ", ".join(str(inputs.config) for inputs in named.values())
        raise InputError(f"Several configs here name a table and its truth: {configs}. Choose one with --config.")
    return next(iter(named.values()), None)


def _truth_beside(table: Path) -> Path:
    if not table.exists():
        raise InputError(f"{table} does not exist. Check the name.")
    namesake = table.parent / (table.stem.removesuffix(".locs") + TRUTH_SUFFIX)
    truth = namesake if namesake.exists() else _only_truth(table.parent)
    if same_file(truth, table):
        raise InputError(f"{table} is a truth, and no table is named before it. {_NAME_THEM}")
    return truth


def _only_truth(folder: Path) -> Path:
    truths = _visible(folder, f"*{TRUTH_SUFFIX}") + _visible(folder, "truth.csv")
    for forms in _CHALLENGE_TRUTHS:
        truths += [folder / name for name in forms if (folder / name).exists()][:1]
    return _only(truths, f"truth (*{TRUTH_SUFFIX}, or a challenge's)", folder)


def _visible(folder: Path, pattern: str) -> list[Path]:
    """Without unfinished outputs and the ._ twins that macOS leaves on shared disks."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def _only(paths: list[Path], kind: str, folder: Path) -> Path:
    if len(paths) == 1:
        return paths[0]
    place = "This folder" if folder == Path() else str(folder)
    if not paths:
        raise InputError(f"{place} holds no {kind}. {_NAME_THEM}")
    listed = ", ".join(path.name for path in paths[:5]) + (" and more" if len(paths) > 5 else "")
    raise InputError(f"{place} holds more than one {kind}: {listed}. {_NAME_THEM}")
