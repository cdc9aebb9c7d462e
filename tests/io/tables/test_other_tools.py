"""Other tools' tables. Each small one holds a spot in the first frame, at the centre of column 2 and row 5."""

import pickle

import h5py
import numpy as np
import pytest
from io_helpers import cut
from scipy.io import savemat

from smlm_adcg import InputError, read_table, write_table

SPOT = {"frame": 1, "x [nm]": 250, "y [nm]": 550}  # with pixels of 100 nm
RAPIDSTORM = (
    '# <localizations insequence="true"><field identifier="Position-0-0" unit="nanometer" />'
    '<field identifier="Position-1-0" unit="nanometer" /><field identifier="ImageNumber-0-0" unit="frame" />'
    '<field identifier="Amplitude-0-0" unit="A/D count" /></localizations>\n'
)


def assert_first_row(table, expected):
    assert {name: table[name].iloc[0] for name in expected} == pytest.approx(expected, abs=0.01)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "in.txt").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "in.txt", **options)

    return read


@pytest.mark.parametrize("mark", ".,")
def test_elyra(read, mark):
    header = "Index\tFirst Frame\tPosition X [nm]\tPosition Y [nm]\tPrecision [nm]\tNumber Photons\tChannel\r\n"
    rest = "1\t1\t250.0\t550.0\t9.5\t500\t2\r\n\0\r\r\nVoxelSizeX : 0.1 µm\r\r\nSizeX : 3200\r\r\n"
    table = read(header + rest.replace(".", mark), "cp1252")
    assert_first_row(table, SPOT | {"uncertainty_xy [nm]": 9.5, "intensity [photon]": 500, "channel": 2})
    assert (len(table), table.attrs["pixel_size_nm"]) == (1, 100)


@pytest.mark.parametrize("z", [0, 40])
def test_nikon_gives_its_corrected_positions_and_says_so(read, z):
    header = "Channel Name\tX\tY\tXc\tYc\tFrame\tLength\tZ\tZc\tPhotons\tLateral Localization Accuracy\n"
    table = read(
        f"{header}647\t300\t500\t250\t550\t1\t3\t{2 * z}\t{z}\t2380\t15.7\nZ Rejected\t1\t1\t1\t1\t2\t1\t0\t0\t9\t9\n"
    )
    assert_first_row(table, SPOT | {"x_uncorrected [nm]": 300, "detections": 3, "uncertainty_xy [nm]": 15.7})
    assert table["channel"].tolist() == ["647", "Z Rejected"]
    assert table.get("z [nm]", [None])[0] == (z or None)
    assert "Xc, Yc and Zc" in table.attrs["warnings"][0]


@pytest.mark.parametrize("name", ["Channel", "channel_name", "CHANNEL INDEX"])
def test_a_colour_is_named_channel(read, name):
    assert read(f"{name},X (nm),Y (nm)\n1,2,3\n").to_dict("list") == {"channel": [1], "x [nm]": [2], "y [nm]": [3]}


