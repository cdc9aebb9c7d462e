"""Units of length as files spell them, and the pixel sizes that a microscope can have."""

from __future__ import annotations

import math

from ..errors import InputError

PIXEL_SIZE_RANGE_NM = (5.0, 5000.0)
NM_PER_UNIT = {"pm": 1e-3, "å": 0.1, "nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}

_UNIT_SPELLINGS = {
    "nm": ("nano", "nanometer", "nanometre"),
    "um": ("μm", "micron", "micrometer", "micrometre"),  # casefold() turns the micro sign into this mu
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "m": ("meter", "metre"),
    "å": ("angstrom",),
    "px": ("pix", "pixel"),
    "photon": ("ph",),
}
UNITS = {
    spelling + plural: unit
    for unit, spellings in _UNIT_SPELLINGS.items()
    for spelling in (unit, *spellings)
    for plural in (("", "s") if len(spelling) > 3 else ("",))
}


def unit_of(spelling: str) -> str | None:
    """ "nm", "um", "px" and so on for any spelling of a unit; None for other text."""
    text = spelling.strip().casefold()
    return text if text in NM_PER_UNIT else UNITS.get(text)


def check_pixel_size(nm: float) -> float:
    """Return a pixel size that a user gave, if a microscope can have it."""
    low, high = PIXEL_SIZE_RANGE_NM
    if not 0 < nm < math.inf:
        raise InputError(f"The pixel size is {nm:g}. Give a positive number of nm, such as --pixel-size 100.")
    if nm < low:
        meant = f"For {nm:g} µm, give --pixel-size {nm * 1000:g}." if nm * 1000 >= low else "Give --pixel-size in nm."
        raise InputError(f"A pixel size of {nm:g} nm is probably in µm. {meant}")
    if nm > high:
        raise InputError(
            f"A pixel size of {nm:g} nm is probably that of the camera chip. "
            "Divide it by the magnification, and give that as --pixel-size."
        )
    return float(nm)
