import numpy as np
import pandas as pd
import pytest
from examples import sparse_regressions
from scipy import special, stats

import hs_ppl as hs
from hs_ppl.engines.ep.shapes import pool_unresolved
from hs_ppl.priors import Adaptive
from hs_ppl.priors.adaptive import CENTRES, WIDTH

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")

GROUPS = ["sparse"] * 20 + ["dense"] * 20


@pytest.fixture(scope="module")
def two_kinds():
    """In one group a tenth of the effects are 1 and the rest 0; in the other all are N(0, 0.2²)."""
    rng = np.random.default_rng(0)
    X = [rng.normal(size=(120, 40)) for _ in range(12)]
    beta = [np.r_[1, -1, np.zeros(18), rng.normal(0, 0.2, 20)] for _ in X]
    y = [own @ each + rng.normal(size=120) for own, each in zip(X, beta, strict=True)]
    return X, y, hs.fit(X, y, GROUPS, prior="adaptive", method="ep", scale="pooled")


def dense_sd(X, y):
    """The dense effects' sd by the method of moments; least squares adds a variance of 1 / 79."""
    return np.sqrt(np.var([np.linalg.lstsq(*each)[0][20:] for each in zip(X, y, strict=True)]) - 1 / 79)


def test_the_density_is_the_mixture_of_logistics():
    weights, x = np.random.default_rng(0).dirichlet(np.ones(48) / 5), np.linspace(-60, 60, 481)
    prior = Adaptive(weights)
    terms = stats.logistic.logpdf(x[:, None], CENTRES, WIDTH) + np.log(prior.probabilities)
    np.testing.assert_allclose(prior.log_density(x), special.logsumexp(terms, axis=1), rtol=1e-9, atol=1e-9)


def test_each_group_gets_its_own_shape(two_kinds):
    X, y, fit = two_kinds

    def beyond(code, size):
        sd = fit.scales.tau[code] * np.exp(CENTRES)
        return fit.priors[code].probabilities @ (2 * special.ndtr(-size / sd))

    assert fit.settled
    assert beyond(0, 0.5) == pytest.approx(0.1 * 0.62, abs=0.025) and beyond(0, 0.1) < 0.16
    assert beyond(1, dense_sd(X, y)) == pytest.approx(0.317, abs=0.05) and beyond(1, 0.8) < 0.01


def test_the_hyperparameters_carry_the_shape(two_kinds):
    X, y, fit = two_kinds
    again = hs.fit(X[:2], y[:2], GROUPS, prior="adaptive", method="ep", hyperparameters=fit.hyperparameters)
    assert again.priors == fit.priors
    np.testing.assert_allclose(again.posteriors[1].mean, fit.posteriors[1].mean, atol=1e-3)
    with pytest.raises(hs.InputError, match="Give prior='adaptive' too"):
        hs.fit(X, y, GROUPS, hyperparameters=fit.hyperparameters)


def test_a_saved_fit_keeps_the_shape_and_its_report_draws_it(two_kinds, tmp_path):
    fit = two_kinds[2]
    fit.save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.hyperparameters, fit.hyperparameters)
    sparse, dense = (line.get_ydata() for line in hs.plots.prior(loaded).axes[0].lines[:2])
    assert sparse[40] < dense[40] and sparse[140] > dense[140]
    loaded.report(tmp_path / "report.html")
    assert "The learnt prior" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_another_groups_scale_is_learnt_beside_the_shape(two_kinds):
    X, y, _ = two_kinds
    fit = hs.fit(X, y, GROUPS, prior={"sparse": "adaptive", "dense": "ridge"}, method="ep", scale="pooled")
    assert fit.scales.tau[1] == pytest.approx(dense_sd(X, y), rel=0.05)


def test_vb_finds_the_signals_and_no_others():
    X, y = sparse_regressions(effects=(2.0, -1.0))
    table = hs.fit(X, y, prior="adaptive").summary()
    assert ((table["kappa"] > 2).to_numpy().reshape(6, 16) == (np.arange(16) < 2)).all()


@pytest.mark.parametrize("weights", [(1.0, 2.0), [-1.0] * 48, [0.0] * 48, [np.nan] * 48, "many"])
def test_bad_weights_are_refused(weights):
    with pytest.raises(hs.InputError, match="48 finite numbers"):
        Adaptive(weights)


def test_for_vb_unresolved_scales_are_pooled_and_the_mean_variance_stays():
    square, weights = np.exp(2 * CENTRES), np.zeros(48)
    weights[[0, 7, 16]] = 0.6, 0.399, 0.001
    pooled = pool_unresolved(Adaptive(weights), np.array([[0, 0, 0, 1.0]]), 0).probabilities
    assert pooled @ square == pytest.approx(weights @ square)
    assert pooled[:5].sum() < 1e-9 and pooled[15:].sum() == pytest.approx(0.001)