def test_rapidstorm(read):
    text = RAPIDSTORM + "200 500 0 1.2e+003\n"
    assert_first_row(read(text, pixel_size_nm=100), SPOT | {"intensity [ADU]": 1200})
    assert "half a pixel" in read(text).attrs["warnings"][0]
    assert len(read(RAPIDSTORM)) == 0
    for wrong, message in [
        (RAPIDSTORM + "200 500 0\n", "header lists 4"),
        (text.replace("</", "<localizations /></"), "tracks"),
        (text.replace("</localizations>", ""), "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            read(wrong)


@pytest.mark.parametrize(("unit", "xyz"), [("px", [5, 2, -30]), ("nm", [500, 200, -30])])
def test_decode(tmp_path, read, unit, xyz):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("decode")
        file.create_group("meta").attrs.update(xy_unit=unit, px_size=[100.0, 100.0])
        for name, values in {
            "xyz": [xyz],
            "frame_ix": [0],
            "phot": [900.0],
            "id": [-1],
            "bg": h5py.Empty("f4"),
        }.items():
            file[f"data/{name}"] = values
    notes = f'# DECODE EmitterSet\n# {{"version": "0.10"}}\n# {{"xy_unit": "{unit}", "px_size": [100.0, 100.0]}}\n'
    as_text = read(notes + "phot,frame_ix,id,bg,x,y,z\n900,0,-1,,{},{},{}\n".format(*xyz))
    for table in (read_table(tmp_path / "a.h5"), as_text):
        assert table.to_dict("records") == [SPOT | {"z [nm]": -30, "intensity [photon]": 900}]


@pytest.mark.parametrize("version", [5, 7.3])
def test_smap(tmp_path, version):
    path = tmp_path / "a_sml.mat"
    locs = {"frame": [1.0], "xnm": [(3 + 10) * 100.0], "ynm": [(6 + 20) * 100.0], "phot": [900.0], "channel": [2.0]}
    info = {"cam_pixelsize_um": [0.1, 0.1], "roi": [10.0, 20, 64, 32], "Width": [64.0]}
    if version == 5:
        savemat(path, {"saveloc": {"loc": locs, "file": {"info": info}}})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({f"saveloc/loc/{name}": [values] for name, values in locs.items()})
            file.update({f"saveloc/file/info/{name}": [values] for name, values in info.items()})
        path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])
    table = read_table(path)
    assert table.to_dict("records") == [SPOT | {"intensity [photon]": 900, "channel": 2}]
    assert (table.attrs["pixel_size_nm"], table.attrs["width_px"]) == (100, 64)
    cut(path, -200)
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_storm_analysis(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.attrs.update(sa_type="3D-DAOSTORM", pixel_size=100.0, movie_l=20)
        for number in (10, 0, 2):
            group = file.create_group(f"fr_{number}")
            group.attrs.update(n_locs=1, dx=0.25, dy=0.0, dz=0.01)
            group.update(x=[1.75], y=[5.0], z=[-0.04], xsigma=[1.5], sum=[900.0], category=[1])
    table = read_table(tmp_path / "a.hdf5")
    assert_first_row(table, SPOT | {"z [nm]": -30, "sigma [nm]": 150, "intensity [photon]": 900, "channel": 1})
    assert table["frame"].tolist() == [1, 3, 11]
    assert "drift" in table.attrs["warnings"][0]


def test_picassos_cluster_centres_keep_their_mean_frame(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["locs"] = np.array([(0.25, 2, 5)], [(name, "f4") for name in ("frame", "x", "y")])
    write_table(read_table(tmp_path / "a.hdf5", pixel_size_nm=100), tmp_path / "b.hdf5")
    assert read_table(tmp_path / "b.hdf5").to_dict("records") == [SPOT | {"mean_frame": 1.25}]


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_picassos_table_as_pandas_saves_it(tmp_path, layout):
    blocks = [(["y", "x"], np.float32([[5, 2]])), (["frame"], np.uint32([[0]]))]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        group = file.create_group("locs")
        group.attrs.update(pandas_type="frame", nblocks=2)
        if layout == "table":
            kinds = [("index", "i8"), ("values_block_0", "f4", (2,)), ("values_block_1", "u4", (1,))]
            group["table"] = np.array([(0, [5, 2], [0])], kinds)
        for number, (names, values) in enumerate(blocks):
            if layout == "table":
                group["table"].attrs[f"values_block_{number}_kind"] = np.bytes_(pickle.dumps(names, 0))
            else:
                group[f"block{number}_items"], group[f"block{number}_values"] = np.array(names, "S"), values
        group["axis0"] = np.array(["frame", "x", "y"], "S")
    assert read_table(tmp_path / "a.hdf5", pixel_size_nm=100).to_dict("records") == [SPOT]


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [
        ("Elyra_dstorm_data.txt", 15, (1, 15850.6, 23502.1)),
        ("rapidSTORM_dstorm_data.txt", 14, (1, 9657.4, 24533.5)),
        ("decode_dstorm_data.h5", 96, (295, 139.39474 * 117, 0.35079 * 127)),
        ("smap_dstorm_data.mat", 4884, (1, 13.532555 * 104, 110.88801 * 104)),
        ("test_ref.hdf5", 200, (1, 6284.4547, 18752.545)),
        ("testdata_mols.hdf5", 4230, (8910, 297.18414 * 130, 290.24167 * 130)),
    ],
)
def test_real_files_read_and_convert(public_data, tmp_path, name, rows, first):
    write_table(read_table(public_data / "vendor" / name), tmp_path / "a.csv")
    table = read_table(tmp_path / "a.csv")
    assert len(table) == rows
    assert_first_row(table, dict(zip(SPOT, first, strict=True)))
