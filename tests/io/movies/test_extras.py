"""SPE, SIF, CZI, LIF, HDF5 and OME-Zarr, each against its library's own reading or writing."""

import pickle
import struct

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from io_helpers import cut, frames, pixels
from numpy.testing import assert_array_equal

from smlm_adcg import InputError
from smlm_adcg.io.movies import movie_name, open_movie


def assert_reads(path, data, **options):
    """Whole, and in part in a copy such as a worker gets."""
    assert_array_equal(pixels(path, **options), data)
    copy = pickle.loads(pickle.dumps(open_movie(path, **options)))
    assert_array_equal(copy.view((1, 4), (2, 3, 4, 5)).read(1, 3), data[2:4, 3:8, 2:6])


def assert_incomplete(path, whole, promised, **options):
    with pytest.raises(InputError, match=f"{len(whole)} of {promised} promised"):
        open_movie(path, **options)
    assert_array_equal(pixels(path, allow_truncated=True, **options), whole)


def write_spe(path, regions, version=2, stamp_bytes=0):
    count, height, width = regions[0].shape
    body = b"".join(b"".join(region[t].tobytes() for region in regions) + bytes(stamp_bytes) for t in range(count))
    header = bytearray(4100)
    fields = {42: ("H", width), 656: ("H", height), 108: ("h", 3), 1446: ("i", count), 1992: ("f", version)}
    for at, (kind, value) in (fields | {678: ("Q", 4100 + len(body))}).items():
        struct.pack_into("<" + kind, header, at, value)
    blocks = "".join(
        f'<DataBlock type="Region" height="{one.shape[1]}" width="{one.shape[2]}" stride="{one[0].nbytes}"/>'
        for one in regions
    )
    frame = f'<DataBlock type="Frame" count="{count}" stride="{len(body) // count}">{blocks}</DataBlock>'
    footer = (
        f'<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat>{frame}</DataFormat></SpeFormat>'
    )
    path.write_bytes(header + body + footer.encode() * (version == 3))


def test_spe_2(tmp_path):
    imageio, path = pytest.importorskip("imageio.v3"), tmp_path / "a.SPE"
    write_spe(path, [frames(5)])
    assert_array_equal(imageio.imread(path, plugin="SPE"), frames(5))
    assert_reads(path, frames(5))
    cut(path, -1)
    assert_incomplete(path, frames(5)[:4], 5)


def test_spe_3_with_time_stamps_and_regions(tmp_path):
    pytest.importorskip("imageio")
    path, regions = tmp_path / "a.spe", [frames(5), frames(5, width=9)]
    write_spe(path, regions[:1], 3, stamp_bytes=16)
    assert_reads(path, regions[0])
    write_spe(path, regions, 3, stamp_bytes=16)
    assert_reads(path, regions[1], channel=2)
    cut(path, 5000)
    with pytest.raises(InputError, match="cut short"):
        open_movie(path, channel=1)


def test_the_real_spe(public_data):
    path = public_data / "vendor/test_000_.SPE"
    assert_array_equal(pytest.importorskip("imageio.v3").imread(path, plugin="SPE"), pixels(path))


def test_the_real_spe_3(public_data):
    pytest.importorskip("imageio")
    path = public_data / "vendor/small_roi.spe"
    assert_array_equal(pixels(path), np.fromfile(path, "<u2", 638 * 705, offset=4100).reshape(1, 638, 705))


def test_the_real_nd2(public_data):
    path = public_data / "vendor/cluster.nd2"
    assert_array_equal(pixels(path, channel=2), pytest.importorskip("nd2").imread(path)[:, :, 1].reshape(30, 31, 38))


def test_the_real_czi(public_data):
    path = public_data / "vendor/CD_s_1_t_3_c_2_z_5.czi"
    with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
        theirs = [file.read(plane={"T": t, "Z": z, "C": 1})[..., 0] for t, z in np.ndindex(3, 5)]
    assert_array_equal(pixels(path, channel=2), theirs)


def test_the_real_lif(public_data):
    path = public_data / "vendor/sweep.lif"
    assert_array_equal(pytest.importorskip("liffile").imread(path, image=0), pixels(path, position=1))


