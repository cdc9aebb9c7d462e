import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from smlm_adcg import InputError
from smlm_adcg.io.text import reading as text
from smlm_adcg.io.text.reading import read_delimited

CLEAN = "frame,x [nm],y [nm]\n1,1320.11,-26344.712\n2,809.5,0.001\n1200,12.25,992.226\n"
HEADER, ROWS = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252 title": ("Größe in µm\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", "  "),
    "decimal commas quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "thousands points": EUROPEAN.replace("1320", "1.320").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1320.11", '"1,320.11"').replace("1200", '"1,200"'),
    "thousands spaces": EUROPEAN.replace("26344", "26\u202f344"),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("809.5", "８０９．５"),
    "exponents": CLEAN.replace("0.001", "1E-3"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "bars": CLEAN.replace(",", "|"),
    "double colons": CLEAN.replace(",", "::"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Cell 3, 12 March 2024\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "metadata": "Pixel size,100\nCamera,Orca,Flash\n\n" + CLEAN,
    "comments": "# made by x, y, z\n" + CLEAN.replace("\n2,", "\n# a remark\n2,"),
    "header as comment": "# " + CLEAN.replace(",", " "),
    "empty rows": CLEAN.replace("\n2,", "\n\n,,\n  \n2,") + ",,\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": HEADER + "\n" + ROWS.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "header quoted whole": '"frame,""x [nm]"",""y [nm]"""\n' + ROWS,
    "lines quoted whole": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "units row": "frame,x,y\n-,nm,(nm)\n" + ROWS,
    "rule": HEADER + "\n---,---,---\n" + ROWS,
    "header again": CLEAN.replace("\n2,", f"\n{HEADER}\n2,"),
    "total row": CLEAN + "Total,2141.86,-25352.485\n",
    "footer": CLEAN + "\nExported by 1 user\n",
}


def read(content, **options):
    return read_delimited("t.csv", content=content.encode() if isinstance(content, str) else content, **options)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(tmp_path, variant):
    content = VARIANTS[variant]
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_delimited(tmp_path / "t.csv")
    assert_frame_equal(table, pd.read_csv(io.StringIO(CLEAN)))
    assert ("warnings" in table.attrs) == (variant in ("total row", "footer"))


@pytest.mark.parametrize("content", ["  6.41e+00\t 4.7\t\n  3.41e+00\t 4.5\t\n", "Dryer data set\n6,41 4,7\n3,41 4,5"])
def test_no_header(content):
    assert read(content).to_dict("list") == {0: [6.41, 3.41], 1: [4.7, 4.5]}


def test_text_columns():
    assert read("alice,Heat,4.5\nbob,Up,3\n")[0].tolist() == ["alice", "bob"]
    table = read('User,item,r\n007,NA,4.5\n12345678901234567890,"a, b",3\n', text_columns=("user", 1))
    assert table.to_dict("list") == {"User": ["007", "12345678901234567890"], "item": ["NA", "a, b"], "r": [4.5, 3]}


def test_text_cells_do_not_mislead():
    assert read("u,y,note\n1,2,at 12 34 56 789\n")["note"][0] == "at 12 34 56 789"
    assert list(read("n,a,b\n1,u,v\n2,3,4\n5,6,7\n")) == ["n", "a", "b"]


def test_a_header_alone():
    assert list(read("Title\n" + HEADER).columns) == ["frame", "x [nm]", "y [nm]"]
    assert read(HEADER).empty


def test_a_spreadsheet_error_is_no_comment():
    assert read(CLEAN.replace("\n2,", "\n#DIV/0!,"))["frame"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CLEAN + "7,12", "line 5: 2 cells.*cut short"),
        (CLEAN.replace("809.5,", ""), "line 3: 2 cells"),
        (CLEAN.replace("1320.11,", ""), "line 2: 2 cells"),
        (CLEAN.replace("809.5", "809,5"), "line 3: 4 cells"),
        (CLEAN.replace("1320.11", "1320,11"), "line 2: 4 cells"),
        ("Title\n" + CLEAN.replace("809.5", "ca. 800"), r"line 4: 'ca. 800' in column 'x \[nm\]'"),
        (CLEAN.replace("\n2,", "\ntwo,"), "line 3: 'two'"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "line 2.*decimals or thousands"),
        ("a;b\n1,5;5\n2.5;6\n", "decimals or thousands"),
        (CLEAN.replace("frame,", "id,frame,"), "line 2: 3 cells"),
        ("a,a\n1,2\n", "two columns"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (bytes(range(256)), "binary"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content, must_be_number=lambda name: True)


def test_what_shows_only_after_the_first_lines(monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 1499)
    start = "a;b;c\n" + "1;2;3\n" * 500
    table = read(start.encode() + "4,5;;café\n".encode("cp1252"))
    assert table.iloc[-1].tolist()[::2] == [4.5, "café"]
    assert table["c"][0] == "3"
    assert "cp1252" in table.attrs["warnings"][0]
    with pytest.raises(InputError, match="line 502: 4 cells"):  # pandas would cut a chunk's first row to size
        read(start + "1;2;3;4\n")


@pytest.mark.parametrize("size", [1, 9, 30])
def test_blocks_do_not_change_the_table(monkeypatch, size):
    content = 'n,note,x\n1,"two\nlines",2\n,,\n3,"a, b",4.5\n# remark\n5,c,\nTotal,,6.5\n'
    whole = read(content)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", size)
    assert_frame_equal(read(content), whole)
    assert whole["note"].tolist() == ["two\nlines", "a, b", "c"]


def test_mixed_and_named_encodings():
    assert read("a,b\n1,ü".encode() + "é\n".encode("cp1252"))["b"][0] == "üé"
    assert read("a,b\n1,细胞\n".encode("gbk"), encoding="gbk")["b"][0] == "细胞"


@given(
    rows=st.lists(st.tuples(st.integers(0, 10**6), *[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=8),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")]),
    header=st.booleans(),
)
@settings(max_examples=60)
def test_reads_what_pandas_writes(rows, style, header):
    written = pd.DataFrame(rows, columns=["n", "u", "y"]).to_csv(
        sep=style[0], decimal=style[1], header=header, index=False
    )
    np.testing.assert_allclose(read(written).to_numpy(float), rows, rtol=1e-12, atol=1e-15)


@given(st.text('12.,;\t "#ax\n\r-e', max_size=60))
@settings(max_examples=300)
def test_any_text_gives_a_table_or_one_message(content):
    try:
        assert isinstance(read(content), pd.DataFrame)
    except InputError as error:
        assert "t.csv" in str(error)
