import csv
import io
import subprocess
import sys
from importlib.util import find_spec

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from io_helpers import cut, localizations
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from smlm_adcg import InputError
from smlm_adcg.io.tables import (
    check_table_output,
    csv_header,
    csv_rows,
    formats,
    read_table,
    write_batches,
    write_table,
)

PARQUET = pytest.param("parquet", marks=pytest.mark.skipif(not find_spec("pyarrow"), reason="needs pyarrow"))
SUFFIXES = ["csv", "challenge.csv", "hdf5", PARQUET]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "in.csv", **options)

    return read


@pytest.mark.parametrize("three_d", [False, True])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trip(tmp_path, suffix, three_d):
    table = localizations(three_d=three_d)
    table["score"], table["cluster"] = np.geomspace(1e-12, 1e12, 50), np.arange(50) - 2**40
    table["well, µ"] = ["=1+1", 'say "x", é', "007", "'-", "two\nlines"] * 10
    write_table(table, tmp_path / f"t.{suffix}")
    found = read_table(tmp_path / f"t.{suffix}")
    assert_frame_equal(found, table, rtol=0, atol=0.02, check_like=suffix == "challenge.csv")
    assert_allclose(found["score"], table["score"], rtol=1e-14)
    assert found.attrs == ({} if suffix.endswith("csv") else table.attrs)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_rows(tmp_path, suffix):
    write_table(localizations(0), tmp_path / f"t.{suffix}")
    found = read_table(tmp_path / f"t.{suffix}")
    assert (len(found), set(found)) == (0, set(localizations(0)))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_batches_give_the_table_and_a_failure_gives_nothing(tmp_path, suffix):
    table = localizations()
    table["note"] = ["a" * (1 + row) for row in range(50)]

    def batches(fail):
        for start, stop in ((0, 0), (0, 7), (7, 7), (7, 50)):
            yield {name: np.asarray(table[name])[start:stop] for name in table}
        if fail:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_batches(batches(True), tmp_path / f"t.{suffix}", attrs=table.attrs)
    assert not list(tmp_path.iterdir())
    write_batches(batches(False), tmp_path / f"t.{suffix}", attrs=table.attrs)
    assert_frame_equal(read_table(tmp_path / f"t.{suffix}"), table, rtol=0, atol=0.02, check_like=True)


def test_picasso_conventions(tmp_path):
    table = pd.DataFrame({"frame": [1, 7], "x [nm]": [65.0, 1365], "y [nm]": [195.0, 13], "z [nm]": [-40.0, 30]})
    warnings = write_table(table, tmp_path / "t.hdf5", pixel_size_nm=130)
    with h5py.File(tmp_path / "t.hdf5") as file:
        locs = file["locs"][:]
    assert (locs["frame"].tolist(), locs["frame"].dtype, locs["x"].dtype) == ([0, 6], np.uint32, np.float32)
    assert_allclose([locs["x"], locs["y"], locs["z"]], [[0, 10], [1, -0.4], [-40, 30]], atol=1e-6)
    assert (locs["lpx"] > 0).all()
    info = next(yaml.safe_load_all((tmp_path / "t.yaml").read_text()))
    assert [info[key] for key in ("Width", "Height", "Frames", "Pixelsize")] == [11, 2, 7, 130]
    assert "leave out 1 rows" in warnings[-1]
    assert_frame_equal(read_table(tmp_path / "t.hdf5"), table)  # without the stand-ins

    (tmp_path / "t.yaml").unlink()
    assert read_table(tmp_path / "t.hdf5")["x [px]"].tolist() == [0.5, 10.5]
    assert read_table(tmp_path / "t.hdf5", pixel_size_nm=100)["x [nm]"].tolist() == [50, 1050]


@pytest.mark.parametrize("three_d", [False, True])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trip_with_measured_widths(tmp_path, suffix, three_d):
    table = localizations(three_d=three_d)
    table["chi2"], table["sigma_x [nm]"], table["sigma_y [nm]"] = np.geomspace(1e-3, 1e5, 50), 120.0, 150.0
    table["detections"] = np.arange(1, 51)
    write_table(table, tmp_path / f"t.{suffix}")
    found = read_table(tmp_path / f"t.{suffix}")
    assert_frame_equal(found, table, rtol=0, atol=0.02, check_like=suffix == "challenge.csv")
    assert_allclose(found["chi2"], table["chi2"], rtol=5e-4)
    if suffix == "hdf5":
        with h5py.File(tmp_path / "t.hdf5") as file:
            assert file["locs"][0][["sx", "sy"]].tolist() == pytest.approx((1.2, 1.5))


