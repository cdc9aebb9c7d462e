"""`adcg evaluate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

from smlm_adcg import InputError
from smlm_adcg.analysis.evaluation import output as shown
from smlm_adcg.analysis.evaluation.hints import hints
from smlm_adcg.analysis.evaluation.scores import Scoring, is_scored, points_of, score
from smlm_adcg.io.figures import check_figure_path, save_figure
from smlm_adcg.io.output import atomic_path
from smlm_adcg.pipeline.settings.options import parse_frames

from ..console import Console, show, warn
from ..table_steps import about, check_files, read
from .evaluate_files import Inputs, choose_inputs, looks_swapped


def evaluate(
    paths: tuple[Path, ...],
    frames: str | None,
    pixel_size_nm: float | None,
    config: Path | None,
    as_json: bool,
    as_csv: bool,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    quiet: bool,
    **given: Any,
) -> None:
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both. -o FILE writes the other.")
    if plot:  # first, since a --plot before the files takes one of them for its name
        check_figure_path(plot)
    rules = Scoring(**{name: value for name, value in given.items() if value is not None})
    inputs = choose_inputs(paths, config)
    rules = replace(rules, frames=inputs.frames if frames is None else parse_frames(frames))
    _check_outputs(output, plot, overwrite, inputs)
    if len(paths) < 2:
        source = f", as {inputs.config} says" if inputs.config else ""
        Console(quiet=quiet).say(f"Scoring {inputs.tables[0]} against {inputs.truth}{source}.")

    rules, scores, said = _score(inputs, rules, inputs.pixel_size_nm if pixel_size_nm is None else pixel_size_nm)
    texts = {".json": shown.as_json(scores, said, str(inputs.truth), rules), ".csv": shown.as_csv(scores)}
    if output:
        with atomic_path(output) as temporary:
            temporary.write_text(texts[output.suffix.lower()], encoding="utf-8")
    if plot:
        save_figure(shown.f1_figure(scores), plot, dpi=150)
    if as_json or as_csv:
        show(texts[".json" if as_json else ".csv"].rstrip("\n"))
    else:
        show(f"Truth: {inputs.truth} ({shown.describe(rules)})\n\n{shown.as_text(scores)}".rstrip("\n"))
    warn(f"{name}: {sentence}" for name, sentences in said.items() for sentence in sentences)
    if looks_swapped(inputs):
        warn([f"{inputs.truth} is taken as the truth, which comes last. By their names, the files are swapped."])
    for path in filter(None, (output, plot)):
        Console(quiet=quiet).say(f"Wrote {path}")


def _check_outputs(output: Path | None, plot: Path | None, overwrite: bool, inputs: Inputs) -> None:
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"{output}: scores are written as .csv or .json. Change the suffix.")
    check_files(filter(None, (output, plot)), (*inputs.tables, inputs.truth), overwrite)


def _score(
    inputs: Inputs, rules: Scoring, pixel_size_nm: float | None
) -> tuple[Scoring, dict[str, pd.DataFrame], dict[str, list[str]]]:
    truth = read(inputs.truth, pixel_size_nm)[0]
    tables = {str(path): read(path, pixel_size_nm)[0] for path in inputs.tables}
    with about(inputs.truth):
        rules = rules.settled(list(tables.values()), truth)
        true = points_of(truth, use_z=bool(rules.use_z))
        if len(true) and not is_scored(true, rules).any():
            raise InputError("No emitter lies in the frames and the field that are scored. Widen them.")
    scores, said = {}, {}
    for name, table in tables.items():
        with about(Path(name)):
            found = points_of(table, use_z=bool(rules.use_z))
        with about(inputs.truth):
            scores[name] = score(table, truth, rules)
        pixel_nm = pixel_size_nm or table.attrs.get("pixel_size_nm")
        said[name] = hints(found[is_scored(found, rules)], true[is_scored(true, rules)], pixel_nm)
    return rules, scores, said
