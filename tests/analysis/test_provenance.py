import shutil
from pathlib import Path

import pandas as pd
import pytest

from smlm_adcg import InputError, write_table
from smlm_adcg.analysis.provenance import read_provenance, read_with_provenance, write_provenance

RELEASED = Path(__file__).parents[1] / "released" / "0.1.1"
SIZES = {"pixel_size_nm": 100.0, "width_px": 16, "height_px": 16, "n_frames": 70}


@pytest.fixture
def derived(tmp_path):
    table, known = read_with_provenance(RELEASED / "movie.locs.csv")
    write_table(table, tmp_path / "b.csv")
    write_provenance(known.after("Did this", ["Mind that"], drift={"frame": [1, 2]}), table, tmp_path / "b.csv")
    return tmp_path / "b.csv"


def test_what_the_record_knows_follows_the_table(derived):
    table, known = read_with_provenance(derived)
    assert SIZES.items() <= table.attrs.items()
    assert (known.steps, known.warnings, known.measured) == (
        ("Did this",),
        ("Mind that",),
        {"drift": {"frame": [1, 2]}},
    )
    assert known.run["calibration"]["sigma_px"] == 1.1933


def test_the_history_of_another_table_of_that_name_is_not_believed(derived):
    write_table(pd.DataFrame({"x [nm]": [1.0], "y [nm]": [2.0]}), derived, overwrite=True)
    table, known = read_with_provenance(derived)
    assert known.pixel_size_nm is None and "b.csv has changed" in table.attrs["warnings"][0]
    shutil.copy(RELEASED / "movie.locs.run.yaml", derived.with_suffix(".run.yaml"))
    known = read_provenance(derived)
    assert (known.pixel_size_nm, known.steps, known.problems) == (100, (), ())


@pytest.mark.parametrize(("old", "new", "said"), [("version: 1", "version: 2", "Upgrade"), ("steps:", "[", "line")])
def test_a_newer_or_broken_history_costs_only_a_warning(derived, old, new, said):
    path = derived.with_suffix(".history.yaml")
    path.write_text(path.read_text().replace(old, new, 1))
    assert said in read_provenance(derived).problems[0]


def test_a_users_file_of_that_name_is_kept(derived):
    derived.with_suffix(".history.yaml").write_text("mine: 1")
    table, known = read_with_provenance(derived)
    with pytest.raises(InputError, match="in the way"):
        write_provenance(known, table, derived)


def test_the_history_outranks_an_older_record_and_a_given_pixel_size_outranks_both(derived):
    derived.with_suffix(".run.yaml").write_text("{pixel_size_nm: 160, run: {movie: {width_px: 99}}}")
    assert SIZES.items() <= read_with_provenance(derived)[0].attrs.items()
    derived.with_suffix(".run.yaml").unlink()
    attrs = read_with_provenance(derived, pixel_size_nm=130)[0].attrs
    assert attrs["pixel_size_nm"] == 130 and "made with pixels of 100 nm" in attrs["warnings"][0]
