"""Other tools' tables. Each small one holds a spot in the first frame, at the centre of column 2 and row 5."""

import json
import pickle
import struct
import zipfile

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
    assert table["channel"].tolist() == [647]
    assert "1 of 2 rows are marked as rejected" in table.attrs["warnings"][1]
    assert table.get("z [nm]", [None])[0] == (z or None)
    assert "Xc, Yc and Zc" in table.attrs["warnings"][0]


NIKON = "\tX\tY\tXc\tYc\tFrame\n" + "".join(f"647\t{x}\t5\t{x}\t5\t{x}\n" for x in (1, 2, 3))


@pytest.mark.parametrize("heading", ["Channel Name", "Channel"])
def test_nikons_rejected_molecules_are_no_channel(read, heading):
    table = read(f"{heading}{NIKON}Z Rejected\t9\t9\t9\t9\t4\n561\t7\t7\t7\t7\t5\n")
    assert table[["channel", "x [nm]"]].values.tolist() == [[647, 1], [647, 2], [647, 3], [561, 7]]


@pytest.mark.parametrize(
    ("last", "kept"),
    [
        ("Total\t6\t15\t6\t15\t6", []),
        ("Gesamt\t6\t15\t6\t15\t", []),
        ("Mean\t2\t5\t2\t5\t2", []),
        ("Total\t3", []),
        ("Cy5\t6\t5\t6\t5\t6", [6]),
    ],
)
def test_nikons_closing_total_is_no_molecule(read, last, kept):
    table = read(f"Channel Name{NIKON}{last}\n")
    assert table["x [nm]"].tolist() == [1, 2, 3, *kept]
    assert ("footer" in table.attrs["warnings"][0]) == (not kept)


@pytest.mark.parametrize("time", ["image-ID", "imageID", "Image ID"])
def test_vutara_counts_time_across_its_cycles(read, time):
    header = f"{time},cycle,z-step,frame,probe,photon-count,x,y,z,valid,precisionx,precisiony,precisionz\n"
    rows = ["0,0,0,0,0,900,250,550,-30,1,8,10,20", "1,0,0,1,0,9,9,9,9,0,9,9,9", "200,1,0,0,1,800,1,2,3,1,7,7,21"]
    table = read(header + "\n".join(rows))
    precisions = {"uncertainty_xy [nm]": 9, "uncertainty_z [nm]": 20}
    assert_first_row(table, SPOT | {"z [nm]": -30, "intensity [photon]": 900} | precisions)
    assert table[["frame", "frame_in_cycle", "channel"]].values.tolist() == [[1, 0, 0], [201, 0, 1]]


def test_nanoimager(read):
    header = "Channel,Frame,X (nm),Y (nm),Z (nm),X precision (nm),Y precision (nm),X precision (pix),Photons\n"
    table = read(header + "1,0,250,550,0,9,11,0.09,900\n")
    assert_first_row(table, SPOT | {"uncertainty_xy [nm]": 10, "intensity [photon]": 900, "channel": 1})
    assert "z [nm]" not in table


def test_precisions_in_any_table_are_uncertainties(read):
    assert_first_row(read("x_um,y_um,x_precision_um,y_precision_um\n1,2,0.009,0.011\n"), {"uncertainty_xy [nm]": 10})


def write_h5r(path, *, events=()):
    fit = [("A", "f4"), ("x0", "f4"), ("y0", "f4"), ("sigma", "f4")]
    kinds = [("tIndex", "i4"), ("fitResults", fit), ("fitError", fit), ("spot", "f4", (2,))]
    rows = [(0, (80, 500, 200, 130), (5, 9, 11, 4), (0, 0)), (1, (1, 1, 1, 1), (-5e3,) * 4, (0, 0))]
    with h5py.File(path, "w") as file:
        file["FitResults"] = np.array(rows, kinds)
        file["Events"] = np.array([(name,) for name in events], [("EventName", "S32")])
        file.create_group("MetaData/voxelsize").attrs.update(x=0.1, y=0.1)
    return path


