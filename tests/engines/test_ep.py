import numpy as np
import pytest
from examples import PLAIN, sparse_regressions
from scipy import integrate

import hs_ppl as hs
from hs_ppl.diagnostics.exact import exact_posterior
from hs_ppl.engines.ep import pilot
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.engines.ep.sites import tilt
from hs_ppl.numerics import design
from hs_ppl.numerics.native import native
from hs_ppl.priors import Horseshoe
from hs_ppl.priors.scales import Scales

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")


@native
def tilted(precision, shift, nodes):
    return tilt(precision, shift, 1.0, nodes)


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
    mean, variance, shrinkage, score, curvature = tilted(100.0, shift, np.vstack(nodes))
    assert mean == pytest.approx(shift / (100 + shrinkage))
    total, first, second = (normaliser(100, shift, tau, power) for power in range(3))
    below, above = (np.log(normaliser(100, shift, tau * np.exp(-step / 2)) / total) for step in (-0.01, 0.01))
    assert mean == pytest.approx(first / total, rel=1e-3)
    assert variance == pytest.approx(second / total - (first / total) ** 2, rel=2e-3)
    assert score == pytest.approx((above - below) / 0.02, abs=1e-3)
    # Each derivative magnifies the ripple of the 48 nodes; the curvature only sets step lengths.
    assert curvature == pytest.approx(-(above + below) / 1e-4, abs=1e-2)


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


def test_with_few_samples_only_right_answers_are_trusted():
    data = sparse_regressions(rows=8)
    fit, exact = (hs.fit(*data, method=method, **PLAIN) for method in ("ep", "gibbs"))
    assert not fit.converged
    for found, reference in zip(fit.posteriors, exact.posteriors, strict=True):
        error = np.abs(found.mean - reference.mean) / reference.sd
        assert not found.converged or (error < 0.2 + 4 / np.sqrt(reference.ess)).all()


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


def linked_snps(seed, rows=150, size=120):
    """Genotypes in runs of near copies, and a response with one strong signal and one weak."""
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.binomial(2, 0.3, (rows, size // 12)), 12, axis=1)
    X = np.where(rng.random(X.shape) < 0.03, rng.binomial(2, 0.3, X.shape), X).astype(float)
    return X, X[:, 5] - 0.4 * X[:, 40] + rng.normal(size=rows)


@pytest.mark.parametrize("rows", [150, 50])
def test_under_strong_linkage_ep_settles_and_its_gaussian_has_the_tilted_means(rows):
    X, y = zip(*(linked_snps(seed, rows) for seed in range(8)), strict=True)
    fit = hs.fit(list(X), list(y), method="ep", tolerance=1e-4)
    assert fit.settled and not fit.status()["reason"].str.contains("settle").any()
    for index, posterior in enumerate(fit.posteriors):
        design, response = fit.problem.design(index)
        # At a fixed point each cavity is what a dense inverse gives, and the means solve Xᵀ(y − Xm) = h − pm.
        marginal = np.diag(np.linalg.inv(design.T @ design + np.diag(1 / posterior.prior_variance)))
        precision = 1 / marginal - 1 / posterior.prior_variance
        np.testing.assert_allclose(posterior.cavity_precision, precision, rtol=0.02)
        pull = posterior.cavity_shift - posterior.cavity_precision * posterior.mean
        np.testing.assert_allclose(design.T @ (response - design @ posterior.mean), pull, atol=0.05)


def test_the_order_of_the_predictors_does_not_matter():
    X, y = linked_snps(0)
    order = np.random.default_rng(0).permutation(X.shape[1])
    fit, shuffled = (hs.fit(each, y, method="ep").summary()["mean"] for each in (X, X[:, order]))
    np.testing.assert_allclose(shuffled, fit[order], atol=1e-8)


@pytest.mark.parametrize("wide", [False, True])
def test_the_pilot_sampler_finds_the_exact_means_of_two_rivals(wide, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 2)) @ [[1.0, 1.0], [0.0, 0.15]]
    y, tau, codes = 1.5 * X[:, 0] + rng.normal(size=40), np.array([0.002, 0.01]), np.arange(2, dtype=np.int32)
    exact = exact_posterior(X, y, codes, [Horseshoe()] * 2, Scales.pinned(tau))
    monkeypatch.setattr(design, "_WIDE_FROM", 0 if wide else 9)
    nodes = Nodes.of([Horseshoe()] * 2).at(-2 * np.log(tau))[:2]
    prior = pilot.on_points((X**2).sum(axis=0), np.zeros(2), codes, nodes, 4.0)
    grid = pilot.Grid.of(design.Design.of(X, y), *prior)
    chain = pilot.Chain(grid, np.zeros(2, int), 40.0, np.eye(2), rng)
    chain.advance(400)
    mean, square = np.mean(chain.moments, axis=0)
    assert exact.mean.min() > 0.2
    for found in (mean, np.mean(chain.fitted, axis=0)):
        assert (np.abs(found - exact.mean) < 0.06 * exact.sd).all()
    np.testing.assert_allclose(np.sqrt(square - mean**2), exact.sd, rtol=0.06)


def test_a_large_network_says_which_genes_were_not_sampled(monkeypatch):
    monkeypatch.setattr("hs_ppl.engines.ep.driver._SAMPLED", 4)
    reasons = hs.network(hs.simulate.network("band", 60, 12, seed=0).data).fit.status()["reason"]
    assert (reasons == "not checked against a sampler").tolist() == [False, True, True] * 4
