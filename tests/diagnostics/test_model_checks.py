import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hs_ppl as hs
from hs_ppl.diagnostics.model_checks import ModelChecks
from hs_ppl.report.page import unlocated

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(40, 5)), [f"p{k}" for k in range(40)]).add_prefix("<x>")
Y = 2 * X["<x>0"] + RNG.normal(size=40)


def test_leaving_out_is_exact_for_ridge():
    options = {"prior": "ridge", "tau": 0.5, "standardize": False}
    row = hs.fit(X, Y, method="ep", **options).loo().iloc[0]
    refit = hs.fit(X[1:], Y[1:], **options).predict(X[:1], interval="prediction").iloc[0]
    exact = stats.t(38, refit["mean"], refit["sd"])
    expected = refit["mean"], exact.logpdf(Y.iloc[0]), exact.cdf(Y.iloc[0])
    np.testing.assert_allclose(row[["predicted", "log_density", "pit"]].astype(float), expected, rtol=2e-3)


@pytest.mark.parametrize("method", ["vb", "gibbs"])
def test_a_wild_response_is_named(method, tmp_path):
    with pytest.warns(hs.DataWarning, match=r"far from the fit.*'p7 \(987.6\)'.*student-t"):
        fit = hs.fit(X, Y.mask(Y.index == "p7", 987.6), method=method)
    assert fit.loo().set_index("sample")["influence"].idxmax() == "p7"
    fit.save(tmp_path / "fit.nc")
    hs.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "p7 (987.6)" in page and "verdict good" not in page


def test_the_checks_pass_a_true_model_and_catch_skewed_noise():
    rows = RNG.normal(size=(300, 3))
    assert not ModelChecks(hs.fit(rows, rows[:, 0] + RNG.normal(size=300))).findings
    assert "miscalibrated" in ModelChecks(hs.fit(rows, rows[:, 0] + RNG.exponential(size=300))).findings[0]


def test_the_shrinkage_factor_of_ridge():
    table = hs.fit(X, Y, prior="ridge", tau=0.1).summary()
    np.testing.assert_allclose(table["shrinkage"], 1 / (1 + 40 * 0.1**2))


@pytest.mark.filterwarnings("ignore::hs_ppl.DataWarning")
def test_every_report_has_the_data_warnings_and_no_folder(tmp_path):
    (folder := tmp_path / "my study").mkdir()
    holed = X.assign(patient_id=[f"n{k}" for k in range(40)])
    holed.iloc[[3, 7], 2] = np.nan
    holed.to_csv(folder / "X.csv", index_label="sample_id")
    table, options = hs.read_table(folder / "X.csv"), {"missing": "impute", "method": "ep"}
    results = [
        hs.fit(table, Y, **options),
        hs.validate(table, Y, methods=["ep"], **options),
        hs.compare_priors(table, Y, folds=2, **options),
        hs.network(folder / "X.csv", **options),
    ]
    for result in results:
        result.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert "X.csv: 2 missing" in page and "patient_id" in page
        assert "my study" not in page and "verdict good" not in page
        assert "missing or infinite" in result._repr_html_() and "<x>" not in result._repr_html_()
    assert results[1].verdict.passed == ["ep"] and "comparison.csv" not in repr(results[1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/a b/c/X.csv: 1/2 of /d/y.csv, and/or 3", "X.csv: 1/2 of y.csv, and/or 3"),
        ("Read 'C:\\Users\\me\\X.csv' and data/y.csv", "Read 'X.csv' and data/y.csv"),
    ],
)
def test_folders_are_cut_from_paths(text, expected):
    assert unlocated(text) == expected