def test_pyme(tmp_path):
    table = read_table(write_h5r(tmp_path / "a.h5r"))
    errors = {"uncertainty_x [nm]": 11, "uncertainty_y [nm]": 9, "uncertainty_xy [nm]": 10}
    assert_first_row(table, SPOT | {"sigma [nm]": 130, "fitResults_A": 80} | errors)
    assert (len(table), table.attrs["pixel_size_nm"]) == (1, 100)
    assert "rejected" in table.attrs["warnings"][0] and "focus" not in table.attrs["warnings"][-1]
    assert "focus" in read_table(write_h5r(tmp_path / "b.h5r", events=["ProtocolFocus"])).attrs["warnings"][-1]


def test_pymes_export_gives_its_corrected_positions(tmp_path):
    names = ("t", "x", "y", "fitResults_x0", "fitResults_y0", "probe")
    with h5py.File(tmp_path / "a.hdf", "w") as file:
        file["Localizations"] = np.array([(0, 500, 200, 480, 190, 1)], [(name, "f4") for name in names])
    assert read_table(tmp_path / "a.hdf", pixel_size_nm=100).to_dict("records") == [SPOT | {"channel": 1}]
    assert "half a pixel" in read_table(tmp_path / "a.hdf").attrs["warnings"][-1]


def write_smlm(path, channels, *, rows=1, **changes):
    layout = {"mode": "binary", "headers": ["frame", "x", "patch", "y", "x_precision", "y_precision"]}
    layout |= {"dtype": ["uint32", "float32", "uint8", "float64", "uint8", "uint8"], "shape": [1, 1, [2, 2], 1, 1, 1]}
    layout |= {"units": ["frame", "", "photon", "um", "nm", "nm"], **changes}
    entry = {"type": "table", "format": "own", "rows": rows, "offset": {"x": -50}}
    files = [{**entry, "name": f"{number}.bin", "channel": name} for number, name in enumerate(channels)]
    manifest = {"format_version": "0.2", "formats": {"own": layout}, "files": [{"type": "image"}, *files]}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        for number in range(len(channels)):
            archive.writestr(f"{number}.bin", struct.pack("<If4Bd2B", 1 + number, 300, 7, 7, 7, 7, 0.55, 200, 220))
    return path


def test_shareloc(tmp_path):
    table = read_table(write_smlm(tmp_path / "a.smlm", ["default"]))
    assert_first_row(table, SPOT | {"uncertainty_xy [nm]": 210})
    assert "channel" not in table and "warnings" not in table.attrs
    table = read_table(write_smlm(tmp_path / "a.smlm", ["Cy5", "GFP"]))
    assert table[["frame", "channel"]].values.tolist() == [[1, "Cy5"], [2, "GFP"]]
    assert "joined" in read_table(write_smlm(tmp_path / "a.smlm", ["Cy5", "Cy5"])).attrs["warnings"][0]
    cut(tmp_path / "a.smlm", -30)
    with pytest.raises(InputError, match="cut short"):
        read_table(tmp_path / "a.smlm")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"rows": 2}, "rows that are promised"), ({"mode": "text"}, "Unpack"), ({"dtype": ["object"] * 6}, "Copy it")],
)
def test_a_shareloc_file_that_cannot_be_read(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_table(write_smlm(tmp_path / "a.smlm", ["default"], **changes))


@pytest.mark.peers
def test_the_real_shareloc_file_as_locan_reads_it(public_data):
    path = public_data / "vendor/SMLM_dstorm_data.smlm"
    theirs = pytest.importorskip("locan").load_SMLM_file(path).data[["frame", "position_x", "position_y", "intensity"]]
    np.testing.assert_allclose(read_table(path)[[*SPOT, "intensity [photon]"]], theirs)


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
            group.attrs.update(n_locs=2, dx=0.25, dy=0.0, dz=0.01)
            group.update(x=[9, 1.75], y=[9, 5.0], z=[-1, -0.04], xsigma=[3, 1.5], sum=[9, 900.0], category=[9, 1])
    table = read_table(tmp_path / "a.hdf5")
    assert_first_row(table, SPOT | {"z [nm]": -30, "sigma [nm]": 150, "intensity [photon]": 900, "channel": 1})
    assert table["frame"].tolist() == [1, 3, 11]
    assert "3 of 6 rows are marked as rejected" in table.attrs["warnings"][0] and "drift" in table.attrs["warnings"][1]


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
        ("Nanoimager_dstorm_data.csv", 14, (1549, 40918.949, 56104.691)),
        ("SMLM_dstorm_data.smlm", 10, (0, 1653.34, 8879.34)),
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
