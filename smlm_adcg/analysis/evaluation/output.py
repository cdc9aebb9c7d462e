"""Scores as a text table, CSV, JSON and the paper's figure. `scores` maps each table's name to its scores."""

from __future__ import annotations

import json
from collections.abc import Mapping
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from ...errors import printable
from ...io.text.quoting import FORMULA_STARTS
from .scores import CHALLENGE_BORDER_NM, Scoring

JSON_VERSION = 1

_HEADINGS = {
    "radius_nm": ("radius [nm]", "g"),
    "matched": ("matched", ",d"),
    "f1": ("F1", ".4f"),
    "precision": ("precision", ".4f"),
    "recall": ("recall", ".4f"),
    "jaccard": ("Jaccard", ".4f"),
    "rmse_nm": ("RMSE [nm]", ".2f"),
    "rmse_z_nm": ("RMSE z [nm]", ".2f"),
    "median_z_error_nm": ("median |dz| [nm]", ".2f"),
    "efficiency": ("efficiency", ".1f"),
}


def describe(rules: Scoring) -> str:
    parts = ["closest pair first" if rules.matching == "closest" else "optimal assignment"]
    parts.append(f"3D, within {rules.axial_nm:g} nm axially" if rules.use_z else "2D")
    if rules.frames:
        first, last, *step = rules.frames
        parts.append(f"frames {first} to {last or 'the end'}" + (f" in steps of {step[0]}" if step else ""))
    if rules.field_nm:
        width, height = rules.field_nm
        parts.append(f"{CHALLENGE_BORDER_NM:g} nm cut from each side of {width:g} × {height:g} nm")
        parts.append("the dimmest quarter excused")
    return "; ".join(parts)


def as_text(scores: Mapping[str, pd.DataFrame]) -> str:
    blocks = []
    for name, rows in scores.items():
        columns = [
            [heading, *("-" if pd.isna(value) else format(value, style) for value in rows[key])]
            for key, (heading, style) in _HEADINGS.items()
            if key in rows
        ]
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        # Excused partners leave the count of found rows, so under the challenge's protocol it depends on the radius.
        low, high = rows["found"].min(), rows["found"].max()
        found = f"{low:,}" if low == high else f"{low:,} to {high:,}"
        title = f"{name}: {found} found, {rows['true'].iloc[0]:,} true"
        blocks.append("\n".join([title, *("  ".join(line) for line in zip(*aligned, strict=True))]) + "\n")
    return "\n".join(blocks)


def as_csv(scores: Mapping[str, pd.DataFrame]) -> str:
    # A leading apostrophe keeps a spreadsheet from running a file's name as a formula.
    names = ["'" + name if name.startswith(FORMULA_STARTS) else name for name in map(printable, scores)]
    joined = pd.concat(scores.values(), keys=names, names=["table", None]).reset_index("table")
    return joined.to_csv(index=False, float_format="%.6f", lineterminator="\n")


def as_json(scores: Mapping[str, pd.DataFrame], hints: Mapping[str, list[str]], truth: str, rules: Scoring) -> str:
    content = {
        "version": JSON_VERSION,
        "truth": truth,
        "matching": rules.matching,
        "protocol": rules.protocol,
        "frames": rules.frames,
        "axial_nm": rules.axial_nm,
        "field_nm": rules.field_nm,
        "tables": [
            {"table": name, "warnings": hints[name], "scores": json.loads(rows.to_json(orient="records"))}
            for name, rows in scores.items()
        ],
    }
    return json.dumps(content, indent=2) + "\n"


def f1_figure(scores: Mapping[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes = figure.subplots()
    lines = []
    for rows, style in zip(scores.values(), cycle(("o-", "s--", "^-.", "d:")), strict=False):
        rows = rows.sort_values("radius_nm")
        lines += axes.plot(rows["radius_nm"], rows["f1"], style, markersize=4, clip_on=False)
    axes.set(xlabel="Tolerance radius [nm]", ylabel="F1", ylim=(0, 1), xlim=(0, None))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    # Labels are set afterwards, because legend() drops those that start with _ and reads $…$ as a formula.
    legend = axes.legend(lines, ["table"] * len(lines), frameon=False)
    for text, name in zip(legend.get_texts(), scores, strict=True):
        text.set(text=name, parse_math=False)
    return figure
