"""The one table of column names and units. In memory a table has ThunderSTORM's names and conventions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..units import UNITS, unit_of

ID = "id"
FRAME = "frame"  # from 1
X = "x [nm]"  # along columns, from the outer corner of the first pixel
Y = "y [nm]"
Z = "z [nm]"
SIGMA = "sigma [nm]"
SIGMA1 = "sigma1 [nm]"
SIGMA2 = "sigma2 [nm]"
SIGMA_X = "sigma_x [nm]"  # each spot's own measured widths; the others are the PSF's
SIGMA_Y = "sigma_y [nm]"
INTENSITY = "intensity [photon]"
UNCERTAINTY_XY = "uncertainty_xy [nm]"
DETECTIONS = "detections"
DURATION = "duration [frame]"  # from a linked row's first frame to its last; without it, the detections have no gaps
CHI2 = "chi2"
CHANNEL = "channel"  # the colour, as a number or a name


class Quantity(NamedTuple):
    """What a column holds, and what other tools call it."""

    unit: str  # "nm", "photon", or "" for a count
    picasso: str | None = None
    challenge: str | None = None
    aliases: tuple[str, ...] = ()
    exact: bool = False  # known by our heading alone, since other tools use the like for other things


QUANTITIES = {
    "id": Quantity("", challenge="Ground-truth", aliases=("ground_truth",)),
    "frame": Quantity("", "frame", "frame", ("frames", "frame_number")),
    "x": Quantity("nm", "x", "xnano", ("position_x",)),
    "y": Quantity("nm", "y", "ynano", ("position_y",)),
    "z": Quantity("nm", "z", "znano", ("position_z",)),
    "sigma": Quantity("nm"),
    "sigma1": Quantity("nm", "sx"),
    "sigma2": Quantity("nm", "sy"),
    "intensity": Quantity("photon", "photons", "intensity", ("photons",)),
    "offset": Quantity("photon", "bg"),
    "bkgstd": Quantity("photon"),
    "uncertainty_xy": Quantity("nm", aliases=("uncertainty",)),
    "uncertainty_x": Quantity("nm", "lpx", aliases=("x_precision", "precision_x")),
    "uncertainty_y": Quantity("nm", "lpy", aliases=("y_precision", "precision_y")),
    "uncertainty_z": Quantity("nm", "lpz", aliases=("z_precision", "precision_z")),
    "detections": Quantity(""),
    "chi2": Quantity("", exact=True),
    "evidence": Quantity("", exact=True),  # nats that the fit would lose without the row
    "sigma_x": Quantity("nm", exact=True),  # elsewhere, often a position's uncertainty
    "sigma_y": Quantity("nm", exact=True),
}

_NAMES = {
    alias.replace("_", ""): name
    for name, kind in QUANTITIES.items()
    if not kind.exact
    for alias in (name, *kind.aliases)
}
_EXACT = {
    f"{name} [{unit}]" if unit else name: (name, unit)
    for name, kind in QUANTITIES.items()
    if kind.exact
    for unit in (("nm", "px") if kind.unit else (None,))
}


def parse_name(name: str) -> tuple[str, str | None] | None:
    """The quantity and unit in a heading such as "X (µm)", "x_nm" or "xnano"; None for a column we do not know."""
    if name in _EXACT:
        return _EXACT[name]
    text = name.strip().casefold()
    if bracketed := re.fullmatch(r"(.*?)[\[(]([^\[(]*)[\])]", text):
        quantity = _quantity(bracketed[1])
        return (quantity, unit_of(bracketed[2]) or bracketed[2].strip()) if quantity else None
    if quantity := _quantity(text):
        return quantity, None
    for spelling, unit in UNITS.items():
        # ImageJ's XM is a centre of mass, not x in metres.
        marked = text.endswith(spelling if len(spelling) > 1 else "_" + spelling)
        if marked and (quantity := _quantity(text.removesuffix(spelling).removesuffix(" in "))):
            return quantity, unit
    return None


def _quantity(text: str) -> str | None:
    return _NAMES.get(re.sub(r"[\s_./-]", "", text))


def column_name(quantity: str, length_unit: str = "nm") -> str:
    """The heading of a quantity: column_name("x", "px") is "x [px]"."""
    unit = QUANTITIES[quantity].unit
    return f"{quantity} [{length_unit if unit == 'nm' else unit}]" if unit else quantity


def length_unit(names: Iterable[str]) -> str:
    """ "px" for a table whose positions are in pixels, otherwise "nm"."""
    return "px" if column_name("x", "px") in names else "nm"
