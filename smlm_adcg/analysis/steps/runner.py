"""Carry a table through the steps of a config."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...io.tables import read_table, table_files, write_table
from ..drift.correction import Drift, NoDriftFound, measure_drift
from ..drift.files import save_trace
from ..filtering import filter_with
from ..linking import link_with
from ..names import beside, processed_path, trace_paths
from ..precision import nena
from ..ranges import Range
from ..rendering import draw
from ..report.quality import History
from ..settings import DriftSettings, LinkSettings, RenderSettings, ReportSettings
from .plan import CHANGE_THE_TABLE, Step, picture_paths


class StepRunner:
    """Each step is the method of its name. The outputs have been checked, so they are written over."""

    def __init__(
        self,
        steps: Sequence[Step],
        raw_path: Path,
        record: Mapping[str, Any] | None,
        say: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self.steps, self.raw_path, self.say, self.warn = steps, raw_path, say, warn
        self.table = read_table(raw_path)
        self.history = History(record=record)
        self.pictures = iter(picture_paths(steps, raw_path))
        self.removed: Drift | None = None
        self.written: list[Path] = []

    def run(self) -> list[Path]:
        changes = [index for index, step in enumerate(self.steps) if step.name in CHANGE_THE_TABLE]
        for index, step in enumerate(self.steps):
            try:
                getattr(self, step.name)(step.settings)
            except InputError as error:
                raise InputError(f"step {index + 1}, {step.name}: {error}") from None
            if changes and index == changes[-1]:  # at once, so that a picture that fails does not cost the table
                self._save_table()
        return self.written

    def filter(self, ranges: tuple[Range, ...]) -> None:
        before = len(self.table)
        self.table, lines = filter_with(self.table, ranges)
        self._did(f"Kept {len(self.table):,} of {before:,} rows ({'; '.join(lines)})")

    def drift(self, settings: DriftSettings) -> None:
        """A table with too little in it is a finding about the sample, and the other steps still have their use."""
        try:
            self.removed = measure_drift(self.table, settings)
        except NoDriftFound as error:
            self._warn(f"The table is not corrected for drift. {error}")
            for stale in trace_paths(processed_path(self.raw_path)):
                stale.unlink(missing_ok=True)
            return
        self.table = self.removed.apply(self.table)
        self.history = replace(self.history, removed_drift=self.removed.trace)
        self._did(f"Removed drift of {self.removed.summary()}")
        for warning in self.removed.warnings:
            self._warn(warning)

    def link(self, settings: LinkSettings) -> None:
        if any(step.name == "report" for step in self.steps):
            self.history = replace(self.history, before_linking=nena(self.table))
        before = len(self.table)
        self.table, how = link_with(self.table, settings)
        self._did(f"Linked {before:,} rows into {len(self.table):,} ({how})")

    def render(self, settings: RenderSettings) -> None:
        path = next(self.pictures)
        draw(self.table, settings).save(path, overwrite=True)
        self._wrote(path)

    def report(self, _: ReportSettings) -> None:
        from ..report.contents import write_page

        path = beside(self.raw_path, ".report.html")
        title = self.raw_path.name + (", processed" if self.history.steps else "")
        told = (*self.history.warnings, *(self.history.run.get("warnings") or ()))
        for warning in write_page(self.table, path, title, self.history):
            if warning not in told:
                self.warn(warning)
        self._wrote(path)

    def _save_table(self) -> None:
        path = processed_path(self.raw_path)
        pixel_size_nm = self.table.attrs.get("pixel_size_nm") or (self.history.record or {}).get("pixel_size_nm")
        for warning in write_table(self.table, path, overwrite=True, pixel_size_nm=pixel_size_nm):
            self._warn(warning)
        self._wrote(*table_files(path), *(save_trace(self.removed, path) if self.removed else ()))

    def _did(self, line: str) -> None:
        self.history = replace(self.history, steps=(*self.history.steps, line))
        self.say(line)

    def _warn(self, warning: str) -> None:
        self.history = replace(self.history, warnings=(*self.history.warnings, warning))
        self.warn(warning)

    def _wrote(self, *paths: Path) -> None:
        self.written += paths
        self.say(f"Wrote {', '.join(map(str, paths))}")
