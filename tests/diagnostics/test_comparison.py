"""The measures, the chains' diagnostics and the grades, on made-up normal posteriors with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from hs_ppl.diagnostics import arviz
from hs_ppl.diagnostics.chains import Chains
from hs_ppl.diagnostics.comparison import Reference
from hs_ppl.diagnostics.grading import grade_intervals, grade_means
from hs_ppl.diagnostics.timing import covered
from hs_ppl.posterior import SampledPosterior, VBPosterior
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions

MEAN, SD = np.array([0.0, 3.0, -20.0]), np.array([1.0, 2.0, 4.0])
COMMON = {"converged": True, "sweeps": 1, "noise_sd": 1.0, "tau": np.ones(1)}


def chains(seed, mean=MEAN, sd=SD, draws=2000, method="gibbs", offsets=(0, 0, 0, 0)):
    rng = np.random.default_rng(seed)
    beta = mean + sd * (rng.standard_normal((4, draws, 3)) + np.reshape(offsets, (4, 1, 1)))
    posterior = SampledPosterior(
        method=method,
        mean=beta.mean(axis=(0, 1)),
        sd=beta.std(axis=(0, 1)),
        beta_draws=beta,
        sigma_draws=rng.gamma(9, 1, (4, draws)),
        tau_draws=np.ones((4, draws, 1)),
        r_hat=np.ones(3),
        ess=np.full(3, 4.0 * draws),
        diverging=np.zeros((4, draws), bool),
        compile_seconds=0.0,
        run_seconds=1.0,
        **COMMON,
    )
    return Chains(posterior, np.array([False]))


def normal(mean=MEAN, sd=SD):
    rest = {"prior_variance": sd, "log_l": sd, "tau_shape": np.ones(1), "noise_shape": 1.0, "elbo": 0.0}
    return VBPosterior(method="vb", mean=mean, sd=sd, **rest, **COMMON)


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 3)) * [1, 10, 0.1]
    return Problem(regressions(np.c_[X, -X[:, 1]], rng.normal(size=20), None, None, "error"))


def against(problem, own):
    return Reference(problem.regressions[0], problem.design(0)[0], own)


@pytest.fixture(scope="module")
def reference(problem):
    return against(problem, chains(1))


def test_measures_match_their_closed_forms(reference):
    table = reference.coefficients(normal(MEAN + 0.7 * SD, 0.5 * SD))
    points, reach = np.linspace(-6, 6, 9999), 0.5 * stats.norm.ppf(0.975)
    mass = stats.norm.cdf(0.7 + reach) - stats.norm.cdf(0.7 - reach)
    distance = np.abs(stats.norm.cdf(points) - stats.norm.cdf(points, 0.7, 0.5)).max()
    assert list(table["effect"]) == ["null", "weak", "strong", "weak"]
    # The last predictor is the second with its sign turned.
    expected = {"mean_error": [0.7, 0.7, 0.7, -0.7], "sd_ratio": 0.5, "width_ratio": 0.5}
    for name, value in expected.items():
        assert (np.abs(table[name] - value) < 4 * table[f"{name}_mcse"]).all(), name
    noise = 4 * 0.5 / np.sqrt(8000)
    np.testing.assert_allclose(table["mass"], mass, atol=noise)
    np.testing.assert_allclose(table["distance"], distance, atol=noise)
    assert (table["lower"] < table["mean"]).all() and (table["mean"] < table["upper"]).all()


def test_standard_errors_match_the_scatter_of_repeated_references(problem):
    tables = [against(problem, chains(seed, draws=250)).coefficients(normal())[:3] for seed in range(40)]
    for name in ("mean_error", "sd_ratio", "width_ratio", "mass"):
        scatter, stated = np.std([t[name] for t in tables]), np.mean([t[f"{name}_mcse"] for t in tables])
        assert scatter / stated == pytest.approx(1, abs=4 / np.sqrt(2 * 120)), name
    assert {(grade_means(table), grade_intervals(table)) for table in tables} == {("accurate", "accurate")}


@pytest.mark.parametrize(
    ("shift", "factor", "means", "intervals"),
    [
        (0.1, 0.95, "accurate", "accurate"),
        (0.35, 1, "rough", "accurate"),
        (1.5, 1, "wrong", "wrong"),
        (0, 0.6, "accurate", "too narrow"),
        (0, 1.6, "accurate", "too wide"),
    ],
)
def test_grades(reference, shift, factor, means, intervals):
    table = reference.coefficients(normal(MEAN + shift * SD, factor * SD))
    assert (grade_means(table), grade_intervals(table)) == (means, intervals)


def test_one_gross_error_among_many_is_not_averaged_away(reference):
    table = reference.coefficients(normal()).sample(1000, replace=True, random_state=0, ignore_index=True)
    table.loc[0, ["mean_error", "width_ratio"]] = 3.0, 0.2
    assert (grade_means(table), grade_intervals(table)) == ("wrong", "too narrow")


def test_changed_conclusions(reference):
    table = reference.coefficients(normal(sd=np.array([1.0, 0.5, 20.0])))
    assert list(table["overstated"]) == [False, True, False, True]
    assert list(table["missed"]) == [False, False, True, False]


def test_fitted_values(problem, reference):
    X, shift = problem.design(0)[0], np.array([1.0, 0.0, -2.0])
    table = reference.fitted_values(normal(MEAN + shift))
    error = table["mean_error"] - X @ shift / np.sqrt(X**2 @ SD**2)
    assert (error.abs() < 5 * table["mean_error_mcse"]).all()


def test_samplers_disagree_only_beyond_monte_carlo_error(reference):
    assert not any(reference.disagreements(chains(seed, draws=60), 3) for seed in range(2, 30))
    assert reference.disagreements(chains(2, mean=MEAN + np.array([0.4, 0, 0])), 3) == 1
    assert reference.disagreements(chains(2, sd=SD * [1, 2, 2]), 3) == 2


def test_chains_are_judged_by_their_engine_and_described_by_arviz():
    good, apart = chains(0, method="nuts"), chains(0, offsets=(0, 0, 0, 2))
    assert good.row()["converged"] and good.r_hat < 1.01 and apart.r_hat > 1.2
    diverging = np.arange(8000).reshape(4, -1) < 200
    flagged = replace(good.posterior, diverging=diverging, converged=False, reason="Why. Ask for more draws.")
    row = replace(good, posterior=flagged).row()
    assert (row["converged"], row["reason"], row["divergences"]) == (False, "Why.", 200)


def test_arviz_on_an_autoregression_at_any_scale():
    noise = np.random.default_rng(0).standard_normal((4, 5000, 8))
    draws, ess = signal.lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], noise, axis=1), 20000 * 0.4 / 1.6
    assert arviz.ess(draws).mean() == pytest.approx(ess, rel=0.1)
    assert arviz.mcse(1e-20 * draws, "mean").mean() * 1e20 == pytest.approx(ess**-0.5, rel=0.05)
    assert arviz.r_hat(draws).max() < 1.01


def test_nested_and_overlapping_compilations_count_once():
    assert covered([(5, 6), (0, 3), (1, 2), (2.5, 4)]) == 5
