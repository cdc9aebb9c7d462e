"""What `adcg localize` says at its end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from smlm_adcg.microscopy.calibration.calibrate import Calibration
from smlm_adcg.pipeline.file_run import Run
from smlm_adcg.pipeline.settings.config import Config
from smlm_adcg.pipeline.storage.record import record_path

from .progress import format_duration

_WORTH_BLINKS = 1.4  # frames


class Outcome(NamedTuple):
    run: Run
    record: Config | None  # None if the table is still to be made
    seconds: float | None = None  # None in a dry run


class Line(NamedTuple):
    status: str
    movie: str
    detail: str
    n_frames: int = 0


def describe(outcome: Outcome) -> str:
    run, record = outcome.run, outcome.record
    if record is None:
        return f"{run.config.movie}: {_ready(run)}"
    head = f"{run.output}: {count_rows(record)}"
    if run.calibration is None:
        return "\n".join([f"{head}, already done", *format_details(step_outputs(record))])
    details = [*_settings(run, record), *step_outputs(record), ("run record", str(record_path(run.output)))]
    return "\n".join([f"{head}, {format_duration(outcome.seconds or 0)}", *format_details(iter(details))])


def summary_line(outcome: Outcome) -> Line:
    run, record = outcome.run, outcome.record
    movie, n_frames = str(run.config.movie), run.setup.whole.n_frames
    if record is None:
        return Line("ready", movie, _ready(run), n_frames)
    remarks = [f"{run.output}: {count_rows(record)}"]
    if run.setup.pixel_size_nm is None:
        remarks.append("lengths in pixels (give --pixel-size for nm)")
    if record.run.get("photon_counts") == "estimated":
        remarks.append("photons estimated")
    if warnings := record.run.get("warnings"):
        remarks.append(_counted(len(warnings), "warning"))
    return Line("skipped" if run.calibration is None else "done", movie, ", ".join(remarks), n_frames)


def describe_batch(lines: list[Line]) -> str:
    width = max((len(line.movie) for line in lines), default=0)
    counts = Counter(line.status for line in lines)
    words = {"skipped": "skipped (already done)"}
    totals = ", ".join(f"{count} {words.get(status, status)}" for status, count in counts.items())
    rows = (f"{line.status:<8}{line.movie:<{min(width, 40)}}  {line.detail}" for line in lines)
    return "\n".join([*rows, f"{_counted(len(lines), 'movie')}: {totals or 'nothing to do'}"])


def count_rows(record: Config) -> str:
    table = record.run["table"]
    part = f" (shard {record.shard})" if record.shard else ""
    return f"{_counted(table['rows'], 'localization')} in {_counted(table['frames'], 'frame')}{part}"


def step_outputs(record: Config) -> Iterator[tuple[str, str]]:
    if names := record.run.get("step_outputs"):
        yield "steps", ", ".join(map(str, names))


def format_details(details: Iterator[tuple[str, str]]) -> list[str]:
    return [f"  {label:<12}{text}" for label, text in details]


def _ready(run: Run) -> str:
    movie, size_nm = run.setup.movie, run.setup.pixel_size_nm
    pixels = f"{movie.shape[1]} × {movie.shape[0]} pixels of {f'{size_nm:g} nm' if size_nm else 'unknown size'}"
    return f"{_counted(movie.n_frames, 'frame')}, {pixels}, would go to {run.output}"


def _settings(run: Run, record: Config) -> Iterator[tuple[str, str]]:
    calibration, sources, size_nm = run.calibration, record.run["sources"], run.setup.pixel_size_nm
    assert calibration is not None
    if size_nm is None:
        yield "pixel size", "unknown, so lengths are in pixels. For nm, give --pixel-size NM."
    else:
        yield "pixel size", f"{size_nm:g} nm ({sources['pixel_size_nm']})"
    if run.setup.settings.psf is not None:
        low_nm, high_nm = run.setup.settings.psf.z_range_nm
        yield (
            "PSF",
            f"{run.setup.settings.psf.model}, z from {low_nm:.0f} to {high_nm:.0f} nm ({run.config.options.psf})",
        )
    else:
        sigma = f"{calibration.sigma_px * size_nm:.1f} nm" if size_nm else f"{calibration.sigma_px:.2f} pixels"
        yield "PSF sigma", f"{sigma} ({sources['sigma_nm']})"
    offset = f"offset {calibration.offset_adu:.1f} ADU ({sources['offset_adu']})"
    yield "camera", f"{offset}, {calibration.adu_per_photon:.3g} ADU per photon ({sources['adu_per_photon']})"
    if calibration.photons_estimated:
        yield "photons", "estimated. For true counts, give --offset and --adu-per-photon (and --emccd for an EMCCD)."
    if calibration.settings.blinks or calibration.kinetics.on_frames >= _WORTH_BLINKS:
        yield "blinks", describe_blinks(calibration)
    if calibration.phases.period > 1:
        yield "light", describe_period(calibration, run.setup.numbers)
    yield from check_details(record)
    if warnings := len(record.run.get("warnings", ())):
        yield "diagnosis", f"{_counted(warnings, 'warning')}: see above, or the run record"


def check_details(record: Config) -> Iterator[tuple[str, str]]:
    if not (check := record.run.get("check")):
        return
    missed = f"{check['missed_percent']:g}% of {_counted(check['plain_spots'], 'plain spot')} without a row"
    unlit = f"{check['without_light_percent']:g}% of {_counted(check['rows'], 'row')} without light"
    yield "self-check", f"{missed if check['plain_spots'] else 'no plain spot'}, {unlit}"
    if check["out_of_focus"]:
        where = "beyond the PSF's range of z" if record.options.psf else "far out of focus"
        yield "left out", f"{_counted(check['out_of_focus'], 'spot')} from {where}"


def describe_period(calibration: Calibration, numbers: range) -> str:
    phases = calibration.phases
    step, other = phases.period * numbers.step, numbers[phases.kinds.index(1)]
    return (
        f"repeats every {step} frames, and its {max(phases.kinds) + 1} kinds of frame each have their own background. "
        f"For one phase, give --frames {numbers[0]}..:{step} or {other}..:{step}."
    )


def describe_blinks(calibration: Calibration) -> str:
    kinetics = calibration.kinetics
    if not kinetics.still:
        reason = "move" if sum(kinetics.moving) > 0.2 else "seldom outlast a frame"
        return f"the molecules {reason}, so each frame is fitted alone"
    text = f"a molecule stays for {kinetics.on_frames:.1f} frames on average"
    is_missed = kinetics.on_frames >= _WORTH_BLINKS and not calibration.settings.blinks
    return f"{text}. Add --blinks to fit its frames together, for better precision." if is_missed else text


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
