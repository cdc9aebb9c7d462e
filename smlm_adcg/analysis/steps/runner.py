"""Carry a table through the steps of a config."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ..drift.refusals import NoDriftFound
from ..names import beside, processed_path, table_names, trace_paths
from ..provenance import from_record, read_with_provenance
from ..rendering.drawing import draw
from ..report.contents import Source, write_page
from ..settings import CHANGE_THE_TABLE, RenderSettings, Step
from .changes import Change, drift_step, filter_step, link_step, register_step
from .saving import save_table

_CHANGES: dict[str, Callable[..., Change]] = {
    "filter": filter_step,
    "drift": drift_step,
    "register": register_step,
    "link": link_step,
}


class StepRunner:
    """The outputs have been checked, so they are written over."""

    def __init__(
        self, raw_path: Path, record: Mapping[str, Any] | None, say: Callable[[str], None], warn: Callable[[str], None]
    ) -> None:
        self.raw_path, self.say, self.warn = raw_path, say, warn
        self.table, self.known = read_with_provenance(raw_path)
        if record:
            self.known = from_record(record)
            self.table.attrs = {**self.known.attrs, **self.table.attrs}
        self.trace: pd.DataFrame | None = None
        self.written: list[Path] = []
        self.stale: list[Path] = []  # files of an older processed table, which go when it does

    def run(self, steps: Sequence[Step], pictures: Sequence[Path]) -> list[Path]:
        changes = [index for index, step in enumerate(steps) if step.name in CHANGE_THE_TABLE]
        picture_paths = iter(pictures)
        for index, step in enumerate(steps):
            try:
                if step.name == "render":
                    self._render(step.settings, next(picture_paths))
                elif step.name == "report":
                    self._report()
                else:
                    self._change(step)
            except InputError as error:
                raise InputError(f"step {index + 1}, {step.name}: {error}") from None
            if changes and index == changes[-1]:  # at once, so that a picture that fails does not cost the table
                self._save_table()
        return self.written

    def _change(self, step: Step) -> None:
        try:
            change = _CHANGES[step.name](self.table, self.known, step.settings)
        except NoDriftFound as error:  # a finding about the sample, and the other steps still have their use
            self._warn(f"The table is not corrected for drift{' or the stage' * bool(step.settings.stage)}. {error}")
            self.stale += trace_paths(processed_path(self.raw_path))
            return
        self.table, self.known = change.table, change.known
        self.trace = self.trace if change.trace is None else change.trace
        self.say(change.line)
        for warning in change.warnings:
            self.warn(warning)

    def _render(self, settings: RenderSettings, path: Path) -> None:
        others = [read_with_provenance(other)[0] for other in settings.overlay]
        for warning in (warning for other in others for warning in other.attrs.get("warnings", ())):
            self.warn(warning)
        names = table_names([self.raw_path, *settings.overlay])
        draw([self.table, *others], settings, names=names).save(path, overwrite=True)
        self._wrote(path)

    def _report(self) -> None:
        path = beside(self.raw_path, ".report.html")
        title = self.raw_path.name + (", processed" if self.known.steps else "")
        for warning in write_page([Source("", self.table, self.known)], path, title):
            if warning not in (*self.known.warnings, *self.known.run_warnings):
                self.warn(warning)
        self._wrote(path)

    def _save_table(self) -> None:
        path = processed_path(self.raw_path)
        paths, warnings = save_table(self.table, self.known, self.trace, path, overwrite=True)
        for stale in self.stale:
            stale.unlink(missing_ok=True)
        for warning in warnings:
            self._warn(warning)
        self._wrote(*paths)

    def _warn(self, warning: str) -> None:
        self.known = self.known.after(warnings=[warning])
        self.warn(warning)

    def _wrote(self, *paths: Path) -> None:
        self.written += paths
        self.say(f"Wrote {', '.join(map(str, paths))}")
