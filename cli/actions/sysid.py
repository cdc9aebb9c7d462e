"""`adcg sysid`: read the record, fit or load a model, score it and write the outputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from smlm_adcg import InputError
from smlm_adcg.io.signals import Record, read_record
from smlm_adcg.models.figure import save_curves
from smlm_adcg.models.sysid import Identification, LinearSystem, SysidSettings, identify, score
from smlm_adcg.solver import METHODS

from ..console import warn
from ..model_job import Files, read_job, show_results, write_predictions
from ..progress import Progress

PLOT_ITERATIONS = 15


@dataclass(frozen=True)
class Job(Files):
    file: Path | None = None
    train: int | None = None
    samples: int | None = None
    input_column: str | None = None
    output_column: str | None = None
    reference: float | None = None


def identify_system(config: Path | None, flags: dict[str, Any], *, as_json: bool, overwrite: bool, quiet: bool) -> None:
    job, settings = read_job(Job, SysidSettings, config, flags)
    if job.file is None:
        raise InputError("There is no record to read. Give FILE, or a config with 'file'.")
    job.check_outputs([job.file, config], overwrite=overwrite)
    record = read_record(job.file, input_column=job.input_column, output_column=job.output_column, samples=job.samples)
    warn(record.warnings)
    train = _training_samples(job, record)
    results: dict[str, Any] = {"file": str(job.file), "samples": len(record.y), "train": train}
    lines = [f"{job.file}: {len(record.y):,} samples; u is {record.columns[0]} and y is {record.columns[1]}"]
    curves = None
    if job.model:
        system = LinearSystem.load(job.model)
    else:
        with Progress("Identifying", unit="iterations", quiet=quiet) as progress:
            fit = _fit(job, record, train, settings, progress)
            as_fitted = replace(settings, direct=bool(fit.system.D.any()))
            curves = _curves(job, record, train, as_fitted, progress) if job.plot else None
        system = fit.system
        warn(f"{job.file}: {warning}" for warning in fit.warnings)
        results |= _fit_results(fit, settings)
        lines += _fit_lines(results)
    predicted = system.simulate(record.u)
    results["train_score"] = score(predicted[:train], record.y[:train])
    results["score"] = score(predicted[train:], record.y[train:])
    if curves:
        results["curves"] = curves
    _write(job, record, system, predicted, curves)
    show_results(results, [*lines, *_score_lines(results)], job, as_json=as_json)


def _training_samples(job: Job, record: Record) -> int:
    total = len(record.y)
    train = job.train if job.train is not None else 0 if job.model else total // 2
    if not 0 <= train <= total:
        raise InputError(f"train is {train:,}, and {job.file} gives {total:,} samples. Train on a part of them.")
    if job.plot and len(set(record.y[train:])) < 2:
        raise InputError("The plot shows the score after the training samples, and there is none. Lower --train.")
    return train


def _fit(job: Job, record: Record, train: int, settings: SysidSettings, progress: Progress) -> Identification:
    u, y = record.u[:train], record.y[:train]
    try:
        return identify(u, y, settings=settings, dt=record.dt, report=lambda note: progress.advance(note=note))
    except InputError as error:
        raise InputError(f"{job.file}: {error}") from None


def _curves(job: Job, record: Record, train: int, settings: SysidSettings, progress: Progress) -> dict[str, Any]:
    curves = {}
    for method in METHODS:
        variant = replace(settings, method=method, iterations=settings.iterations or PLOT_ITERATIONS)
        systems = _fit(job, record, train, variant, progress).path[1:]
        curves[method] = [score(system.simulate(record.u)[train:], record.y[train:]) for system in systems]
    return curves


def _fit_results(fit: Identification, settings: SysidSettings) -> dict[str, Any]:
    return vars(settings) | {
        "tau": fit.tau,
        "iterations": len(fit.path) - 1,
        "chosen": [name for name in ("tau", "iterations") if getattr(settings, name) is None],
        "direct": bool(fit.system.D.any()),
        "D": fit.system.D.item(),
        "n_sources": fit.n_sources,
        "n_states": len(fit.system.x0),
        "input_offset": fit.input_offset,
        "output_offset": fit.output_offset,
        "noise_correlation": fit.noise_correlation,
        "reason": fit.reason,
        "warnings": list(fit.warnings),
    }


def _fit_lines(results: dict[str, Any]) -> list[str]:
    chosen = " (chosen within the training samples)" if "iterations" in results["chosen"] else ""
    bound = "a prior on the impulse response" if "tau" in results["chosen"] else f"tau {results['tau']:g}"
    direct = f"a direct term of {results['D']:.4g}" if results["direct"] else "no direct term"
    centring = {
        "fit": "u less its training mean, {input_offset:.6g}; y less an offset fitted in training, {output_offset:.6g}",
        "mean": "u and y less their training means, {input_offset:.6g} and {output_offset:.6g}",
        "none": "none",
    }[results["centre"]]
    return [
        f"Fit: {results['method']}, {bound}, {results['iterations']} iterations{chosen}",
        "Model: {n_sources} sources, {n_states} states, ".format(**results) + direct,
        "Centring: " + centring.format(**results),
    ]


def _score_lines(results: dict[str, Any]) -> list[str]:
    train, total = results["train"], results["samples"]
    lines = [] if results["train_score"] is None else [f"Training score: {results['train_score']:.2f}"]
    if results["score"] is None:
        return [*lines, "Score: none, as no varying output follows the training samples"]
    return [*lines, f"Score: {results['score']:.2f} (free run, samples {train + 1:,} to {total:,})"]


def _write(job: Job, record: Record, system: LinearSystem, predicted: Any, curves: dict[str, Any] | None) -> None:
    if job.output:
        system.save(job.output, overwrite=True)
    if job.predictions:
        samples = range(1, len(predicted) + 1)
        write_predictions(job.predictions, {"sample": samples, "u": record.u, "y": record.y, "predicted": predicted})
    if job.plot and job.file and curves:
        save_curves(curves, job.plot, title=job.file.name, label="Score", limits=(0, 100), reference=job.reference)
