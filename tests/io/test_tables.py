import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.io.cells import read_cells
from hs_ppl.io.numbers import parse_column
from hs_ppl.io.tables import read_groups, read_table

pytestmark = pytest.mark.filterwarnings("error::hs_ppl.errors.DataWarning")

CLEAN = "sample,âge,mass\n001,34,1234.5\nNA,51,-0.25\n1-Mar,29,7\n"
EXPECTED = {"âge": {"001": 34, "NA": 51, "1-Mar": 29}, "mass": {"001": 1234.5, "NA": -0.25, "1-Mar": 7}}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": " " + CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-0", "\u22120"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("â", "a\u0302"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "margins": "\n," + CLEAN.replace("\n", ",\n,"),
    "padding and quotes": CLEAN.replace(",", " , ").replace(" mass", ' "mass"'),
    "comments": "# made by, of, us\n" + CLEAN + "# end\n",
    "commented header": "## about\n#" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "R write.csv": CLEAN.replace("sample", '""'),
    "R write.table": CLEAN.replace("sample,", "").replace(",", " "),
    "ids last": "mass,âge,sample\n1234.5,34,001\n-0.25,51,NA\n7,29,1-Mar",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_table(saved, form):
    assert read_table(saved(SAME[form])).to_dict() == EXPECTED


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        ("Study 7, wave two\n\n" + CLEAN, "starts on line 3"),
        ("Study;;\n" + GERMAN, "'Study'"),
        (",sample,âge,mass\n0,001,34,1234.5\n1,NA,51,-0.25\n2,1-Mar,29,7\n", "set aside.*'the first column'"),
    ],
)
def test_what_is_assumed_or_skipped_is_said(saved, content, said):
    with pytest.warns(DataWarning, match=said):
        assert read_table(saved(content)).to_dict() == EXPECTED


def test_workbook_with_notes_and_an_offset_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"note": ["see next"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame(EXPECTED).to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    with pytest.warns(DataWarning, match="'Data', was read, and not 'Notes'"):
        assert read_table(tmp_path / "book.xlsx").to_dict() == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("a,b\n", "no rows"),
        (CLEAN.replace("mass", "âge"), "line 1: more than one column is named 'âge'"),
        (CLEAN.replace("âge", ""), "column 2 has no name"),
        (CLEAN.replace("51", "51 kg"), "line 3, column 'âge': '51 kg' is not a number"),
        (CLEAN.replace("51", "5_1"), "'5_1' is not a number"),
        (CLEAN.replace("51", '"1,234"'), "line 3.*ambiguous"),
        (GERMAN.replace("51", "1.234"), "line 3.*ambiguous"),
        (CLEAN.replace("51,", ""), "line 3 has 2 fields"),
        (CLEAN.replace("51,", "5,1,"), "line 3 has 4 fields"),
        (CLEAN.replace("NA", '"NA'), "line 3: a quotation"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN.replace("NA", ""), "line 3 has no id"),
        (CLEAN + "Total,114,1241.25\n", "line 5: 'Total'"),
        ("y\n#DIV/0!x\nabout 2\n3\n4\n", "not a number"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (zipped(a=CLEAN, b=CLEAN), "archive"),
        (b"\xd0\xcf\x11\xe0rest", "xlsx"),
        (b"\x89HDF\r\n\x1a\n\0\0", "binary"),
    ],
)
def test_faults_are_refused_with_their_place(saved, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        read_table(saved(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n1,5\n-2\n3,25\n", {"y": {0: 1.5, 1: -2, 2: 3.25}}),
        ("y\n1,5\n2,7\n", {"y": {"1": 5, "2": 7}}),
        ("0,1\n3.5,4.5\n", {"0": {0: 3.5}, "1": {0: 4.5}}),
        ("0,1,2,3\n3,4,5,6\n", {"0": {0: 3}, "1": {0: 4}, "2": {0: 5}, "3": {0: 6}}),
        ("# a b\n1 2\n3 4\n", {"a": {0: 1, 1: 3}, "b": {0: 2, 1: 4}}),
        (
            "line,7157,672\nu,0.5,1.5\nv,2.5,3.5\n",
            {"7157": {"u": 0.5, "v": 2.5}, "672": {"u": 1.5, "v": 3.5}},
        ),
        ("age,cells\n3,10\n4,20\n", {"age": {0: 3, 1: 4}, "cells": {0: 10, 1: 20}}),
        ("id,on\n7,TRUE\n9,FALSE\n", {"on": {"7": 1, "9": 0}}),
    ],
)
def test_headers_and_ids_are_told_from_data(saved, content, expected):
    assert read_table(saved(content)).to_dict() == expected


def test_numbers_without_a_header_are_read_exactly(tmp_path):
    values = np.random.default_rng(0).standard_normal((70, 3))
    np.savetxt(tmp_path / "plain.txt", values)
    with pytest.warns(DataWarning, match="no header"):
        np.testing.assert_array_equal(read_table(tmp_path / "plain.txt"), values)


def test_a_blank_line_in_one_column_may_be_a_lost_value(saved):
    with pytest.warns(DataWarning, match="1 blank line"):
        assert read_table(saved("y\n1\n\n3\n"))["y"].tolist() == [1, 3]


def test_missing_values_transposing_and_categories(saved):
    table = read_table(saved("id,u,v,w\nage,3,NA,\nsex,m,f,m\n"), transpose=True, text=True)
    assert table.index.tolist() == ["u", "v", "w"] and table["sex"].tolist() == ["m", "f", "m"]
    np.testing.assert_array_equal(table["age"], [3, np.nan, np.nan])


def test_cells_stay_as_typed_and_know_their_line(saved):
    path = saved("from;to;weight\n\n007;NA;0,5\nSEPT2;1e3;x\n")
    cells = read_cells(path)
    assert cells[["from", "to"]].to_numpy().tolist() == [["007", "NA"], ["SEPT2", "1e3"]]
    assert parse_column(cells["weight"].iloc[:1], path).tolist() == [0.5]
    with pytest.raises(InputError, match="line 4, column 'weight'"):
        parse_column(cells["weight"], path)


@pytest.mark.parametrize("content", ["term,kind\na,u\nb,v\n", "a u\nb v\n", "group;term\nu;a\nv;b\n"])
def test_groups_by_name(saved, content):
    assert read_groups(saved(content), ["a", "b"]).to_dict() == {"a": "u", "b": "v"}


@pytest.mark.parametrize("content", ["kind\nu\nv\n", "u\nv\n"])
def test_groups_in_order(saved, content):
    assert read_groups(saved(content), ["a", "b"]) == ["u", "v"]


@pytest.mark.parametrize("name", ["riboflavin/X.csv.gz", "dream4_net1/expression.csv.gz"])
def test_real_files_agree_with_pandas(shared_data, name):
    expected = pd.read_csv(shared_data / name, index_col=0)
    np.testing.assert_allclose(read_table(shared_data / name), expected, rtol=1e-12)
