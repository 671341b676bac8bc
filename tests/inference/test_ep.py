import numpy as np
import pytest
from examples import PLAIN, sparse_regressions
from scipy import integrate

import hs_ppl as hs
from hs_ppl.inference.ep.tilting import Nodes, tilt
from hs_ppl.priors import Horseshoe

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")


def normaliser(precision, shift, tau, power=0):
    """∫ β^power exp(shift β − precision β² / 2) against the horseshoe, by adaptive quadrature over log λ."""

    def integrand(x):
        variance = 1 / (precision + np.exp(-2 * x) / tau**2)
        moment = [1, shift * variance, variance + (shift * variance) ** 2][power]
        return moment * np.sqrt(variance) / (tau * np.exp(x)) * np.exp(shift**2 * variance / 2) / np.cosh(x)

    return integrate.quad(integrand, -30, 30, points=[0, 5], limit=200)[0]


@pytest.mark.parametrize(("shift", "tau"), [(3.0, 0.1), (35.0, 0.001), (-80.0, 0.02)])
def test_tilted_moments_and_scores_match_quadrature(shift, tau):
    nodes = Nodes.of([Horseshoe()]).at(np.array([-2 * np.log(tau)]))
    found = tilt(np.array([100.0]), np.array([shift]), np.array(1.0), *nodes)
    total, first, second = (normaliser(100, shift, tau, power) for power in range(3))
    below, above = (np.log(normaliser(100, shift, tau * np.exp(-step / 2)) / total) for step in (-0.01, 0.01))
    assert found.mean.item() == pytest.approx(first / total, rel=1e-3)
    assert found.variance.item() == pytest.approx(second / total - (first / total) ** 2, rel=2e-3)
    assert found.score.item() == pytest.approx((above - below) / 0.02, abs=1e-3)
    # Each derivative magnifies the ripple of the 48 nodes; the curvature only sets step lengths.
    assert found.curvature.item() == pytest.approx(-(above + below) / 1e-4, abs=1e-2)


@pytest.mark.parametrize("rows", [40, 8])
def test_ep_is_exact_for_ridge(rows):
    X, y = sparse_regressions(rows=rows)
    options = {"prior": "ridge", "tau": 3.0, "tolerance": 1e-8}
    found, exact = (hs.fit(X, y, method=method, **options).summary() for method in ("ep", "vb"))
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(found[columns], exact[columns], rtol=1e-4, atol=1e-5)


@pytest.fixture(scope="module")
def mixed():
    """Five easy regressions, and one whose signal either of two predictors could carry."""
    X, y = sparse_regressions(effects=(2.0, -1.0))
    X[5][:, 2] = X[5][:, 0] + 0.02 * X[5][:, 2]
    return X, y


def test_ep_is_close_to_gibbs_where_it_passes_and_says_where_it_is_not(mixed):
    with pytest.warns(hs.ConvergenceWarning, match="'y5'"):
        fit = hs.fit(*mixed, method="ep", tau=0.01)
    gibbs = hs.fit(*mixed, method="gibbs", tau=0.01)
    passed = 0
    for found, reference in zip(fit.posteriors, gibbs.posteriors, strict=True):
        error = np.abs(found.mean - reference.mean) / reference.sd
        if found.converged:
            passed += 1
            assert (error < 0.2 + 4 / np.sqrt(reference.ess)).all()
            assert np.median(found.sd / reference.sd) == pytest.approx(1, abs=0.15)
    assert passed >= 3
    assert not fit.posteriors[5].converged


def test_auto_hands_over_what_ep_cannot_do_and_says_why(mixed):
    fit = hs.fit(*mixed, method="auto", tau=0.01)
    status = fit.status()
    assert fit.converged
    assert status["method"][5] == "gibbs"
    assert status["reason"][5].startswith("Gibbs was used because")
    assert set(status["reason"][status["method"] == "ep"]) == {"EP passed its checks"}
    shared = fit.posteriors[5]
    assert min(shared.sd[0], shared.sd[2]) > 3 * shared.sd[1]


def test_a_regression_where_ep_fails_does_not_spoil_the_scale(mixed):
    linked, easy = (
        hs.fit(*data, method="ep", scale="pooled")
        for data in (mixed, sparse_regressions(effects=(2.0, -1.0)))
    )
    assert linked.settled
    assert linked.scales.tau == pytest.approx(easy.scales.tau, rel=0.15)


def test_few_samples_are_not_trusted():
    status = hs.fit(*sparse_regressions(rows=8), method="ep", **PLAIN).status()
    assert not status["converged"].any()


def test_a_signal_beyond_the_quadrature_is_not_missed_in_silence():
    status = hs.fit(*sparse_regressions(effects=(3.0,)), method="ep", tau=1e-10).status()
    assert status["reason"].str.contains("quadrature").all()


def test_gamma_scales_find_regressions_that_differ():
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions()
    y = [
        each @ rng.normal(0, size, 16) + rng.normal(size=40)
        for each, size in zip(X, [0.02, 2] * 3, strict=True)
    ]
    fit = hs.fit(X, y, method="ep")
    tau = np.array([each.tau.item() for each in fit.posteriors])
    assert fit.scales.shape.item() < 5
    assert tau[1::2].min() > 2 * tau[::2].max()


def test_draws_and_intervals_use_the_tilted_marginals(mixed):
    fit = hs.fit(*mixed, method="ep", tau=0.01)
    posterior = fit.posteriors[0]
    draws = posterior.sample(fit.problem.design(0)[0], 20000, np.random.default_rng(0)).beta[0]
    inside = (np.abs(draws - posterior.mean) < 0.5 * posterior.sd).mean(axis=0)
    assert (inside[2:] > 0.6).all()  # a normal has 0.38 there
    covered = (draws < posterior.quantile(0.975)).mean(axis=0)
    np.testing.assert_allclose(covered, 0.975, atol=4 * np.sqrt(0.975 * 0.025 / 20000))
