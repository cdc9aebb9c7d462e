"""What can be measured from a table about its own quality, and what of that a user should be told."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..drift.correction import Drift, NoDriftFound, measure_drift
from ..points import frames_of, lengths_nm, numbers, significant, thinned, uncertainty_nm, unit_of
from ..precision import Nena, nena
from ..resolution import Frc, frc
from ..settings import DriftSettings

FEW_ROWS = 1000
TIME_BINS = 120
NOTICEABLE_DRIFT_NM = 5.0  # rms along an axis, where the precision is unknown


@dataclass(frozen=True, eq=False)
class History:
    """What is known about a table besides its rows."""

    record: Mapping[str, Any] | None = None
    removed_drift: pd.DataFrame | None = None
    before_linking: Nena | None = None
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def run(self) -> Mapping[str, Any]:
        run = (self.record or {}).get("run")
        return run if isinstance(run, Mapping) else {}


class Quality:
    """The measurements. One that is None could not be made."""

    def __init__(self, table: pd.DataFrame, history: History) -> None:
        self.table, self.history, self.unit = table, history, unit_of(table)
        self.frames = frames_of(table, "the report") if "frame" in table and len(table) else None
        self.linked = "detections" in table and bool((numbers(table, "detections") > 1).any())
        self.photons = self.finite("intensity [photon]")
        uncertainty = uncertainty_nm(table)
        self.uncertainty = None if uncertainty is None else uncertainty / self.unit.nm
        self.nena = history.before_linking
        if self.nena is None and self.frames is not None and not self.linked:
            self.nena = nena(table)
        self.frc: Frc | None = frc(table)
        self.drift: Drift | None = None
        self.drift_problem = "Drift cannot be measured without frames."
        if self.frames is not None:
            try:
                self.drift = measure_drift(table, DriftSettings())
            except NoDriftFound as error:
                self.drift_problem = str(error).split(". ")[0] + "."

    def finite(self, name: str) -> np.ndarray | None:
        if name not in self.table or self.table[name].dtype.kind not in "fiu":
            return None
        values = numbers(self.table, name)
        return values[np.isfinite(values)] if np.isfinite(values).any() else None

    def rate(self) -> tuple[np.ndarray, np.ndarray]:
        """Localizations per frame, and the edges of the bins, which are whole frames."""
        assert self.frames is not None
        first, last = self.frames.min(), self.frames.max()
        edges = np.unique(np.linspace(first, last + 1, TIME_BINS + 1).round()) - 0.5
        return np.histogram(self.frames, edges)[0] / np.diff(edges), edges

    def warnings(self) -> list[str]:
        recorded = self.history.run.get("warnings") or ()
        told = [*(recorded if isinstance(recorded, list | tuple) else [recorded]), *self.history.warnings]
        found = [*self._on_size(), *self._on_drift(), *self._on_precision(), *self._on_time(), *self._on_units(told)]
        return list(dict.fromkeys(map(str, [*found, *told, *self.table.attrs.get("warnings", ())])))

    def _on_size(self) -> Iterator[str]:
        if not len(self.table):
            yield "The table is empty. Check that the movie shows spots, and that no filter removed them all."
        elif len(self.table) < FEW_ROWS:
            yield f"The table has only {len(self.table):,} of the thousands of rows that these figures need."
        elif self.frc is None:
            yield "Two halves of the table show no common structure, so the picture may be noise or too sparse."

    def _on_drift(self) -> Iterator[str]:
        if self.drift is None:
            if len(self.table) >= FEW_ROWS and self.history.removed_drift is None:
                yield f"{self.drift_problem} The picture may be blurred by drift."
            return
        trace = self.drift.trace
        precision = NOTICEABLE_DRIFT_NM / self.unit.nm if self.uncertainty is None else median(self.uncertainty)
        precision = self.nena.precision if self.nena else precision
        # Drift of half the precision widens a spot by 12%.
        blurs = trace.iloc[:, 1:3].std().max() > max(0.5 * precision, 2 * self.drift.uncertainty)
        if self.drift.uncertainty_z_nm is not None:
            blurs |= trace["z [nm]"].std() > max(1.5 * precision * self.unit.nm, 2 * self.drift.uncertainty_z_nm)
        if blurs:
            yield f"The sample drifts by {self.drift.summary()}. That blurs the picture: correct it with adcg drift."
        yield from self.drift.warnings

    def _on_precision(self) -> Iterator[str]:
        if self.nena is None or self.uncertainty is None or self.linked:
            return
        stated = median(self.uncertainty)
        if not 0.5 < self.nena.precision / stated < 1.6:
            causes = "vibration, moving emitters or overlapping spots" if self.nena.precision > stated else "filtering"
            yield (
                f"The table states an uncertainty of {significant(stated)} {self.unit.name}, but an emitter's positions"
                f" scatter by {significant(self.nena.precision)} {self.unit.name}. Trust the scatter. "
                f"Wrong camera values can cause this, as can {causes}."
            )

    def _on_time(self) -> Iterator[str]:
        if self.frames is None or len(self.table) < FEW_ROWS or np.ptp(self.frames) < 20:
            return
        rate, _ = self.rate()
        tenth = len(rate) // 10
        if rate[-tenth:].mean() < 0.1 * rate[:tenth].mean():
            yield "The last frames hold under a tenth as many localizations as the first: the sample has bleached."
        widths = lengths_nm(self.table, "sigma")
        if widths is not None and np.isfinite(widths).all() and widths.min() > 0:
            first, last = np.quantile(thinned(self.frames), [0.1, 0.9])
            change = median(widths[self.frames >= last]) / median(widths[self.frames <= first]) - 1
            if abs(change) > 0.1:
                way = "wider" if change > 0 else "narrower"
                yield f"Spots end {abs(change):.0%} {way} than they began: the focus has probably moved."

    def _on_units(self, told: list[Any]) -> Iterator[str]:
        if self.unit.name == "px" and not any("--pixel-size" in str(line) for line in told):
            yield "Lengths are in camera pixels, because the pixel size is unknown. Give --pixel-size to get nm."


def median(values: np.ndarray) -> float:
    return float(np.median(thinned(values)))
