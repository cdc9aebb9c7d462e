"""The text tables of Zeiss Elyra, Nikon N-STORM, Bruker Vutara, ONI Nanoimager and rapidSTORM."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ....errors import InputError
from ...units import NM_PER_UNIT, unit_of
from ..columns import CHANNEL, CHI2, DETECTIONS, FRAME, ID, INTENSITY, UNCERTAINTY_XY, X, Y, Z
from .conventions import columns_of, folded, foreign_table, renamed, unshifted, without_rejected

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
    "Channel": CHANNEL,
    "Channel Name": CHANNEL,
    **{axis.upper(): f"{axis}_uncorrected [nm]" for axis in "xyz"},
}
_VUTARA = {
    "image-ID": FRAME,
    "x": X,
    "y": Y,
    "z": Z,
    "photon-count": INTENSITY,
    **{f"precision{axis}": f"uncertainty_{axis} [nm]" for axis in "xyz"},
    "probe": CHANNEL,
    "frame": "frame_in_cycle",
    "valid": "valid",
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
NUMERIC = ("firstframe", "xc", "yc", "zc", "imageid", "photoncount")  # folded; besides the headings that we know
NAMES = ("channel name",)  # text, even where the first rows hold numbers such as 647


def _has(table: pd.DataFrame, *names: str) -> bool:
    return set(map(folded, names)) <= set(map(folded, table.columns))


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
    return _has(table, "X", "Y", "Xc", "Yc", "Frame") and (_has(table, "Channel Name") or _has(table, "Channel"))


def from_nikon(table: pd.DataFrame, where: object) -> pd.DataFrame:
    """Lengths are in nm, and frames count from 1."""
    columns = renamed(columns_of(table), _NIKON)
    codes, names = pd.factorize(columns[CHANNEL], use_na_sentinel=False)
    rejected = np.array(["zrejected" in folded(name) for name in names], bool)[codes]
    columns, remarks = without_rejected(columns, rejected, "channel Z Rejected", where)
    remark = (
        f"{where}: the positions are Nikon's drift-corrected Xc, Yc and Zc. Its X, Y and Z are kept as x_uncorrected "
        "and so on."
    )
    if not np.array_equal(columns.get("Xwc", columns[X]), columns[X]):
        remark += " Xwc and Ywc, which also align the channels, are kept but not used."
    return foreign_table("Nikon N-STORM", columns, [*table.attrs.get("warnings", ()), remark, *remarks])


def is_vutara(table: pd.DataFrame) -> bool:
    return _has(table, "image-ID", "cycle", "x", "y")


def from_vutara(table: pd.DataFrame, where: object) -> pd.DataFrame:
    """Lengths are in nm. image-ID counts the frames from 0, while `frame` starts again in each cycle."""
    columns = renamed(columns_of(table), _VUTARA)
    columns[FRAME] = columns[FRAME] + 1
    remarks: list[str] = []
    if "valid" in columns:
        columns, remarks = without_rejected(columns, columns["valid"] == 0, "valid is 0", where)
    return foreign_table("Vutara", columns, [*table.attrs.get("warnings", ()), *remarks])


def is_nanoimager(table: pd.DataFrame) -> bool:
    return _has(table, "Channel", "Frame", "X (nm)", "Y (nm)", "Z (nm)", "Photons")


def from_nanoimager(table: pd.DataFrame) -> pd.DataFrame:
    """Frames count from 0. Its other headings are among those that any table may have."""
    columns = renamed(columns_of(table), {"Frame": FRAME, "X (nm)": X, "Y (nm)": Y, "Z (nm)": Z})
    columns[FRAME] = columns[FRAME] + 1
    return foreign_table("ONI Nanoimager", columns, list(table.attrs.get("warnings", ())))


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
