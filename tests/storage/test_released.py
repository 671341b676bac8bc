"""Files written by each released format version must keep opening. Never write them again."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hs_ppl as hs
from hs_ppl.storage.saved import FORMAT_VERSION

FILES = sorted(Path(__file__).parents[1].glob("saved/*.nc"))
MAIN_TABLE = {"fit": "summary", "network": "edges"}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_kind_of_result_has_a_file(version):
    kinds = {type(hs.load(path)) for path in FILES if path.name.startswith(f"v{version}_")}
    assert kinds == {hs.Fit, hs.Validation, hs.PriorComparison, hs.Network, hs.Eqtl}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_released_file_opens_whole(path, tmp_path):
    loaded, written = hs.load(path), xr.load_dataset(path)
    if written.attrs["kind"] in MAIN_TABLE:
        table = getattr(loaded, MAIN_TABLE[written.attrs["kind"]])()
        for column in set(table.select_dtypes(float)) - ({"shrinkage"} - set(written)):
            np.testing.assert_allclose(table[column], written[column], rtol=1e-6)
    loaded.report(tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_version_1_keeps_its_meaning():
    """The figures are those that the release which wrote the files read from them."""
    fit, eqtl, network = (hs.load(FILES[0].with_name(f"v1_{name}.nc")) for name in ("vb", "eqtl", "network"))
    assert (fit.settings.schedule, network.fit.settings.schedule) == ("bound", "default")
    assert fit.hyperparameters["source"].tolist() == ["estimated", "lower limit"]
    assert network.fit.hyperparameters["source"].tolist() == ["lower limit", "estimated"]
    assert eqtl.snps()["weight"].abs().sum() == pytest.approx(2.046046422025314)
