import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hs_ppl as hs
from hs_ppl.diagnostics.held_out import assign_folds, standard_error

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 6))
Y = 3 * X[:, 0] + RNG.normal(size=40)
TAU = 0.02
OPTIONS = {"tau": TAU, "folds": 4, "method": "vb", "intercept": False, "standardize": False}


@pytest.fixture(scope="module")
def comparison():
    return hs.compare_priors(X, Y, priors={"<i>tight</i>": "ridge", "sparse": "horseshoe"}, **OPTIONS)


def test_held_out_density_matches_the_ridge_closed_form(comparison):
    table = comparison.held_out.query("prior != 'sparse'")
    assert sorted(table["sample"]) == list(range(40))
    for _, rows in table.groupby("fold"):
        held = np.isin(np.arange(40), rows["sample"])
        inverse = np.linalg.inv(X[~held].T @ X[~held] + np.eye(6) / TAU**2)
        mean = inverse @ X[~held].T @ Y[~held]
        degrees = 30 + 0.002
        variance = (Y[~held] @ (Y[~held] - X[~held] @ mean) + 0.002) / degrees
        scale = np.sqrt(variance * (1 + np.sum(X[held] @ inverse * X[held], axis=1)))
        expected = stats.t.logpdf(Y[held], degrees, X[held] @ mean, scale)
        np.testing.assert_allclose(rows["log_density"], expected, atol=1e-3)


def test_ranking_with_paired_standard_errors(comparison):
    summary = comparison.summary()
    wide = comparison.held_out.pivot(index="sample", columns="prior", values="log_density")
    paired = stats.ttest_rel(wide["<i>tight</i>"], wide["sparse"]).statistic
    assert list(summary["prior"]) == ["sparse", "<i>tight</i>"]
    assert summary["difference"][1] / summary["difference_se"][1] == pytest.approx(paired)
    assert comparison.verdict.startswith("The sparse prior predicts best.")
    assert comparison.changes().iloc[:, 2:].to_numpy().tolist() == [["unclear", "positive"]]


def test_a_copied_response_adds_no_evidence():
    one = pd.Series(Y).rename_axis("sample")
    single, double = (pd.concat(dict.fromkeys(names, one), names=["response"]) for names in ("a", "ab"))
    assert standard_error(double) == pytest.approx(2 * standard_error(single))


def test_folds_are_balanced_and_shared():
    first, second, short = assign_folds([20, 20, 9], 4, seed=0)
    assert np.array_equal(first, second) and list(np.bincount(first)) == [5] * 4
    assert list(np.bincount(short)) == [3, 2, 2, 2]


def test_nothing_is_learnt_from_held_out_responses():
    options = {"priors": ["horseshoe", "ridge"], "folds": 4, "method": "vb"}
    moved = Y + 50 * (assign_folds([40], 4, seed=0)[0] == 0)
    before, after = (hs.compare_priors(X, y, **options).held_out for y in (Y, moved))
    same = np.isclose(before["predicted"], after["predicted"], rtol=1e-9)
    np.testing.assert_array_equal(same, before["fold"] == 1)


def test_saved_and_reported(comparison, tmp_path):
    comparison.save(tmp_path / "priors.nc")
    again = hs.load(tmp_path / "priors.nc")
    pd.testing.assert_frame_equal(again.summary(), comparison.summary())
    again.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert comparison.verdict in page and "&lt;i&gt;tight" in page and "<i>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "ridge"}, "at least two"),
        ({"priors": ["ridge", "ridge"]}, "different name"),
        ({"priors": ["ridge", "horsehoe"]}, "Did you mean"),
        ({"prior": "ridge"}, "Did you mean 'priors'"),
        ({"folds": 41}, "from 2 to the 40"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.compare_priors(X, Y, **options)
