import subprocess
import sys

import numpy as np
import pytest
import tifffile
from analysis_helpers import drift_of, lines, observe, second_view, with_beads

from smlm_adcg import InputError, read_table, write_table
from smlm_adcg.analysis import calibrate_channels, correct_drift, remove_beads
from smlm_adcg.analysis.steps.plan import parse_steps, run_steps, step_outputs, steps_to_yaml
from smlm_adcg.io.yaml_files import read_yaml, write_yaml

CONFIG = """\
steps:
  - render
  - filter:
      frame: 11..
      x: [100, null]
      uncertainty: <25
  - Drift
  - link: {radius-nm: 4e1, max_gap: 2}
  - render: {format: tif, method: histogram, region_nm: [0, 0, 2000, 2000], pixel_nm: 20}
  - render:
  - report
"""


@pytest.fixture
def steps(tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG)
    return parse_steps(read_yaml(tmp_path / "config.yaml")["steps"], "steps")


def write_raw(path, n):
    rng = np.random.default_rng(0)
    table = observe(rng, lines(rng, n, 2000), drift_of("smooth", 1000, 150, rng), side=2000, on_frames=3)
    write_table(table, path, pixel_size_nm=100)
    return path


def test_steps_read_back_from_the_run_record(steps, tmp_path):
    write_yaml({"steps": steps_to_yaml(steps)}, tmp_path / "record.yaml")
    assert parse_steps(read_yaml(tmp_path / "record.yaml")["steps"], "steps") == steps
    assert steps[3].settings.radius_nm == 40


def test_steps_run_in_order_and_the_raw_table_is_kept(steps, tmp_path):
    raw = write_raw(tmp_path / "a.b.locs.csv", 3000)
    before = raw.read_bytes()
    written = run_steps(steps, raw, record={"loss": "poisson"})
    assert raw.read_bytes() == before
    assert sorted(written) == sorted(step_outputs(steps, raw))
    endings = "processed.csv processed.drift.csv processed.drift.png render.png render.tif render2.png report.html"
    endings += " processed.history.yaml"
    assert {path.name for path in tmp_path.glob("a.b.*")} == {raw.name, *(f"a.b.{end}" for end in endings.split())}
    table = read_table(raw)
    kept = (table["frame"] >= 11) & (table["x [nm]"] >= 100)
    assert read_table(tmp_path / "a.b.processed.csv")["detections"].sum() == kept.sum()
    page = (tmp_path / "a.b.report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ('alt="NeNA precision"', 'alt="Drift removed"', "poisson", "<p>None.</p>"))
    with pytest.raises(InputError, match="--overwrite"):
        run_steps(steps, raw)


def test_drift_that_cannot_be_measured_is_said_and_leaves_no_old_trace(tmp_path):
    raw, said = write_raw(tmp_path / "a.locs.hdf5", 10), []
    (tmp_path / "a.processed.drift.csv").write_text("old")
    written = run_steps(parse_steps(["drift"], "steps"), raw, overwrite=True, warn=said.append)
    assert "not corrected for drift" in said[0]
    assert [path.name for path in written] == ["a.processed.hdf5", "a.processed.yaml"]
    assert not list(tmp_path.glob("*.drift.*"))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (["drfit"], "Did you mean 'drift'"),
        ([{"link": {"radius": 5}}], "Did you mean 'radius_nm'"),
        ([{"link": {"max_gap": -1}}], "item 1: link: max_gap"),
        ([{"link": None, "max_gap": 1}], "Indent"),
        ([{"render": {"format": "jpg"}}], "png or tif"),
        ([{"drift": False}], "drift"),
        ([{"report": {"a": 1}}], "no settings"),
        (["filter"], "names no range"),
        ([{"filter": {"z": "low"}}], "not a plain number"),
        (["drift", "drift"], "twice"),
        ([{"register": {"transform": "none.yaml"}}], "none.yaml does not exist"),
        ([{"render": {"scale_bar": "middle"}}], "top-left"),
        ([{"register": "a\0b"}], "Give a path"),
        ([3], "not a step"),
        (3, "not a list"),
    ],
)
def test_mistakes_are_named_before_the_run(value, message):
    with pytest.raises(InputError, match=f"^c.yaml.*{message}"):
        parse_steps(value, "c.yaml")


def test_checking_steps_loads_no_heavy_library():
    heavy = {"pandas", "scipy", "numba", "matplotlib"}
    code = f"import sys, smlm_adcg.analysis.steps.plan; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_beads_a_second_channel_and_an_overlay_as_steps(tmp_path):
    rng = np.random.default_rng(0)
    drift = drift_of("smooth", 300, 100, rng)
    fixed = with_beads(rng, observe(rng, lines(rng, 300), drift), rng.uniform(0, 6000, (8, 3)), drift)
    moving = fixed.assign(**dict(zip(["x [nm]", "y [nm]"], second_view(fixed[["x [nm]", "y [nm]"]]).T, strict=True)))
    calibrate_channels(fixed, moving).save(tmp_path / "t.yaml")
    write_table(moving, tmp_path / "m.locs.csv")
    write_table(fixed, tmp_path / "f.csv")
    look = {"overlay": ["f.csv"], "format": "tif", "pixel_nm": 50, "scale_bar": False, "contrast": [0, None]}
    listed = [{"register": "t.yaml"}, {"drift": {"beads": True}}, {"filter": {"no-beads": True}}, {"render": look}]
    steps = parse_steps(listed, "steps", tmp_path)
    write_yaml({"steps": steps_to_yaml(steps)}, tmp_path / "record.yaml")
    assert parse_steps(read_yaml(tmp_path / "record.yaml")["steps"], "steps") == steps
    run_steps(steps, tmp_path / "m.locs.csv")
    expected = remove_beads(correct_drift(fixed, beads=True)[0])
    np.testing.assert_allclose(read_table(tmp_path / "m.processed.csv"), expected, atol=0.2)
    assert tifffile.imread(tmp_path / "m.render.tif").sum(axis=(1, 2)) == pytest.approx(
        [len(expected), len(fixed)], rel=0.05
    )
