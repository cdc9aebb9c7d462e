"""A refusal speaks of the file, not of the library that stumbled on it."""

import json
import re

import h5py
import numpy as np
import pytest
import tifffile
from io_helpers import cut, frames, localizations, pixels

from smlm_adcg import InputError, read_table, write_table

INTERNALS = re.compile(r"\\x|b'|Error|errno|synchronous|libdeflate|imcd_|NoneType|subscriptable|magic bytes|eof =")


def cut_table(path):
    write_table(localizations(), path)
    cut(path, -100)


def cut_parquet(path):
    pytest.importorskip("pyarrow")
    cut_table(path)


def cut_hdf5(path):
    with h5py.File(path, "w") as file:
        file["data"] = frames(5)
    cut(path, -100)


def zarr_without_levels(path):
    pytest.importorskip("zarr")
    path.mkdir()
    notes = {"zarr_format": 3, "node_type": "group", "attributes": {"multiscales": None}}
    (path / "zarr.json").write_text(json.dumps(notes))


def spoilt_page(path):
    tifffile.imwrite(path, frames(), compression="zlib")
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))


def noise(path):
    path.write_bytes(np.random.default_rng(0).integers(1, 256, 2000, np.uint8).tobytes())


@pytest.mark.parametrize(
    ("name", "write", "read", "cause"),
    [
        ("a.hdf5", cut_table, read_table, "cut short"),
        ("a.parquet", cut_parquet, read_table, "cut short"),
        ("a.csv", noise, read_table, "binary data"),
        ("a.h5", cut_hdf5, pixels, "cut short"),
        ("a.zarr", zarr_without_levels, pixels, "damaged"),
        ("a.tif", spoilt_page, pixels, "damaged"),
    ],
)
def test_no_internals(tmp_path, monkeypatch, name, write, read, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{cause}") as caught:
        read(name)
    assert not INTERNALS.search(str(caught.value).replace(str(tmp_path), ""))
