import numpy as np
import pytest
from scipy import stats

import hs_ppl as hs
from hs_ppl.selection import dss, threshold

pytestmark = pytest.mark.filterwarnings("ignore:Found 1 set")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 12))
    X[:, 11] = -X[:, 0]
    return X, 2 * X[:, 0] - 1.5 * X[:, 3] + rng.standard_normal(60), rng.standard_normal(60)


@pytest.fixture(scope="module")
def fit(data):
    return hs.fit(data[0], data[1], tau=0.05)


@pytest.mark.parametrize("rule", ["threshold", "dss"])
def test_signals_are_found_with_their_copies_and_noise_is_not(data, fit, rule):
    assert fit.select(rule).query("selected")["predictor"].tolist() == ["x0", "x3", "x11"]
    assert not hs.fit(data[0], data[2], tau=0.05).select(rule)["selected"].any()


@pytest.mark.parametrize("wide_from", [0, 0.05, 9])
def test_bounds_equal_the_evidence_under_a_ridge_prior(data, monkeypatch, wide_from):
    """With every coefficient shrunk alike the evidence is a Student t density, and VB's gap is known."""
    monkeypatch.setattr("hs_ppl.numerics.design._WIDE_FROM", wide_from)
    fit = hs.fit(data[0], data[1], prior="ridge", tau=0.5)
    (X, y), choice = fit.problem.design(0), threshold.choose(fit)
    assert len(choice.bounds) > 3
    for level, bound in choice.bounds.items():
        kept = X[:, fit.posteriors[0].kappa > stats.norm.ppf((1 + level) / 2)]
        evidence = stats.multivariate_t(shape=np.eye(len(y)) + 0.25 * kept @ kept.T, df=0.002).logpdf(y)
        gap = np.log1p(kept.shape[1] / len(y)) / 2
        assert bound == pytest.approx(evidence - gap, abs=1e-3 if level < 1 else 1e-9)


def test_the_path_meets_the_optimality_conditions(fit):
    X, mean = fit.problem.design(0)[0], fit.posteriors[0].mean
    own = dss.path(X, mean, 1e-9)
    for penalty in (1e-1, 1e-3, 1e-6):
        estimate = np.zeros(len(mean))
        estimate[own.columns] = own.at(np.array([penalty]))[:, 0]
        pull = 2 * np.abs(mean) * (X @ (mean - estimate) @ X) / len(X) / penalty
        assert pull[estimate != 0] == pytest.approx(np.sign(estimate[estimate != 0]), rel=1e-5)
        assert np.abs(pull).max() < 1 + 1e-5


def test_the_one_standard_error_rule():
    assert dss.within_one_error(np.array([[9, 2.9, 1, 2], [9, 2.9, 3, 3]])) == 1
    assert dss.within_one_error(np.array([[9, 3.1, 1, 2], [9, 3.1, 3, 3]])) == 2


def test_a_cap_and_a_given_level(fit):
    for cap in (1, 3, 5):
        assert fit.select("dss", max_predictors=cap)["selected"][:11].sum() == cap
    table = fit.select(level=0.2)
    assert table["selected"].equals((table["kappa"] > stats.norm.ppf(0.6)).rename("selected"))


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        ("lasso", {}, "Unknown rule"),
        ("threshold", {"folds": 3}, "takes 'level'"),
        ("threshold", {"level": 95}, "between 0 and 1"),
        ("dss", {"folds": 1}, "at least 2"),
        ("dss", {"folds": 3, "max_predictors": 2}, "not both"),
    ],
)
def test_bad_options(fit, rule, options, message):
    with pytest.raises(hs.InputError, match=message):
        fit.select(rule, **options)
