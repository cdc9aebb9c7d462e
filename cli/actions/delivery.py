"""What `localize` and `merge` share: check every output, lock, write the table unless it is there, run the steps."""

from __future__ import annotations

import errno
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from smlm_adcg import InputError
from smlm_adcg.analysis.steps.plan import (
    CHANGE_THE_TABLE,
    Step,
    check_steps,
    parse_steps,
    run_steps,
    step_outputs,
    steps_to_yaml,
)
from smlm_adcg.io.output import check_output
from smlm_adcg.pipeline.settings.config import Config
from smlm_adcg.pipeline.storage.publishing import write_record
from smlm_adcg.pipeline.storage.record import record_content, record_path
from smlm_adcg.pipeline.storage.workspace import Workspace

from ..console import Console

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TableMaker(Protocol):
    """A `Run` or a `Merge`."""

    config: Config
    output: Path

    @property
    def inputs(self) -> Sequence[Path]: ...
    def finished_record(self) -> Config | None: ...
    def check(self, *, overwrite: bool) -> None: ...


@dataclass(frozen=True)
class Plan:
    finished: Config | None  # the record of the table, if that needs no writing
    steps: tuple[Step, ...]  # still to be run
    was_left: bool  # an earlier run was stopped
    new_shard_steps: bool  # a finished shard's record must tell the merge of other steps

    @property
    def has_work(self) -> bool:
        return self.finished is None or bool(self.steps) or self.was_left or self.new_shard_steps


def with_steps(config: Config, *, report: bool) -> Config:
    """The config with its steps checked and spelt out, and with a report at their end if asked."""
    if not (config.steps or report):
        return config
    steps = steps_to_yaml(_parse(config))
    if report and not any("report" in step for step in steps):
        steps = steps_to_yaml(_parse(replace(config, steps=[*steps, "report"])))
    return replace(config, steps=steps)


def make_plan(maker: TableMaker, movie: Mapping[str, Any], *, overwrite: bool, reuse: bool) -> Plan:
    """Refuse now if any output cannot be written. With `reuse`, a table that this very maker wrote is kept.

    `movie` holds the movie's size, as the run record will.
    """
    steps = () if maker.config.shard else _parse(maker.config)  # a shard's steps wait for the merge
    if maker.config.steps:
        # Whether a picture of the whole field fits in memory is for the machine that merges the shards to say.
        record = record_content(replace(maker.config, run={} if maker.config.shard else {"movie": movie}))
        check_steps(_parse(maker.config), record, has_z=maker.config.options.psf is not None)
    finished = maker.finished_record() if reuse else None
    replaceable: list[Path] = []
    if finished is None:
        maker.check(overwrite=overwrite)
    elif steps and _are_done(steps, finished, maker):
        steps = ()
    elif steps:
        replaceable = _replaceable(steps, finished, maker)
    inputs = [*maker.inputs, *filter(None, (maker.config.path, maker.config.truth))]
    for path in step_outputs(steps, maker.output):
        if path.resolve() in (maker.output.resolve(), record_path(maker.output).resolve()):
            raise InputError(f"A step would write over {path}, which is always kept. Give the step another output.")
        check_output(path, overwrite=overwrite or path in replaceable, inputs=inputs)
    new_shard_steps = bool(maker.config.shard and finished and _earlier_steps(finished) != _parse(maker.config))
    return Plan(finished, steps, Workspace(maker.output).folder.is_dir(), new_shard_steps)


def _are_done(steps: tuple[Step, ...], record: Config, maker: TableMaker) -> bool:
    names = record.run.get("step_outputs")
    return (
        bool(names)
        and _earlier_steps(record) == steps
        and all(maker.output.with_name(name).exists() for name in names or ())
    )


def _replaceable(steps: tuple[Step, ...], record: Config, maker: TableMaker) -> list[Path]:
    """The earlier steps' files, if those steps broke off, or if the new steps would write the same files again."""
    earlier = _earlier_steps(record)
    same_again = steps[: len(earlier)] == earlier and not any(s.name in CHANGE_THE_TABLE for s in steps[len(earlier) :])
    return step_outputs(earlier, maker.output) if same_again or "step_outputs" not in record.run else []


def deliver(maker: TableMaker, plan: Plan, write: Callable[[Workspace], Config], console: Console) -> Config:
    """Carry out the plan, and return the record."""
    if plan.finished and not plan.has_work:
        return plan.finished
    try:
        with Workspace(maker.output) as workspace:
            record = plan.finished or write(workspace)
            workspace.drop_checkpoints()
            if plan.new_shard_steps:
                write_record(replace(record, steps=maker.config.steps), workspace.staging())
            if plan.steps:
                record = _run_steps(plan.steps, replace(record, steps=maker.config.steps), workspace, console)
            return record
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"No room for {maker.output}: {error.strerror}. Free some space, then run the same command again; "
            "the frames fitted so far are kept."
        ) from None
    finally:
        console.end_progress()


def _run_steps(steps: tuple[Step, ...], record: Config, workspace: Workspace, console: Console) -> Config:
    # Recorded before and after, so that a later run knows whose the outputs are, and whether they are all there.
    record = replace(record, run={key: value for key, value in record.run.items() if key != "step_outputs"})
    write_record(record, workspace.staging())
    try:
        written = run_steps(
            steps, workspace.output, record=record_content(record), overwrite=True, say=console.say, warn=console.warn
        )
    except InputError as error:
        raise InputError(f"{workspace.output} is written, but a step failed: {error}") from None
    record = replace(record, run={**record.run, "step_outputs": [path.name for path in written]})
    write_record(record, workspace.staging())
    return record


def _parse(config: Config, *, check_files: bool = True) -> tuple[Step, ...]:
    if not config.steps:
        return ()
    where, folder = (f"{config.path}: steps", config.path.parent) if config.path else ("steps", None)
    return parse_steps(config.steps, where, folder, check_files=check_files)


def _earlier_steps(record: Config) -> tuple[Step, ...]:
    """They are only compared, so the files that they name may be gone."""
    return _parse(record, check_files=False)