def test_the_real_sif_whole_and_cut(public_data, tmp_path):
    path = public_data / "vendor/test.sif"
    assert_array_equal(pytest.importorskip("sif_parser").np_open(path)[0], pixels(path))
    for size in (*range(20, 2800, 97), 200_000):
        (tmp_path / "a.sif").write_bytes(path.read_bytes()[:size])
        with pytest.raises(InputError, match=r"a\.sif"):
            open_movie(tmp_path / "a.sif")


def test_a_sif_that_ends_in_its_header(tmp_path):
    pytest.importorskip("sif_parser")
    (tmp_path / "a.sif").write_bytes(b"Andor Technology Multi-Channel File\n65538 1\n65567 0")
    with pytest.raises(InputError, match="ends within its header"):
        open_movie(tmp_path / "a.sif")


def write_czi(path, planes, **options):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path), **options) as file:
        for (scene, time, channel), image in planes.items():
            file.write(image[..., None], (40 * scene - 7, 3), {"T": time, "C": channel}, scene=scene)
        file.write_metadata(channel_names={0: "GFP", 1: "Cy5"}, scale_x=97e-9, scale_y=97e-9)


@pytest.mark.parametrize("options", [{}, {"compression_options": "zstd1:"}])
def test_czi(tmp_path, options):
    path, data = tmp_path / "a.czi", frames(2, 5, 2)
    write_czi(path, {place: data[place] for place in np.ndindex(2, 5, 2)}, **options)
    with pytest.raises(InputError, match="2 positions"):
        open_movie(path)
    assert_reads(path, data[1, :, 1], position=2, channel="Cy5")
    assert_array_equal(pixels(path, all_planes=True), data.reshape(20, 12, 17))
    movie = open_movie(path, all_planes=True)
    assert (movie.pixel_size_nm, movie.seeks_rows) == (97, not options)


def test_a_czi_with_a_plane_missing_or_cut(tmp_path):
    path = tmp_path / "a.czi"
    write_czi(path, {(0, time, 0): frames(5)[time] for time in (0, 1, 3, 4)})
    assert_incomplete(path, frames(5)[[0, 1, 3, 4]], 5)
    cut(path, 2000)
    with pytest.raises(InputError, match="cannot be read as CZI"):
        open_movie(path)


def write_lif(path, images):
    """Version 2, from named arrays of time × channel × height × width."""
    elements = ""
    for name, data in images.items():
        times, channels, height, width = data.shape
        axes = [(1, width, 1e-7 * (width - 1), 2), (2, height, 1e-7 * (height - 1), 2 * width)]
        dimensions = "".join(
            f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" Length="{length}" Unit="m" '
            f'BytesInc="{step}" BitInc="0"/>'
            for axis, size, length, step in [*axes, (4, times, 1, data[0].nbytes)]
        )
        colours = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="1" '
            f'Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="{k * data[0, 0].nbytes}" BitInc="0"/>'
            for k in range(channels)
        )
        described = f"<Channels>{colours}</Channels><Dimensions>{dimensions}</Dimensions>"
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription>{described}</ImageDescription></Image></Data>'
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{name}"/><Children/></Element>'
        )
    text = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{elements}</Children></Element>'
    text += "</LMSDataContainerHeader>"
    blocks = b"".join(
        struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 42, data.nbytes, 42, len(name))
        + name.encode("utf-16-le")
        + data.tobytes()
        for name, data in images.items()
    )
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + 2 * len(text), 42, len(text)) + text.encode("utf-16-le") + blocks)


def test_lif(tmp_path):
    liffile, path, data = pytest.importorskip("liffile"), tmp_path / "a.lif", frames(5, 2)
    write_lif(path, {"Overview": frames(1, 1, width=30), "STORM": data})
    assert_array_equal(liffile.imread(path, image=1), data)
    with pytest.raises(InputError, match=r"2 \(STORM\).*--position"):
        open_movie(path)
    assert_reads(path, data[:, 1], position="STORM", channel=2)
    assert [open_movie(path, position=number, channel=1).pixel_size_nm for number in (1, 2)] == [100, 100]
    cut(path, -10)
    assert_incomplete(path, data[:4, 1], 5, position=2, channel=2)


