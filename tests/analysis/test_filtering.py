import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smlm_adcg import InputError
from smlm_adcg.analysis import filter_rows
from smlm_adcg.analysis.ranges import Range, parse_condition

TABLE = pd.DataFrame(
    {
        "frame": [4, 3, 2, 1],
        "z [nm]": [-200, -50, 0, 50],
        "intensity [photon]": [100, 500, 1000, np.nan],
        "uncertainty_xy [nm]": np.float32([0.1, 10, 20, 30]),
        "chi2": [1, 2, 3, 4],
        "note": list("abcd"),
        "channel": ["405/647", "561", None, "Cy5"],
    }
)


@pytest.mark.parametrize(
    ("ranges", "kept"),
    [
        ({"photons": "500..1e3"}, "bc"),
        ({"Intensity": (None, 500)}, "ab"),
        ({"intensity [photon]": ">500"}, "c"),
        ({"uncertainty [nm]": "..0.1"}, "a"),
        ({"uncertainty": "< 20"}, "ab"),
        ({"z": "-200..-50", "CHI2": ">=2"}, "b"),
        ({"z_nm": 0}, "c"),
        ({"frame": "1..3"}, "bcd"),
        ({"frame": "9.."}, ""),
        ({"channel": 561}, "b"),
        ({"channel": "405/647"}, "a"),
        ({"Channel": "cy5", "frame": "..2"}, "d"),
    ],
)
def test_rows_within_every_range_are_kept_in_their_order(ranges, kept):
    assert "".join(filter_rows(TABLE, ranges)["note"]) == kept


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"sigma": "1..2"}, "no column 'sigma'.*chi2"),
        ({"z [um]": "..1"}, "table's unit"),
        ({"note": "1..2"}, "holds text"),
        ({"channel": "Cy7"}, "no 'Cy7'. Use one of: '405/647', '561', 'Cy5'"),
        ({"channel": 647}, "no '647'"),
        ({"CHI2": "low"}, "not a plain number"),
        ({"z": "5..1"}, "Swap"),
        ({"z": ".."}, "no limit"),
        ({"z": None}, "no limit"),
        ({"z": "0...5"}, "three dots"),
        ({"z": "1,5..2"}, "not a plain number"),
        ({"z": "nan.."}, "not a plain number"),
    ],
)
def test_unclear_ranges_are_refused(ranges, message):
    with pytest.raises(InputError, match=message):
        filter_rows(TABLE, ranges)


@pytest.mark.parametrize("text", ["z < 1+1", "z < len('ab')", "z > 0 and frame > 1", "z != 0", "z", "z < frame"])
def test_expressions_are_not_evaluated(text):
    with pytest.raises(InputError):
        limits = parse_condition(text)
        filter_rows(TABLE, {limits.column: (limits.low, limits.high)})


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2).map(sorted), st.booleans())
def test_a_range_reads_back_from_its_text(ends, strict):
    low, high = ends
    for limits in (Range("x [nm]", low, high), Range("x", low, strict=strict), Range("x", high=high, strict=strict)):
        assert parse_condition(limits.text()) == limits


def test_a_label_reads_back_from_its_text():
    assert parse_condition(parse_condition("channel=Alexa 647").text()) == Range("channel", label="Alexa 647")


@pytest.mark.parametrize("name", ["chi2", "sigma", "sigma_x", "sigma_y", "sigma_x [nm]", "Sigma_Y [nm]"])
def test_the_fits_own_columns_are_told_apart(name):
    names = ["chi2", "sigma [nm]", "sigma_x [nm]", "sigma_y [nm]"]
    kept = filter_rows(pd.DataFrame(np.eye(4), columns=names), {name: 1})
    assert kept.idxmax(axis=1).str.split().str[0].tolist() == [name.lower().split()[0]]