def test_measured_widths_go_by_our_heading_alone(read):
    assert csv_rows({"chi2": np.array([1 / 3]), "sigma_x [px]": np.array([4 / 3])}) == b"0.3333,1.33333\n"
    table = read("x,y,sigma_x [px],sigma_y,Sigma Y (um),Chi2\n1,2,1.5,4,5,6\n", unit="um", pixel_size_nm=100)
    assert table.iloc[0, 2:].to_dict() == {"sigma_x [nm]": 150, "sigma_y": 4, "Sigma Y (um)": 5, "Chi2": 6}


def test_picasso_csv_export(read):
    table = read("frame,x,y,photons,lpx,lpy\n0,1,2,500,0.1,0.3\n", pixel_size_nm=100)
    names = ["frame", "x [nm]", "y [nm]", "intensity [photon]", "uncertainty_xy [nm]"]
    assert table[names].iloc[0].tolist() == [1, 150, 250, 500, 20]


def test_challenge_columns_come_first(tmp_path):
    write_table(
        pd.DataFrame({"k": [3], "y [px]": [2.0], "x [px]": [1.5]}), tmp_path / "t.challenge.csv", pixel_size_nm=100
    )
    assert (
        tmp_path / "t.challenge.csv"
    ).read_text() == 'Ground-truth,frame,xnano,ynano,znano,"k"\n1,1,150.0,200.0,0.0,3\n'


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("Frame,X [NM],Y [NM],Uncertainty [nm]", "3.0,150,250,20", {}),
        ("frame,x (µm),y (μm),uncertainty_xy (micron)", "3,0.15,0.25,0.02", {}),
        ("frame,x_nm,y_nm,uncertainty_nm", "3,150,250,20", {}),
        ("frame,x [px],y [pixels],uncertainty_xy [px]", "3,1.5,2.5,0.2", {"pixel_size_nm": 100}),
        ("frame,x,y,uncertainty", "003,0.15,0.25,0.02", {"unit": "µm"}),
    ],
)
def test_names_and_units(read, header, row, options):
    expected = pd.DataFrame({"frame": [3], "x [nm]": 150.0, "y [nm]": 250.0, "uncertainty_xy [nm]": 20.0})
    assert_frame_equal(read(f"{header}\n{row}\n", **options), expected)


def test_pixels_stay_pixels_and_strange_units_stay_unknown(read):
    assert list(read("x [px],y [px],intensity [ADU]\n1,2,3\n")) == ["x [px]", "y [px]", "intensity [ADU]"]
    assert list(read("x [px],y [px],x [nm],y [nm]\n1,2,3,4\n")) == ["x [px]", "y [px]", "x [nm]", "y [nm]"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame,x,y\n1,2,3\n", "--unit"),
        ("X,Y,XM,YM\n1,2,3,4\n", "--unit"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("frame,a,b\n1,2,3\n", "no x and y"),
        ("x [nm],y [px]\n1,2\n", "--pixel-size"),
        ("x [nm],X [NM],y [nm]\n1,2,3\n", "both"),
        ("frame,x [nm],y [nm]\n1.5,2,3\n", "frame 1.5"),
        ("frame,x [nm],y [nm]\n1,2,3\n1,nan,3\n", "row 2.*--drop-incomplete"),
    ],
)
def test_ambiguous_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("with_frames", [True, False])
def test_a_folder_with_a_file_a_frame(tmp_path, with_frames):
    for frame in (1, 2, 10):
        rows = "" if frame == 2 else f"{frame}, " * with_frames + f"{frame}.5, 7 "
        (tmp_path / f"{frame}.csv").write_text("frame," * with_frames + "xnano,ynano \n" + rows)
    (tmp_path / "._1.csv").write_bytes(b"\0\5\26\7")
    (tmp_path / "activation.csv").write_text("xnano,ynano\n1,1\n")
    table = read_table(tmp_path)
    assert table.to_dict("list") == {"frame": [1, 10], "x [nm]": [1.5, 10.5], "y [nm]": [7, 7]}
    assert "activation.csv" in table.attrs["warnings"][0]
    (tmp_path / "11.csv").write_text("frame," * with_frames + "xnano,ynano \n" + "11," * with_frames + "1,x\n")
    with pytest.raises(InputError, match=r"11\.csv"):
        read_table(tmp_path)


