import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import coo_array

from smlm_adcg import InputError
from smlm_adcg.io.ratings import netflix as ratings_netflix
from smlm_adcg.io.ratings.files import read_ratings, read_split
from smlm_adcg.io.ratings.matrix import Ratings

ENTRIES = {("10", "1"): 4.0, ("30", "1"): 2.0, ("10", "2"): 5.0, ("7", "12"): 1.0}
NETFLIX = "1:\n10,4,2005-09-06\n30,2,2005-05-13\n2:\n10,5,2004-01-01\n12:\n7,1,2003-02-02\n"


def as_dict(ratings):
    places = zip(ratings.row_ids[ratings.rows], ratings.column_ids[ratings.columns], strict=True)
    return dict(zip(places, ratings.values, strict=True))


def written(path, text, encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{r},{c},{v}"),
        ("userId,movieId,rating,timestamp\n", "{r},{c},{v},866931510"),
        ("", "{r}\t{c}\t{v:.0f}\t881250949"),
        ("", "{r}::{c}::{v:.0f}::978300760"),
        ("Rating;Item ID;User ID\n", "{v:.0f},0;{c};{r}"),
        (",who,what,stars\n", "0,{r},{c},{v}"),
        ("i j x\n", "{r}.0 {c}.0 {v}"),
    ],
)
def test_tables_and_movielens(tmp_path, header, line):
    text = header + "".join(line.format(r=r, c=c, v=v) + "\n" for (r, c), v in ENTRIES.items())
    assert as_dict(read_ratings(written(tmp_path / "ratings.dat", text))) == ENTRIES
    assert as_dict(read_ratings(tmp_path)) == ENTRIES


def test_ids_stay_as_they_are_written(tmp_path):
    ids = ["007", "7", "NA", "9007199254740993", "9007199254740992", "1e3", "Zoë"]
    path = written(tmp_path / "r.csv", "stars,a,b\n" + "".join(f"3,{one},{one}\n" for one in ids))
    ratings = read_ratings(path, columns=["a", "3", "Stars"])
    assert ratings.row_ids.tolist() == ratings.column_ids.tolist() == ids


def test_ids_that_look_the_same_are_the_same():
    assert Ratings.from_entries(["Zoë B", "Zoe\u0308\xa0B"], [7, 7.0], [1, 2]).shape == (1, 1)


def test_rows_without_a_value_are_left_out_with_a_warning(tmp_path):
    ratings = read_ratings(written(tmp_path / "r.csv", "user,item,rating\na,x,1\nb,x,\nc,y,2\n"))
    assert as_dict(ratings) == {("a", "x"): 1, ("c", "y"): 2}
    assert "1 rows have no value" in ratings.warnings[0]


@pytest.mark.parametrize("block_bytes", [20, 1 << 20])
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")])
def test_netflix_in_one_file(tmp_path, monkeypatch, block_bytes, ending, encoding):
    monkeypatch.setattr(ratings_netflix, "_BLOCK_BYTES", block_bytes)
    path = written(tmp_path / "combined_data_1.txt", NETFLIX.replace("\n", ending), encoding)
    assert as_dict(read_ratings(path)) == ENTRIES


def test_netflix_in_a_file_per_movie_has_its_probe_taken_out(tmp_path):
    for number, lines in enumerate([slice(0, 3), slice(3, 5), slice(5, 7)]):
        written(tmp_path / "training_set" / f"mv_{number:07d}.txt", "\n".join(NETFLIX.splitlines()[lines]))
    train, test = read_split(tmp_path, written(tmp_path / "probe.txt", "1:\n30\n2:\n10\n"))
    assert as_dict(test) == {("30", "1"): 2, ("10", "2"): 5}
    assert as_dict(train) == {("10", "1"): 4, ("7", "12"): 1}
    with pytest.raises(InputError, match="1 of its entries are not in"):
        read_split(tmp_path, written(tmp_path / "qualifying.txt", "1:\n30,2005-12-19\n7,2005-12-19\n"))


def test_repeats_and_leaks_are_pointed_out(tmp_path):
    train = written(tmp_path / "train.csv", "1,1,3\n1,1,4\n2,1,5\n1,2,1\n")
    warnings = read_split(train, written(tmp_path / "test.csv", "2,1,5\n2,2,5\n9,1,1\n"))[0].warnings
    assert "1 entries repeat" in warnings[0]
    assert "1 training entries are in" in warnings[1]


def test_matrix_market_keeps_zeros_and_unfolds_symmetry(tmp_path):
    path = tmp_path / "m.mtx"
    mmwrite(path, coo_array(([2.5, 0.0], ([0, 2], [1, 3])), shape=(3, 4)))
    assert as_dict(read_ratings(path)) == {("1", "2"): 2.5, ("3", "4"): 0}
    written(path, "%%MatrixMarket matrix coordinate real symmetric\n% note\n2 2 2\n1 1 1\n2 1 3\n", "utf-16")
    assert as_dict(read_ratings(path)) == {("1", "1"): 1, ("2", "1"): 3, ("1", "2"): 3}
    mmwrite(path, np.array([[1, np.nan, 3]]))
    assert as_dict(read_ratings(path)) == {("1", "1"): 1, ("1", "3"): 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "has 2 columns"),
        ("user,item,rating\n1,2,3\n1,3,good\n2,2,1\n", "good"),
        ("user,item,rating\n1,2,3\n,3,4\n", "Entry 2 has no id"),
        ("user,item,rating\n1,2,inf\n", "value inf"),
        ("user,item,rating\n", "no entries|no rows|empty"),
        (NETFLIX + "55", "neither"),
        (NETFLIX + "x:\n1,2,2003-02-02\n", "neither"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 0\n", "complex"),
        ("%%MatrixMarket matrix coordinate pattern general\n1 1 1\n1 1\n", "no values"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bad.txt.*({message})"):
        read_split(written(tmp_path / "bad.txt", text))


@pytest.mark.parametrize(
    ("prefix", "footer"),
    [("", "Total,2100,600"), ("", "Summe,,600\nMittel,,3"), ("", ",Total,600"), ("u", "Grand total:,,600")],
)
def test_a_closing_total_is_no_rating(tmp_path, prefix, footer):
    rows = "".join(f"{prefix}{k},{k % 3},4\n" for k in range(20))
    ratings = read_ratings(written(tmp_path / "r.csv", f"user,item,rating\n{rows}{footer}\n"))
    assert ratings.values.tolist() == [4] * 20
    assert "left out" in ratings.warnings[0]


def test_a_last_user_with_a_name_is_no_total(tmp_path):
    ratings = read_ratings(written(tmp_path / "r.csv", "user,item,rating\nann,Up,4\nbob,Up,2\ncy,Total Recall,5\n"))
    assert (len(ratings), ratings.warnings) == (3, ())
