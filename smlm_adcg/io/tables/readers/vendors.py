"""The text tables of Zeiss Elyra, Nikon N-STORM and rapidSTORM."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ....errors import InputError
from ...units import NM_PER_UNIT, unit_of
from ..columns import CHANNEL, CHI2, DETECTIONS, FRAME, ID, INTENSITY, UNCERTAINTY_XY, X, Y, Z
from .conventions import columns_of, foreign_table, renamed, unshifted

_ELYRA = {
    "Index": ID,
    "First Frame": FRAME,
    "Position X [nm]": X,
    "Position Y [nm]": Y,
    "Position Z [nm]": Z,
    "Number Photons": INTENSITY,
    "Precision [nm]": UNCERTAINTY_XY,
    "Chi square": CHI2,
    "Number Frames": DETECTIONS,
    "Channel": CHANNEL,
}
_NIKON = {
    "Frame": FRAME,
    "Xc": X,
    "Yc": Y,
    "Zc": Z,
    "Photons": INTENSITY,
    "Lateral Localization Accuracy": UNCERTAINTY_XY,
    "Length": DETECTIONS,
    "Channel Name": CHANNEL,
    **{axis.upper(): f"{axis}_uncorrected [nm]" for axis in "xyz"},
}
_RAPIDSTORM = {
    "ImageNumber-0-0": FRAME,
    **{f"Position-{number}-0": axis for number, axis in enumerate("xyz")},
    **{f"Position-{number}-0-uncertainty": f"uncertainty_{axis}" for number, axis in enumerate("xyz")},
    "Amplitude-0-0": "intensity [ADU]",
    "LocalBackground-0-0": "offset [ADU]",
    "FitResidues-0-0": CHI2,
    "Fluorophore-0-0": CHANNEL,
}
NUMERIC = ("first frame", "xc", "yc", "zc")  # besides the headings that we know


def _has(table: pd.DataFrame, *names: str) -> bool:
    return {name.casefold() for name in names} <= {str(name).casefold() for name in table.columns}


def is_elyra(table: pd.DataFrame) -> bool:
    return _has(table, "First Frame", "Position X [nm]", "Position Y [nm]") and not _has(table, FRAME)


def split_elyra_footer(path: Path, head: bytes) -> tuple[bytes | None, str]:
    """The rows, and the notes that follow them after a NUL byte. None for another file."""
    if not head.removeprefix(b"\xef\xbb\xbf").startswith(b"Index\tFirst Frame\t"):
        return None, ""
    rows, _, footer = path.read_bytes().partition(b"\0")
    return rows, footer.decode("latin-1")


def from_elyra(table: pd.DataFrame, footer: str) -> pd.DataFrame:
    """Frames count from 1. The footer's voxel is the camera's pixel, in µm."""
    voxel = re.search(r"VoxelSizeX\s*:\s*([0-9]+[.,][0-9]+)", footer)
    pixel_size_nm = voxel and round(1000 * float(voxel[1].replace(",", ".")), 4)
    remarks = list(table.attrs.get("warnings", ()))
    return foreign_table("Zeiss Elyra", renamed(columns_of(table), _ELYRA), remarks, pixel_size_nm=pixel_size_nm)


def is_nikon(table: pd.DataFrame) -> bool:
    return _has(table, "Channel Name", "X", "Y", "Xc", "Yc", "Frame")


def from_nikon(table: pd.DataFrame, where: object) -> pd.DataFrame:
    """Lengths are in nm, and frames count from 1."""
    columns = renamed(columns_of(table), _NIKON)
    remark = (
        f"{where}: the positions are Nikon's drift-corrected Xc, Yc and Zc. Its X, Y and Z are kept as x_uncorrected "
        "and so on."
    )
    if not np.array_equal(columns.get("Xwc", columns[X]), columns[X]):
        remark += " Xwc and Ywc, which also align the channels, are kept but not used."
    return foreign_table("Nikon N-STORM", columns, [*table.attrs.get("warnings", ()), remark])


def rapidstorm_header(head: str, where: object) -> list[str] | None:
    """The headings, from the XML in the first line. None for another file."""
    found = re.match(r"\s*#\s*(<localizations\b.*)", head)
    if found is None:
        return None
    try:
        root = ElementTree.fromstring(found[1])
    except ElementTree.ParseError:
        raise InputError(f"{where} has a damaged rapidSTORM header. Copy it again.") from None
    if root.find("localizations") is not None:
        raise InputError(f"{where} holds rapidSTORM's tracks. Give its file of single localizations.")
    names = []
    for field in root.iterfind("field"):
        identifier, unit = field.get("identifier", ""), unit_of(field.get("unit", ""))
        name = _RAPIDSTORM.get(identifier, identifier)
        names.append(f"{name} [{unit}]" if unit in (*NM_PER_UNIT, "px") else name)
    return names


def from_rapidstorm(table: pd.DataFrame, names: list[str], pixel_size_nm: float | None, where: object) -> pd.DataFrame:
    """Frames count from 0, and the first pixel's centre is at 0."""
    if len(table) and table.shape[1] != len(names):
        raise InputError(f"{where} has {table.shape[1]} columns, but its header lists {len(names)}. Copy it again.")
    columns = {name: table.iloc[:, i].to_numpy() if len(table) else np.empty(0) for i, name in enumerate(names)}
    columns = renamed(columns, {FRAME: FRAME})
    if FRAME in columns:
        columns[FRAME] = columns[FRAME] + 1
    remarks = list(table.attrs.get("warnings", ()))
    half_pixel = {"px": 0.5} | {unit: pixel_size_nm / 2 / nm for unit, nm in NM_PER_UNIT.items() if pixel_size_nm}
    shifts = {f"{axis} [{unit}]": half for axis in "xy" for unit, half in half_pixel.items()}
    if not shifts.keys() & columns.keys():
        remarks.append(unshifted(where, "rapidSTORM"))
    columns |= {name: columns[name] + half for name, half in shifts.items() if name in columns}
    return foreign_table("rapidSTORM", columns, remarks)
