"""Files written by each released format version must keep opening. Never write them again."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hs_ppl as hs

FILES = sorted(Path(__file__).parents[1].glob("saved/*.nc"))
MAIN_TABLE = {"fit": "summary", "network": "edges"}


def test_every_kind_of_result_has_a_file():
    kinds = {type(hs.load(path)) for path in FILES}
    assert kinds == {hs.Fit, hs.Validation, hs.PriorComparison, hs.Network, hs.Eqtl}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_released_file_opens_whole(path, tmp_path):
    loaded, written = hs.load(path), xr.load_dataset(path)
    if written.attrs["kind"] in MAIN_TABLE:
        table = getattr(loaded, MAIN_TABLE[written.attrs["kind"]])()
        for column in table.select_dtypes(float):
            np.testing.assert_allclose(table[column], written[column], rtol=1e-6)
    loaded.report(tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text(encoding="utf-8")
