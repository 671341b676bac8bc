"""Learning τ from the evidence, and saying when the answer is in doubt."""

import warnings

import numpy as np
import pandas as pd
import pytest
from examples import PLAIN, sparse_regressions
from scipy import optimize, special, stats

import hs_ppl as hs
from comparisons import graphs

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")


def orthogonal_evidence(X, y, tau):
    """The horseshoe's log evidence, up to a constant, by quadrature over σ and each λ; XᵀX must be n I."""
    rows, log_lambda, log_sigma = len(y), np.linspace(-14, 14, 141), np.linspace(-3, 3, 121)
    square, precision = (y @ X) ** 2 / rows, np.exp(-2 * log_sigma)
    kept = special.expit(2 * (log_lambda + np.log(tau)) + np.log(rows))
    terms = (
        np.log1p(-kept) / 2
        - np.log(np.cosh(log_lambda))
        + precision[:, None, None] * square[:, None] * kept / 2
    )
    noise = -(rows + 0.002) * log_sigma - precision * (y @ y / 2 + 0.001)
    return special.logsumexp(noise + special.logsumexp(terms, axis=2).sum(axis=1))


def ridge_evidence(X, y, log_tau):
    values, vectors = np.linalg.eigh(X @ X.T)
    spread = 1 + np.exp(2 * np.asarray(log_tau))[..., None] * values
    misfit = ((y @ vectors) ** 2 / spread).sum(axis=-1)
    return -np.log(spread).sum(axis=-1) / 2 - (len(y) / 2 + 0.001) * np.log(0.001 + misfit / 2)


def best_tau(evidence):
    return np.exp(optimize.minimize_scalar(lambda x: -evidence(x), bounds=(-6, 2), method="bounded").x)


@pytest.mark.parametrize(("rows", "size", "allowed"), [(40, 16, 0.05), (10, 8, 0.15)])
def test_tau_maximises_the_exact_evidence(rows, size, allowed):
    rng = np.random.default_rng(0)
    X = [np.linalg.qr(rng.normal(size=(rows, size)))[0] * rows**0.5 for _ in range(6)]
    y = [each[:, :2] @ [1.5, -0.7] + rng.normal(size=rows) for each in X]
    exact = best_tau(lambda x: sum(orthogonal_evidence(*each, np.exp(x)) for each in zip(X, y, strict=True)))
    fit = hs.fit(X, y, scale="pooled", method="ep", **PLAIN)
    assert fit.scales.tau.item() == pytest.approx(exact, rel=allowed)


def test_every_method_gets_the_same_tau_and_the_bound_a_larger_one():
    data = sparse_regressions(effects=(2.0,))
    tau = {
        method: hs.fit(*data, method=method, warmup=4, draws=4).scales.tau.item()
        for method in ("vb", "ep", "gibbs")
    }
    assert len(set(tau.values())) == 1
    by_bound = [hs.fit(*data, method=method, schedule="bound").scales.tau.item() for method in ("vb", "ep")]
    assert by_bound[0] == by_bound[1] > 1.3 * tau["vb"]


def test_the_gamma_hyperparameters_are_near_the_exact_optimum():
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions(60)
    y = [each @ rng.normal(0, 0.4 * rng.gamma(2, 1 / 2) ** -0.5, 16) + rng.normal(size=40) for each in X]
    x = np.linspace(-6, 9, 301)
    curves = np.array([ridge_evidence(*each, -x / 2) for each in zip(X, y, strict=True)])

    def loss(logs):
        shape, tau = np.exp(logs)
        prior = stats.gamma.logpdf(np.exp(x), shape, scale=1 / (shape * tau**2)) + x
        return -special.logsumexp(curves + prior, axis=1).sum()

    shape, tau = np.exp(optimize.minimize(loss, [0.0, -1.0], method="Nelder-Mead").x)
    scales = hs.fit(X, y, prior="ridge", method="ep", **PLAIN).scales
    # Laplace's method stands in for the integral over each τ; the estimate's own standard error is 5%.
    assert scales.tau.item() == pytest.approx(tau, rel=0.1)
    assert scales.shape.item() == pytest.approx(shape, rel=0.15)


def test_vb_keeps_each_regressions_own_tau_and_its_hyperparameters_repeat_the_fit():
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions()
    sizes = [0.02, 2] * 3
    y = [each @ rng.normal(0, size, 16) + rng.normal(size=40) for each, size in zip(X, sizes, strict=True)]
    fit, by_ep = hs.fit(X, y), hs.fit(X, y, method="ep")
    tau = np.array([each.tau.item() for each in fit.posteriors])
    np.testing.assert_allclose(tau, [each.tau.item() for each in by_ep.posteriors], rtol=0.02)
    assert tau[1::2].min() > 5 * tau[::2].max()
    assert np.ptp([each.tau for each in hs.fit(X, y, scale="pooled").posteriors]) == 0
    pd.testing.assert_frame_equal(hs.fit(X, y, hyperparameters=fit.hyperparameters).summary(), fit.summary())


def test_noise_with_more_predictors_than_samples_gives_few_effects():
    X, y = sparse_regressions(24, rows=8, effects=())
    effects = [
        (hs.fit(X, y, schedule=each, **PLAIN).summary()["kappa"] > 1.96).sum()
        for each in ("default", "bound")
    ]
    assert effects[0] <= 0.25 * 24 and effects[0] < effects[1] / 2


