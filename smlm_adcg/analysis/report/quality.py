"""What can be measured from a table about its own quality, and what of that a user should be told."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from ..beads import Beads, locate_beads
from ..drift import Drift, measure_drift
from ..drift.refusals import NoDriftFound, SteppedFocus
from ..points import durations_of, frames_of, lengths_nm, median, numbers, significant, thinned, uncertainty_nm, unit_of
from ..provenance import Provenance
from ..rendering.drawing import draw
from ..settings import DriftSettings, RenderSettings
from .carried import nena_before_linking, removed_drift
from .precision import Nena, molecules_nena
from .quoted import precisions
from .resolution import NOTHING_BLINKS, Frc, measure_resolution

PICTURE_SIDE = 1600
FEW_ROWS = 1000
TIME_BINS = 120
NOTICEABLE_DRIFT_NM = 5.0  # rms along an axis, where the precision is unknown
FOCUS_STEP_NM = 50.0
_DRIFTS = "The sample drifts. Correct that first."
_NOTHING_BLINKS = "nothing blinks"  # as the fit's diagnosis words it


class Quality:
    """The measurements. One that is None could not be made."""

    def __init__(self, table: pd.DataFrame, known: Provenance, picture_side: int = PICTURE_SIDE) -> None:
        self.table, self.known, self.unit = table, known, unit_of(table)
        self.frames = frames_of(table, "the report") if "frame" in table and len(table) else None
        self.linked = durations_of(table) is not None
        self.photons = self.finite("intensity [photon]")
        uncertainty = uncertainty_nm(table)
        self.uncertainty = None if uncertainty is None else uncertainty / self.unit.nm
        self.removed_drift = removed_drift(known)
        self.beads: Beads | None = None if self.frames is None else locate_beads(table)
        self.drift: Drift | None = None
        self.drift_problem = "Drift cannot be measured without frames."
        self.focus_problem = ""
        with ThreadPoolExecutor(1) as beside:  # the longest job, most of which releases the GIL
            drift = beside.submit(self._measure_drift, table.copy(deep=False))
            # The picture first: drift and FRC both begin by linking, and should not take that memory at one time.
            self.picture = draw([table], RenderSettings(), default_side=picture_side)
            self.own_nena = molecules_nena(table, self.beads) if self.beads else None
            steady = any(_NOTHING_BLINKS in warning.casefold() for warning in known.run_warnings)
            resolution = NOTHING_BLINKS if steady else measure_resolution(table, self.beads)
            drift.result()
        self.nena: Nena | None = nena_before_linking(known) if self.linked else self.own_nena
        self.precisions = precisions(table, known, self.beads, self.nena, self.own_nena)
        # Drift that is small beside the resolution does not change it.
        harmless = resolution.resolution / 10 if isinstance(resolution, Frc) else 0.0
        if resolution != NOTHING_BLINKS and self._drift_blurs(harmless):
            resolution = _DRIFTS
        self.frc = resolution if isinstance(resolution, Frc) else None
        self.frc_problem = "" if isinstance(resolution, Frc) else resolution

    def _measure_drift(self, table: pd.DataFrame) -> None:
        removed = self.removed_drift
        if removed is not None and "z [nm]" in removed and removed["z [nm]"].diff().abs().max() > FOCUS_STEP_NM:
            # The planes of a scan end at different z, which would pass for steps now that the stage's z is in it.
            table = table.drop(columns="z [nm]", errors="ignore")
        try:
            self.drift = measure_drift(table, DriftSettings(), self.beads) if self.beads else None
        except NoDriftFound as error:
            self.drift_problem = str(error).split(". ")[0] + "."
            self.focus_problem = str(error) if isinstance(error, SteppedFocus) else ""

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
        told = [
            *self.known.run_warnings,
            *self.known.warnings,
            *self.known.problems,
            *self.table.attrs.get("warnings", ()),
        ]
        found = [*self._on_size(), *self._on_drift(), *self._on_precision(), *self._on_time(), *self._on_units(told)]
        return list(dict.fromkeys(map(str, [*found, *told])))

    def _on_size(self) -> Iterator[str]:
        if not len(self.table):
            yield "The table is empty. Check that the movie shows spots, and that no filter removed them all."
        elif len(self.table) < FEW_ROWS:
            yield f"The table has only {len(self.table):,} of the thousands of rows that these figures need."
        elif self.frc is None and self.frc_problem != _DRIFTS:  # which has its own warning
            yield f"No resolution is given. {self.frc_problem}"

    def _on_drift(self) -> Iterator[str]:
        if self.drift is None and self.focus_problem:
            yield self.focus_problem
        elif self.drift is None:
            if len(self.table) >= FEW_ROWS and self.removed_drift is None:
                yield f"{self.drift_problem} The picture may be blurred by drift."
        elif self._drift_blurs():
            yield f"The sample drifts by {self.drift.summary()}. That blurs the picture: correct it with adcg drift."
        yield from self.drift.warnings if self.drift else ()

    def _drift_blurs(self, harmless: float = 0.0) -> bool:
        if self.drift is None:
            return False
        trace = self.drift.trace
        precision = NOTICEABLE_DRIFT_NM / self.unit.nm if self.uncertainty is None else median(self.uncertainty)
        precision = self.own_nena.precision if self.own_nena else precision
        # Drift of half the precision widens a spot by 12%.
        blurs = trace.iloc[:, 1:3].std().max() > max(0.5 * precision, 2 * self.drift.uncertainty, harmless)
        if self.drift.uncertainty_z_nm is not None and not harmless:
            blurs |= trace["z [nm]"].std() > max(1.5 * precision * self.unit.nm, 2 * self.drift.uncertainty_z_nm)
        return bool(blurs)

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
        own = lengths_nm(self.table, "sigma_x"), lengths_nm(self.table, "sigma_y")
        widths = lengths_nm(self.table, "sigma") if own[0] is None or own[1] is None else (own[0] + own[1]) / 2
        if widths is not None and np.isfinite(widths).all() and widths.min() > 0:
            first, last = np.quantile(thinned(self.frames), [0.1, 0.9])
            change = median(widths[self.frames >= last]) / median(widths[self.frames <= first]) - 1
            if abs(change) > 0.1:
                way = "wider" if change > 0 else "narrower"
                yield f"Spots end {abs(change):.0%} {way} than they began: the focus has probably moved."

    def _on_units(self, told: list[Any]) -> Iterator[str]:
        if self.unit.name == "px" and not any("--pixel-size" in str(line) for line in told):
            yield "Lengths are in camera pixels, because the pixel size is unknown. Give --pixel-size to get nm."
