import numpy as np
import pandas as pd
import pytest
import tifffile
from analysis_helpers import drift_left, drift_of, in_pixels, lines, observe, second_view, with_beads
from click.testing import CliRunner
from PIL import Image
from smlm_adcg_cli.main import main

from smlm_adcg import read_table, write_table
from smlm_adcg.io.yaml_files import write_yaml

DRIFT = drift_of("smooth", 1000, 150, None)
COMMANDS = ["link -o out.csv", "filter -o out.csv frame=1..", "render -o out.png", "report -o out.html"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def adcg(line, table="t.locs.csv", status=0):
    name, *rest = line.split()
    result = CliRunner().invoke(main, [name, str(table), *rest], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def movie(n=2000):
    rng = np.random.default_rng(0)
    return observe(rng, lines(rng, n, 2000), DRIFT, side=2000, on_frames=2, z=True)


def test_drift_then_report_on_picassos_format(tmp_path):
    write_table(movie(), "t.hdf5", pixel_size_nm=130)
    adcg("drift -o c.hdf5", "t.hdf5")
    assert drift_left(read_table("t.hdf5"), read_table("c.hdf5"), DRIFT, "xyz") < 5
    assert (tmp_path / "c.drift.csv").read_text().startswith("frame,x [nm],y [nm],z [nm]\n")
    assert (tmp_path / "c.drift.png").read_bytes().startswith(b"\x89PNG")
    assert "Warning" not in adcg("report", "c.hdf5")
    assert 'alt="Drift removed"' in (tmp_path / "c.report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("line", [*COMMANDS, "render -o out.tif"])
@pytest.mark.parametrize("rows", [0, 1, 20])
def test_empty_and_tiny_tables_in_pixels(tmp_path, line, rows):
    write_table(in_pixels(movie(), 100).iloc[:rows], "t.locs.csv")
    adcg(line)
    assert (tmp_path / line.split()[2]).stat().st_size


def test_refused_drift_names_the_file_and_writes_nothing(tmp_path):
    write_table(movie(20), "t.locs.csv")
    assert "t.locs.csv: Too few points" in adcg("drift -o out.csv", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["t.locs.csv"]


@pytest.mark.parametrize("line", [*COMMANDS, "drift -o out.csv"])
def test_an_existing_output_is_noticed_before_the_table_is_read(tmp_path, line):
    (tmp_path / line.split()[2]).write_text("mine")
    assert "--overwrite" in adcg(line, "missing.csv", status=1)


@pytest.mark.parametrize("line", ["link -o c.drift.csv", "filter -o c.drift.csv x=0..", "drift -o c.csv"])
def test_the_input_is_never_written_over(line):
    write_table(movie(20), "c.drift.csv")
    assert "is an input" in adcg(f"{line} --overwrite", "c.drift.csv", status=1)


def test_the_two_kinds_of_pixel_are_not_mixed_up():
    write_table(in_pixels(movie(20), 100), "t.locs.csv")
    assert "give --pixel 10" in adcg("render --pixel-size 10", status=1)
    assert "--pixel-size" in adcg("render --pixel 10", status=1)
    assert "200 × 100 × 4 pixels of 10 nm" in adcg(
        "render -o p.tif --pixel 10 --pixel-size 100 --region 0,0,2000,1000 --z-range -400..400 --z-step 200"
    )


def test_report_finds_the_record_of_the_raw_table_and_survives_a_broken_one(tmp_path):
    write_table(movie().iloc[:0], "t.processed.csv")
    (tmp_path / "t.locs.run.yaml").write_text("run: {warnings: [The camera saturates.]}")
    assert "The camera saturates." in adcg("report", "t.processed.csv")
    (tmp_path / "t.locs.run.yaml").write_text("run: [")
    assert "settings are not shown" in adcg("report --overwrite", "t.processed.csv")


@pytest.mark.parametrize("name", ["Thunderstorm_dstorm_data.csv", "testdata_locs.hdf5"])
def test_other_tools_tables(public_data, name):
    path = public_data / "tables" / name
    rows = len(read_table(path))
    outputs = [adcg(f"{line} --overwrite", path) for line in COMMANDS]
    assert f"Linked {rows} rows" in outputs[0]
    assert f"Kept {rows} of {rows}" in outputs[1]
    assert f"Drew {rows} of {rows}" in outputs[2]


def test_the_current_folder_names_its_picture(tmp_path, monkeypatch):
    (tmp_path / "frames").mkdir()
    monkeypatch.chdir(tmp_path / "frames")
    for frame in (1, 2):
        (tmp_path / "frames" / f"{frame}.csv").write_text("x [nm],y [nm]\n10,20\n")
    adcg("render", ".")
    assert (tmp_path / "frames.render.png").is_file()


@pytest.mark.parametrize("line", [*COMMANDS, "drift -o out.csv"])
def test_quiet_prints_only_warnings(line):
    write_table(movie(20 if "drift" not in line else 2000), "t.locs.csv")
    assert all(said.startswith("Warning: ") for said in adcg(f"{line} --quiet").splitlines())


def test_what_is_known_follows_a_csv_through_every_step(tmp_path):
    write_table(with_beads(np.random.default_rng(0), movie(), [(900, 700, 0)], DRIFT), "t.locs.csv")
    run = {"movie": {"width_px": 20, "height_px": 22}, "warnings": ["The camera saturates."]}
    write_yaml({"pixel_size_nm": 100, "run": run}, "t.locs.run.yaml")
    assert "from 1 bead" in adcg("drift -o a.csv --beads")
    assert "lie on 1 bead" in adcg("filter -o b.csv --no-beads frame=2..", "a.csv")
    for path in [*tmp_path.glob("t.*"), *tmp_path.glob("a.*")]:
        path.unlink()
    adcg("link -o c.csv", "b.csv")
    assert (tmp_path / "c.csv").read_text().startswith('"frame","x [nm]"')
    adcg("filter -o d.hdf5 frame=1..", "c.csv")
    assert {"pixel_size_nm": 100, "width_px": 20, "height_px": 22}.items() <= read_table("d.hdf5").attrs.items()
    said = adcg("report", "d.hdf5")
    assert "The camera saturates." in said and "rests on one bead" in said
    page = (tmp_path / "d.report.html").read_text(encoding="utf-8")
    texts = ("Removed drift of", "lie on 1 bead", "Linked", "before linking", 'alt="Drift removed"', "Removed from the")
    assert all(text in page for text in texts)


@pytest.mark.parametrize("record", ["{}", "{pixel_size_nm: 100, roi: [1, 2, 19, 18]}"])
def test_pictures_share_an_origin_before_and_after_the_steps(tmp_path, record):
    write_table(movie(), "t.locs.csv")
    (tmp_path / "t.locs.run.yaml").write_text(record)
    pd.DataFrame({"frame": np.arange(1, 1001), "x [nm]": DRIFT[:, 0], "y [nm]": DRIFT[:, 1]}).to_csv(
        "d.csv", index=False
    )
    adcg("drift -o a.csv --trace d.csv")
    assert drift_left(read_table("t.locs.csv"), read_table("a.csv"), DRIFT) < 0.01
    adcg("filter -o b.csv x=500..", "a.csv")
    adcg("link -o c.csv", "b.csv")
    grids = set()
    for table in ("t.locs.csv", "a.csv", "c.csv"):
        adcg("render -o p.tif --overwrite", table)
        with tifffile.TiffFile("p.tif") as file:
            grids.add((file.series[0].shape, file.imagej_metadata["xorigin"], file.imagej_metadata["yorigin"]))
    assert len(grids) == 1 and ("roi" not in record or grids == {((360, 380), -20, -40)})


def test_a_trace_is_refused_for_a_corrected_table_with_or_without_its_history(tmp_path):
    write_table(movie(), "t.locs.csv")
    adcg("drift -o a.csv")
    assert "history says that the table is corrected already" in adcg("drift -o b.csv --trace a.drift.csv", "a.csv", 1)
    (tmp_path / "a.history.yaml").unlink()
    assert "corrected already" in adcg("drift -o b.csv --trace a.drift.csv", "a.csv", 1)
    assert not list(tmp_path.glob("b.*"))


@pytest.mark.parametrize(
    ("shift", "status", "said"),
    [
        (DRIFT[:, 1::-1], 1, "d.csv is not this table's drift"),
        (DRIFT[:800], 1, "outside the frames of d.csv, 1 to 800"),
        (0.7 * DRIFT, 0, "Warning: d.csv leaves"),
    ],
)
def test_a_trace_of_another_movie_is_noticed(shift, status, said):
    write_table(movie(), "t.locs.csv")
    trace = {"frame": np.arange(len(shift)) + 1, "x [nm]": shift[:, 0], "y [nm]": shift[:, 1]}
    pd.DataFrame(trace).to_csv("d.csv", index=False)
    assert said in adcg("drift -o a.csv --trace d.csv", status=status)


def test_an_overlay_names_its_tables_in_their_colours_and_they_share_a_report(tmp_path):
    for name in "t.locs.csv", "other.csv":
        write_table(movie(20), name)
    adcg("render other.csv --colours red,blue --region -9000,-9000,11000,11000 -o p.png")
    corner = np.asarray(Image.open("p.png"))[:200, :400]  # far from any row
    red, blue, white = (np.argwhere((corner == rgb).all(axis=2)) for rgb in [(255, 0, 0), (0, 0, 255), (255,) * 3])
    assert red[:, 0].max() < blue[:, 0].min()
    ends = [white[np.isin(white[:, 0], swatch[:, 0]), 1].max() for swatch in (red, blue)]
    assert red[:, 1].max() < ends[0] < ends[1]  # "t" is shorter than "other"
    adcg("report other.csv")
    assert "<h1>t.locs.csv, other.csv</h1>" in (tmp_path / "t.overlay.report.html").read_text(encoding="utf-8")


def test_two_channels_from_beads_to_an_overlay(tmp_path):
    fixed = pd.DataFrame(np.random.default_rng(0).uniform(0, 3000, (20, 2)), columns=["x [nm]", "y [nm]"])
    write_table(fixed, "f.csv")
    write_table(pd.DataFrame(second_view(fixed), columns=fixed.columns), "m.csv")
    assert "mirrored left to right" in adcg("calibrate f.csv m.csv -o t.yaml", "channels")
    adcg("register --transform t.yaml -o r.csv", "m.csv")
    np.testing.assert_allclose(read_table("r.csv"), fixed, atol=0.01)
    assert "registered already" in adcg("register --transform t.yaml -o twice.csv", "r.csv", status=1)
    assert "r.csv in magenta" in adcg("render r.csv --contrast 0..0.05 --scale-bar none", "f.csv")
    colours = np.asarray(Image.open(tmp_path / "f.overlay.png")).astype(int)
    assert colours.max() == 255 and np.ptp(colours, axis=2).max() <= 2  # green and magenta coincide: grey


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("render --colour-map infrno", "Did you mean 'inferno'"),
        ("render --colours red,blue", "2 colours"),
        ("render t.locs.csv --colours red,blurple", "'blurple' is not a colour"),
        ("render --contrast 3..1", "low and then high"),
        ("render --scale-bar-length 90000", "scale bar must be"),
        ("drift -o o.csv --trace t.locs.csv", "not a drift trace"),
        ("register -o o.csv --transform none.yaml", "none.yaml"),
    ],
)
def test_mistakes_get_one_line(line, said):
    write_table(movie(20), "t.locs.csv")
    output = adcg(line, status=1)
    assert said in output and output.count("\n") == 1