def test_a_run_record_gives_the_pixel_size(tmp_path, read):
    (tmp_path / "in.run.yaml").write_text("pixel_size_nm: 97\nrun:\n  movie: {width_px: 8, format: TIFF}\n")
    assert read("x [nm],y [nm]\n1,2\n").attrs == {"pixel_size_nm": 97, "width_px": 8}


@pytest.mark.parametrize("suffix", ["hdf5", PARQUET])
def test_newer_and_cut_files(tmp_path, suffix, monkeypatch):
    path = tmp_path / f"t.{suffix}"
    write_table(localizations(), path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="newer"):
        patch.setattr(formats, "RECORD_VERSION", 0)
        read_table(path)
    cut(path, 2000)
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_outputs_are_checked_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "config.yaml").touch()
    (tmp_path / "movie.raw").touch()
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    for name, options, message in [
        ("t.xlsx", {}, "suffix"),
        ("t.csv", {"format": "picasso"}, "hdf5"),
        ("t.hdf5", {}, "--pixel-size"),
        ("t.challenge.csv", {}, "--pixel-size"),
        ("t.parquet", {}, r"\[parquet\]"),
        ("config.hdf5", {"pixel_size_nm": 100}, "config.yaml exists"),
        ("config.hdf5", {"overwrite": True, "inputs": [tmp_path / "config.yaml"]}, "is an input"),
        ("movie.hdf5", {"overwrite": True}, "movie.raw"),
    ]:
        with pytest.raises(InputError, match=message):
            check_table_output(tmp_path / name, **options)
    assert check_table_output(tmp_path / "T.CSV") == "thunderstorm"


@given(st.lists(st.floats() | st.floats(-1e5, 1e5), min_size=1, max_size=20))
def test_numbers_are_fixed_point_and_do_not_depend_on_the_batch(values):
    columns = {name: np.array(values) for name in ("x [nm]", "x [px]", "offset [photon]", "other")}
    text = csv_rows(columns)
    assert b"e" not in text
    assert text == b"".join(csv_rows({k: v[i : i + 1] for k, v in columns.items()}) for i in range(len(values)))
    found = np.array([[float(cell) for cell in line.split(b",")] for line in text.splitlines()])
    for column, atol in zip(found.T, (5.001e-4, 5.001e-6, 5.001e-4, 0), strict=True):
        assert_allclose(column, values, rtol=1e-14, atol=atol)


@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1))
def test_integers_are_as_python_prints_them(values):
    assert csv_rows({"n": np.array(values)}).decode().split() == list(map(str, values))


def test_text_is_no_formula_in_a_spreadsheet():
    text = csv_header(["=A1"]) + csv_rows({"=A1": np.array(["@SUM(1)", "-2+3", "plain"], object)})
    assert list(csv.reader(io.StringIO(text.decode()))) == [["'=A1"], ["'@SUM(1)"], ["'-2+3"], ["plain"]]


def test_movie_to_csv_needs_no_heavy_library(tmp_path):
    np.save(tmp_path / "m.npy", np.ones((2, 5, 5)))
    script = (
        "import sys; from smlm_adcg.io import movies, tables\n"
        "tables.write_batches([{'x [nm]': movies.open_movie('m.npy').read(0, 1).ravel()}], 't.csv')\n"
        "print({'pandas', 'scipy', 'h5py', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "set()"


def test_public_tables(public_data, tmp_path):
    table = read_table(public_data / "tables/Thunderstorm_dstorm_data.csv")
    assert table[["frame", "x [nm]", "uncertainty_xy [nm]"]].iloc[0].tolist() == pytest.approx(
        [2001, 1320.1097, 22.93255]
    )
    assert len(read_table(public_data / "challenge-2013-sparse/Ground-truth")) == 300
    assert len(read_table(public_data / "tubes-dense/truth.csv")) == 81_178

    source = public_data / "tables/testdata_locs.hdf5"
    write_table(read_table(source), tmp_path / "t.csv")
    write_table(read_table(tmp_path / "t.csv"), tmp_path / "t.hdf5", pixel_size_nm=130)
    with h5py.File(source) as before, h5py.File(tmp_path / "t.hdf5") as after:
        assert set(before["locs"].dtype.names) == set(after["locs"].dtype.names)
        for name in before["locs"].dtype.names:
            assert_allclose(after["locs"][name], before["locs"][name], rtol=1e-5, atol=1e-5)
