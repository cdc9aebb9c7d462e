"""`adcg complete`: read the entries, fit or load a model, score it and write the outputs."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from smlm_adcg import InputError
from smlm_adcg.io.ratings.files import rating_files
from smlm_adcg.models.completion import (
    CompletedMatrix,
    Completion,
    CompletionSettings,
    Ratings,
    complete,
    read_ratings,
    read_split,
)
from smlm_adcg.models.figure import save_curves
from smlm_adcg.pipeline.workers.cpus import default_workers
from smlm_adcg.solver import METHODS

from ..console import warn
from ..model_job import Files, read_job, show_results, write_predictions
from ..progress import Progress


@dataclass(frozen=True)
class Job(Files):
    train: Path | None = None
    test: Path | None = None
    predict: Path | None = None
    columns: str | tuple[str, ...] | None = None
    workers: int | None = None

    def column_names(self) -> list[str] | None:
        names = self.columns.split(",") if isinstance(self.columns, str) else self.columns
        return None if names is None else [name.strip() for name in names]

    def check(self) -> None:
        faults = {
            "Give either TRAIN, to fit a model, or --model, to use a saved one.": bool(self.train) == bool(self.model),
            "The plot shows the test RMSE of a fit. Give TRAIN and --test.": self.plot
            and not (self.train and self.test),
            "--predict needs a file to write to. Add --predictions FILE.csv.": self.predict and not self.predictions,
            "--predictions needs pairs of ids. Add --predict or --test.": self.predictions
            and not (self.predict or self.test),
            f"workers is {self.workers}. Give 1 or more.": self.workers is not None and self.workers < 1,
        }
        for message, at_fault in faults.items():
            if at_fault:
                raise InputError(message)


def complete_matrix(config: Path | None, flags: dict[str, Any], *, as_json: bool, overwrite: bool, quiet: bool) -> None:
    job, settings = read_job(Job, CompletionSettings, config, flags)
    job.check()
    inputs = [file for path in (job.train, job.test, job.predict) if path for file in rating_files(path)]
    job.check_outputs([*inputs, config], overwrite=overwrite)
    train, test, pairs = _read(job)
    if train is not None:
        with Progress("Completing", unit="iterations", quiet=quiet) as progress:
            matrix, results = _fit(job, train, test, settings, progress)
        lines = _fit_lines(results)
    elif job.model:
        matrix = CompletedMatrix.load(job.model)
        results, lines = {"rank": matrix.rank}, [f"{job.model}: rank {matrix.rank}"]
    results["rmse"] = None
    if test is not None:
        results |= {"rmse": matrix.rmse(test), "test_entries": len(test), "unseen": matrix.count_unseen(test)}
        lines.append("Test RMSE: {rmse:.4g} over {test_entries:,} entries, {unseen:,} with a new id".format(**results))
    _write(job, matrix, pairs or test, results.get("curves"))
    show_results(results, lines, job, as_json=as_json)


def _read(job: Job) -> tuple[Ratings | None, Ratings | None, Ratings | None]:
    columns = job.column_names()
    pairs = read_ratings(job.predict, columns=columns, with_values=False) if job.predict else None
    if job.train:
        train, test = read_split(job.train, job.test, columns=columns)
    else:
        train, test = None, read_ratings(job.test, columns=columns) if job.test else None
    if test and test.values is None:
        raise InputError(f"{job.test} has no values to score. Give it as --predict.")
    warn(message for entries in (train, test, pairs) if entries for message in entries.warnings)
    return train, test, pairs


def _fit(
    job: Job, train: Ratings, test: Ratings | None, settings: CompletionSettings, progress: Progress
) -> tuple[CompletedMatrix, dict[str, Any]]:
    curves: dict[str, list[float]] = {}

    def run(settings: CompletionSettings) -> Completion:
        curve = curves.setdefault(settings.method, [])
        return complete(
            train,
            settings=settings,
            threads=job.workers or default_workers(),
            report=lambda note: progress.advance(note=note),
            callback=lambda step, matrix: (
                curve.append(matrix.rmse(test)) if job.plot and test and step.iteration else None
            ),
        )

    fit = run(settings)
    results = {"train": str(job.train), "entries": len(train), "shape": train.shape} | _fit_results(fit, settings)
    results["train_rmse"] = fit.matrix.rmse(train)
    if job.plot:
        for method in METHODS:
            if method != settings.method:
                run(
                    replace(
                        settings, method=method, tau=fit.tau, iterations=settings.iterations or len(fit.history) - 1
                    )
                )
        results["curves"] = curves
    return fit.matrix, results


def _fit_results(fit: Completion, settings: CompletionSettings) -> dict[str, Any]:
    last = fit.history[-1]
    return {
        "method": settings.method,
        "centre": settings.centre,
        "norm": "weighted" if settings.weighted else "plain",
        "tau": fit.tau,
        "iterations": last.iteration,
        "rank": fit.matrix.rank,
        "objective": last.objective,
        "gap": last.gap,
        "reason": fit.reason,
        "validation_rmse": min(fit.trials).rmse if fit.trials else None,
        "trials": [asdict(trial) for trial in fit.trials],
    }


def _fit_lines(results: dict[str, Any]) -> list[str]:
    chosen = " (chosen on a validation split, RMSE {validation_rmse:.4g})" if results["trials"] else ""
    base = "row and column biases" if results["centre"] == "biases" else "the mean"
    templates = [
        "{train}: {entries:,} entries of a {shape[0]:,} × {shape[1]:,} matrix",
        "Fit: {method}, {iterations} iterations, {norm} nuclear norm at most {tau:g}" + chosen,
        "Model: " + base + " plus rank {rank}",
        "Training RMSE: {train_rmse:.4g}",
    ]
    return [template.format(**results) for template in templates]


def _write(job: Job, matrix: CompletedMatrix, pairs: Ratings | None, curves: dict[str, list[float]] | None) -> None:
    if job.output:
        matrix.save(job.output, overwrite=True)
    if pairs and matrix.count_unseen(pairs) > len(pairs) / 2:
        warn([f"Most ids in {job.predict or job.test} are new to the model. Check its columns and their order."])
    if job.predictions and pairs:
        ids = {"row": pairs.row_ids[pairs.rows], "column": pairs.column_ids[pairs.columns]}
        write_predictions(job.predictions, ids | {"predicted": matrix.predict_entries(pairs)})
    if job.plot and job.train and curves:
        save_curves(curves, job.plot, title=job.train.name, label="Test RMSE")
