"""Through the whole command: however a movie is stored, the table is the same."""

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from io_helpers import cut, write_one_directory, write_series, write_stk
from smlm_adcg_cli.main import main

from smlm_adcg.io.tables import read_table


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:24, :32] + 0.5
    spots = [np.exp(-((x - 8 - t) ** 2 + (y - 6.3 - t) ** 2) / (2 * 1.2**2)) for t in range(12)]
    return (100 + rng.poisson(20 + 300 * np.array(spots))).astype(np.uint16)


def localize(movie, table, *flags):
    known = ["--pixel-size", "107", "--offset", "100", "--adu-per-photon", "1", "--sigma", "130", "--workers", "1"]
    return CliRunner().invoke(main, ["localize", *map(str, [*movie, "-o", table]), *known, *flags])


@pytest.fixture(scope="module")
def clean(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("clean")
    tifffile.imwrite(folder / "a.tif", data)
    assert localize([folder / "a.tif"], folder / "a.csv").exit_code == 0
    assert np.abs(read_table(folder / "a.csv")["x [nm]"] / 107 - np.arange(8, 20)).max() < 0.2
    return (folder / "a.csv").read_bytes()


def series(folder, data):
    write_series(folder, data, 1)
    return sorted(folder.iterdir()), []


def metamorph(folder, data):
    write_stk(folder / "细胞 1.STK", data)
    return [folder / "细胞 1.STK"], []


def two_channels(folder, data):
    both = np.stack([data[::-1], data], axis=1).astype(np.float32)
    tifffile.imwrite(folder / "a.tif", both, imagej=True, byteorder=">", metadata={"axes": "TCYX"})
    return [folder / "a.tif"], ["--channel", "2"]


def cut_short(folder, data):
    write_one_directory(folder / "a.tif", np.concatenate([data, data[:1]]))
    cut(folder / "a.tif", -9)
    return [folder / "a.tif"], ["--allow-truncated"]


@pytest.mark.parametrize("write", [series, metamorph, two_channels, cut_short])
def test_the_table_is_that_of_the_clean_file(tmp_path, data, clean, write):
    movie, flags = write(tmp_path, data)
    if flags:
        refused = localize(movie, tmp_path / "t.csv")
        assert (refused.exit_code, flags[0] in refused.stderr) == (1, True)
    result = localize(movie, tmp_path / "t.csv", *flags)
    assert result.exit_code == 0, result.output
    assert (tmp_path / "t.csv").read_bytes() == clean
