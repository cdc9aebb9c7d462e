"""A source's evidence: the nats of likelihood that the fit would lose without it, once its neighbours have adapted."""

from __future__ import annotations

import math

from .descent import descend
from .jit import kernel
from .layout.fit import Fit
from .moves import bequeath
from .objective import penalty, price
from .window import GROUP, drop_atom, gather, open_window


@kernel
def costs(f: Fit) -> float:
    """The part of the window's objective that is not the loss."""
    result = 0.0
    for k in range(f.window.count):
        result += penalty(f, f.window.atoms[k]) + price(f, f.window.atoms[k])
    return result


@kernel
def find_evidence(f: Fit, k: int) -> float:
    """The fit is not written back, so the frame stays as it is."""
    w, work = f.window, f.work
    gather(f, f.measure.sources[k].spot, GROUP + 1)
    if w.atoms[0].source != k:  # another has its very place, and could stand in for it
        return 0.0
    loss = open_window(f) - costs(f)
    bequeath(f)
    drop_atom(w, 0)
    descend(f, math.inf)
    f.work = work
    return max(w.value - costs(f) - loss, 0.0)