@given(order=st.permutations("tcyx"), chunk=st.sampled_from([None, 1, 2]))
def test_hdf5_with_labelled_axes_in_any_order(tmp_path_factory, order, chunk):
    path, data = tmp_path_factory.mktemp("hdf5") / "a.h5", frames(5, 2)
    with h5py.File(path, "w") as file:
        stored = data.transpose(["tcyx".index(axis) for axis in order]).astype(">u2")
        chunks = chunk and tuple(chunk if axis in "tc" else 8 for axis in order)
        dataset = file.create_dataset("run/data", data=stored, chunks=chunks, compression=chunk and "gzip")
        for dimension, axis in zip(dataset.dims, order, strict=True):
            dimension.label = axis
    assert_reads(path, data[:, 1], channel=2)
    assert sorted(map(bytes, pixels(path, all_planes=True))) == sorted(map(bytes, data.reshape(10, 12, 17)))


def test_hdf5_datasets(tmp_path):
    path = tmp_path / "a.hdf5"
    with h5py.File(path, "w") as file:
        file["movie"], file["dark"], file["stage"], file["note"] = frames(6), frames(), np.zeros((6, 3)), "text"
        file["movie"].attrs["element_size_um"] = [1, 0.13, 0.13]
    assert_reads(path, frames(6))
    assert open_movie(path).pixel_size_nm == 130
    with h5py.File(path, "a") as file:
        file.create_dataset("aborted", (9, 12, 17), "u2", chunks=(1, 12, 17))[:4] = frames(4)
    with pytest.raises(InputError, match=r"1 \(aborted\), 2 \(movie\)"):
        open_movie(path)
    assert_incomplete(path, frames(4), 9, position="aborted")


def test_hdf5_with_one_image_or_a_table(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["image"] = frames()
    assert_array_equal(pixels(tmp_path / "a.h5"), frames()[None])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["locs"] = np.zeros(3, "f4,f4")
    with pytest.raises(InputError, match="table of localizations"):
        open_movie(tmp_path / "a.h5")


def write_ome_zarr(group, data, version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    levels = []
    for level in (0, 1):
        part = data[:, :, None, :: level + 1, :: level + 1]
        group.create_array(f"s{level}", data=part, chunks=(1, 1, 1, 8, 32))
        scale = {"type": "scale", "scale": [1, 1, 1, *[0.108 * (level + 1)] * 2]}
        levels.append({"path": f"s{level}", "coordinateTransformations": [scale]})
    notes = {"multiscales": [{"axes": axes, "datasets": levels}]}
    notes["omero"] = {"channels": [{"label": "GFP"}, {"label": "Cy5"}]}
    group.attrs.update(notes if version == 2 else {"ome": notes})


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, version):
    zarr, path, data = pytest.importorskip("zarr"), tmp_path / "cell.ome.zarr", frames(5, 2)
    write_ome_zarr(zarr.open_group(path, mode="w", zarr_format=version), data, version)
    assert_reads(path, data[:, 1], channel="Cy5")
    movie = open_movie(path, channel=1)
    assert (movie.pixel_size_nm, movie.name, movie_name(path)) == (108, "cell", "cell")
    for chunk in ("3.1.0.1.0", "4.1.0.0.0", "4.1.0.1.0"):
        (path / "s0" / (chunk if version == 2 else "c/" + chunk.replace(".", "/"))).unlink()
    assert_incomplete(path, data[:3, 1], 5, channel=2)
    assert_reads(path, data[:, 0], channel=1)


def test_zarr_series_and_a_bare_sharded_array(tmp_path):
    zarr, data = pytest.importorskip("zarr"), frames(2, 5, 2)
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    for series in range(2):
        write_ome_zarr(root.create_group(str(series)), data[series], 3)
    assert_array_equal(pixels(tmp_path / "a.zarr", position=2, channel=1), data[1, :, 0])
    sizes = {"shape": (7, 12, 17), "chunks": (1, 12, 17), "shards": (4, 12, 17)}
    sharded = zarr.create_array(tmp_path / "b.zarr", dtype="u2", **sizes)
    sharded[:] = frames(7)  # given as data=, zarr 3.1.0 writes over its own shards
    assert_reads(tmp_path / "b.zarr", frames(7))


@pytest.mark.parametrize("suffix", [".nd2", ".spe", ".sif", ".czi", ".lif", ".h5"])
def test_text_under_a_movies_name(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_text("A placeholder that stands where the movie should be.\n" * 200)
    with pytest.raises(InputError, match=rf"a\{suffix} (does not begin|cannot be read as|needs the)[^\n]*$"):
        open_movie(tmp_path / f"a{suffix}")