def test_a_limit_warns_in_python_and_in_the_report(tmp_path):
    X, y = sparse_regressions(1, effects=())
    X, y = X[0], y[0] - 0.9 * X[0] @ np.linalg.lstsq(X[0], y[0])[0]
    for schedule in ("default", "bound"):
        with pytest.warns(hs.ConvergenceWarning, match="lower limit of empirical Bayes for all predictors"):
            fit = hs.fit(X, y, schedule=schedule)
        assert fit.converged and fit.limits == ("lower limit",) and "held at the lower limit" in repr(fit)
    fit.report(tmp_path / "report.html")
    assert "held at the lower limit" in (tmp_path / "report.html").read_text(encoding="utf-8")
    # The same τ, when it is given, is not on a limit.
    assert not hs.fit(X, y, tau=fit.scales.tau).doubts


def test_the_limit_of_the_gamma_shape_is_reported():
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions()
    sizes = [0.1, 300] * 3
    y = [each @ rng.normal(0, size, 16) + rng.normal(size=40) for each, size in zip(X, sizes, strict=True)]
    with pytest.warns(hs.ConvergenceWarning, match="spread of τ"):
        fit = hs.fit(X, y, prior="ridge", method="ep", **PLAIN)
    assert fit.hyperparameters[["shape", "source"]].values.tolist() == [[pytest.approx(0.25), "shape limit"]]


def test_dense_effects_meet_no_limit():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(100, 200))
    y = X @ rng.normal(0, 0.1, 200) + rng.normal(size=100)
    fit = hs.fit(X, y, prior="ridge", method="ep", **PLAIN)
    assert not fit.doubts
    assert fit.scales.tau.item() == pytest.approx(best_tau(lambda x: ridge_evidence(X, y, x)), rel=0.1)


def test_a_flat_evidence_does_not_lead_to_interpolation():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30, 90))
    y = X @ rng.normal(size=90)
    assert np.diff(ridge_evidence(X, y, np.linspace(-3, 1, 9))).min() > 0
    fit = hs.fit(X, y, prior="ridge", method="ep", **PLAIN)
    assert 0.1 < fit.posteriors[0].noise_sd / y.std() < 0.6


def test_a_good_prior_network_is_believed_at_ten_samples():
    truth = hs.simulate.network("band", 10, 40, seed=0)
    fit = graphs.fit_nodes(truth.data, truth.graph, method="ep")
    table = fit.hyperparameters
    assert fit.settled and table["source"]["in"] == "estimated"
    assert table["tau"]["in"] > 20 * table["tau"]["out"]


@pytest.mark.parametrize("options", [{"standardize": False}, {"intercept": False}])
def test_the_responses_unit_does_not_matter(options):
    X, y = sparse_regressions()
    fit, small = (hs.fit(X, [each * unit for each in y], method="ep", **options) for unit in (1, 1e-5))
    columns = ["mean", "sd"]
    np.testing.assert_allclose(small.summary()[columns] * 1e5, fit.summary()[columns], rtol=1e-6)


@pytest.mark.parametrize("rule", ["fdr", "dss"])
def test_a_networks_unit_does_not_matter(rule):
    data = hs.simulate.network("band", 60, 8, seed=0).data
    edges, small = (
        hs.network(data * unit, rule=rule, standardize=False).edges(all_pairs=True) for unit in (1, 1e-5)
    )
    assert edges["selected"].any()
    pd.testing.assert_frame_equal(small, edges, rtol=1e-5)


def test_the_papers_noise_prior_warns_where_it_hides_the_signals():
    X, y = sparse_regressions()
    with pytest.warns(hs.ConvergenceWarning, match="σ comes largely from its prior"):
        hs.fit(X, [each * 1e-5 for each in y], tau=0.1, **PLAIN)


def test_clear_sparse_effects_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hs.fit(*sparse_regressions())


def test_vbs_excess_error_is_the_expected_one_and_warns():
    X, y = sparse_regressions(rows=8, effects=[0.6] * 16)
    with pytest.warns(hs.ConvergenceWarning, match="more squared error"):
        fit = hs.fit(X, y, hyperparameters=pd.DataFrame({"tau": [0.1], "shape": 1e3}, ["all"]), **PLAIN)
    exact = hs.fit(X, y, hyperparameters=fit.hyperparameters, method="gibbs", **PLAIN)
    # The predictors are independent, so a coefficient's squared error adds to that of a prediction.
    expected = [
        ((own.mean - each.mean) ** 2).sum() / ((each.sigma_draws**2).mean() + (each.sd**2).sum())
        for own, each in zip(fit.posteriors, exact.posteriors, strict=True)
    ]
    assert 0.5 < np.mean([each.excess_error for each in fit.posteriors]) / np.mean(expected) < 2


def test_a_half_cauchy_fit_reports_and_passes_on_the_posterior_of_tau():
    X, y = (part[0] for part in sparse_regressions(1))
    options = {"method": "gibbs", "scale": "half-cauchy", "draws": 100}
    fit = hs.fit(X, y, **options)
    row, draws = fit.hyperparameters.iloc[0], fit.posteriors[0].tau_draws
    assert row["lower"] < row["tau"] == np.median(draws) < row["upper"] < row["prior_scale"] == 1
    assert hs.fit(X, y, hyperparameters=fit.hyperparameters).scales.tau.item() == row["tau"]
    again = hs.fit(X, y, hyperparameters=fit.hyperparameters, **options)
    np.testing.assert_array_equal(again.posteriors[0].tau_draws, draws)
