"""The commands of docs/two-colours.md, on a small dual-view movie with beads and drift."""

import re
import shlex
from pathlib import Path

import numpy as np
from analysis_helpers import write_dual_view
from click.testing import CliRunner
from PIL import Image
from scipy import spatial
from smlm_adcg_cli.main import main

from smlm_adcg import read_table

PAGE = Path(__file__).parents[2] / "docs" / "two-colours.md"


def test_the_documented_commands_lay_both_colours_on_the_same_molecules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = write_dual_view("dual.tif", side_px=64, frames=150, fiducials=6)
    for line in re.search(r"```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1].splitlines():
        words = shlex.split(line.replace("256", "64"))[1:] + ["--workers", "1"] * ("localize" in line)
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output

    def points(table):
        return table[["x [nm]", "y [nm]", "frame"]].to_numpy() * [1, 1, 1000]

    for name in ("green", "magenta"):
        found = points(read_table(f"{name}.csv"))
        distance, partner = spatial.KDTree(points(truth)).query(found)
        assert (distance < 30).mean() > 0.8 and len(found) > 0.7 * len(truth)
        assert np.abs(np.median(found - points(truth)[partner], axis=0)).max() < 3
    assert Path("green.overlay.report.html").read_text(encoding="utf-8").count("Removed from the table") == 2
    assert Image.open("overlay.png").size == (1280, 1280)
