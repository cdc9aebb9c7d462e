"""What the solver minimises, and how hard it tries."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .settings import FitSettings
from .spots import Spots, price, threshold

MAX_ROUNDS = 20  # each round may double the sources in a cluster, so this bounds time and not their number
_DESCENTS = {"adcg": 1_000_000, "gf": 1, "cgm": 0}


@dataclass(frozen=True)
class Rules:
    threshold: float  # nats that a faint source must gain
    price: float  # nats that a plainly visible source of typical weight must gain
    misfit: float  # further nats per count of a bright neighbour, for what the PSF gets wrong
    twin_misfit: float  # the same for a neighbour so close that the two may be one stretched spot
    log_weight: float  # centre of the brightness prior
    weight_precision: float  # 1 / its variance; 0 turns it off
    descents: int  # steps of one fit in which positions may move
    splits: bool  # whether sources are also split and exchanged
    is_loss_squared: bool
    rounds: int = MAX_ROUNDS  # 0 only draws the sources that a frame starts from
    looks_everywhere: bool = True  # or only around the sources that a frame starts from
    measures: bool = True  # whether rows get their quality
    finds_evidence: bool = True  # and their evidence, which takes a fit for each
    fits_shares: bool = False  # whether each source splits its light among the views in its own way

    @classmethod
    def of(cls, spots: Spots, settings: FitSettings) -> Rules:
        return cls(
            threshold=threshold(settings, spots),
            price=price(settings, spots),
            misfit=spots.misfit,
            twin_misfit=spots.twin_misfit,
            log_weight=math.log(spots.weight),
            weight_precision=spots.weight_spread**-2,
            descents=_DESCENTS[settings.method],
            splits=settings.method == "adcg",
            is_loss_squared=settings.loss == "squared",
        )


DRAWING = Rules(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, False, False, rounds=0, measures=False, finds_evidence=False)
