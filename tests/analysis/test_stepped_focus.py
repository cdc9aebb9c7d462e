import numpy as np
import pytest
from analysis_helpers import clusters, drift_left, drift_of, observe
from click.testing import CliRunner
from smlm_adcg_cli.main import main
from threadpoolctl import threadpool_limits

from smlm_adcg import InputError, read_table, write_table
from smlm_adcg.analysis import correct_drift
from smlm_adcg.analysis.drift.stage import read_stage
from smlm_adcg.analysis.steps.plan import check_steps, parse_steps, run_steps

FRAMES = 1200


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with threadpool_limits(1):
        yield


def scan(frames_a_step, sign=1):
    """A sample 1.2 µm thick, seen 300 nm to either side of three planes. Writes stage.csv."""
    rng = np.random.default_rng(0)
    stage, drift = 300 * (np.arange(FRAMES) // frames_a_step % 3 - 1), drift_of("smooth", FRAMES, 100, rng)
    drift[:, 2] -= stage
    table = observe(rng, clusters(rng, 10_000, 3000, spread=15) * [1, 1, 2], drift, side=3000, on_frames=2, z=True)
    with open("stage.csv", "w", encoding="utf-8") as file:
        file.write("frame,z (µm)\n")
        file.writelines(f"{k + 1},{sign * stage[k] / 1000}\n" for k in range(0, FRAMES, frames_a_step))
    return table[table["z [nm]"].abs() < 300], drift


def test_the_stage_is_added_and_the_trace_carries_it_to_another_channel():
    table, drift = scan(100)
    write_table(table, "t.csv")
    lines = ("drift t.csv -o a.csv --stage stage.csv", "drift t.csv -o b.csv --trace a.drift.csv", "report a.csv")
    for line in lines:
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == 0 and "Warning" not in result.output, result.output
    before, after = read_table("t.csv"), read_table("a.csv")
    assert drift_left(before, after, drift, "xyz") < 5
    assert (after["z [nm]"] - before["z [nm]"]).iloc[0] == pytest.approx(-300, abs=0.01)
    np.testing.assert_allclose(read_table("b.csv"), after, atol=0.01)


def test_a_config_gives_the_stage_relative_to_itself(tmp_path, monkeypatch):
    table, drift = scan(1)
    write_table(table, "t.locs.csv")
    steps = parse_steps([{"drift": {"stage": "stage.csv"}}], "steps", tmp_path)
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(InputError, match="no z to add"):
        check_steps(steps, {"pixel_size_nm": 100}, has_z=False)
    run_steps(steps, tmp_path / "t.locs.csv")
    assert drift_left(table.reset_index(), read_table(tmp_path / "t.processed.csv"), drift, "z") < 5


@pytest.mark.parametrize(("frames_a_step", "said"), [(200, r"steps, as at frames \d0., \d0."), (1, "quick steps")])
def test_steps_that_are_not_given_are_named(frames_a_step, said):
    with pytest.raises(InputError, match=f"z moves in {said}.*--stage"):
        correct_drift(scan(frames_a_step)[0])


def test_the_wrong_sign_and_a_late_start_are_refused(tmp_path):
    table, _ = scan(400, sign=-1)
    with pytest.raises(InputError, match="Reverse the sign"):
        correct_drift(table, stage="stage.csv")
    (tmp_path / "late.csv").write_text("frame,z [nm]\n5,0\n")
    with pytest.raises(InputError, match="begins at frame 5"):
        correct_drift(table, stage="late.csv")


def test_a_stage_table_may_come_from_a_spreadsheet(tmp_path):
    (tmp_path / "s.csv").write_text("Note;Z (µm);Frame\nup;0,25;101\n;-0,5;1\n", encoding="utf-16")
    assert read_stage(tmp_path / "s.csv").to_numpy().tolist() == [[1, -500], [101, 250]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("frame,z\n1,0\n9,400\n", "names no unit"),
        ("1,0\n9,400\n", "no column for frame"),
        ("frame,z [nm]\n", "no rows"),
        ("frame,z [nm]\n1,0\n9,\n", "row 2 lacks"),
        ("frame,z [nm]\n1.5,0\n", "row 1 lacks"),
        ("frame,z [nm]\n1,0\n1,400\n", "frame 1 more than one z"),
        ("frame,z [nm]\n1,0\n9,0.4\n", "Check the unit"),
    ],
)
def test_a_bad_stage_table_is_refused_by_name(tmp_path, text, said):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=f"s.csv.*{said}"):
        read_stage(tmp_path / "s.csv")
