import json

import numpy as np
import pandas as pd
import pytest

from hs_ppl.errors import InputError
from hs_ppl.io.cells import read_cells
from hs_ppl.io.output import write_csv, write_json, write_text
from hs_ppl.runtime.atomic import atomic


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    write_text("old", path)
    with pytest.raises(KeyboardInterrupt), atomic(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    write_text("a file", tmp_path / "folder")
    with pytest.raises(InputError, match=r"Cannot write .*out\.txt"):
        write_text("text", tmp_path / "folder" / "out.txt")


def test_names_are_no_formulas_and_come_back_as_they_were(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "-", "a,b"], "mean": [-1.5, 2, 3, 4]})
    write_csv(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[:2] == ["'=name,mean", "'=1+1,-1.5"]
    assert read_cells(tmp_path / "out.csv")["=name"].tolist() == table["=name"].tolist()


def test_a_table_in_parts_has_one_header(tmp_path):
    write_csv((pd.DataFrame({"a": [value]}) for value in (1, 2)), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "a\n1\n2\n"


def test_json_is_strict(tmp_path):
    table = pd.DataFrame({"shape": [np.inf, np.nan]}, index=pd.Index(["a", "b"], name="group"))
    write_json({"table": table, "seed": np.int64(3), "done": np.True_}, tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text()) == {
        "table": [{"group": "a", "shape": "inf"}, {"group": "b", "shape": None}],
        "seed": 3,
        "done": True,
    }
