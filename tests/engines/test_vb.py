import numpy as np
import pandas as pd
import pytest
from examples import PLAIN, sparse_regressions
from scipy import optimize, stats

import hs_ppl as hs
from comparisons import plain_vb
from hs_ppl.engines import vb
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales.limits import census, for_bound

GROUPS = np.array([0] * 4 + [1] * 12)
BOUND = {"schedule": "bound"}


def gamma_table(shape, rate):
    return pd.DataFrame({"tau": np.sqrt(np.divide(rate, shape)), "shape": shape})


@pytest.mark.parametrize("rows", [40, 8])
def test_the_optimum_is_the_papers_fixed_point_with_its_printed_bound(rows):
    X, y = sparse_regressions(rows=rows, effects=(1.0, -0.5))
    shape, rate = np.array([2.0, 5.0]), np.array([0.5, 0.05])
    fit = hs.fit(
        X, y, [GROUPS] * 6, hyperparameters=gamma_table(shape, rate), tolerance=1e-12, **BOUND, **PLAIN
    )
    plain = plain_vb.fit(list(zip(X, y, strict=True)), [GROUPS] * 6, (shape, rate), 1e-12, 5000)
    assert fit.converged
    gains = np.array([each.elbo for each in fit.posteriors]) - plain.bound
    # With few rows there are several optima, and the plain iteration may stop at a lower one.
    same = np.flatnonzero(gains < 1e-5)
    assert gains.min() > -1e-5
    assert len(same) >= (6 if rows == 40 else 3)
    for index in same:
        posterior, sd = fit.posteriors[index], plain.sd[index]
        np.testing.assert_allclose(posterior.mean / sd, plain.mean[index] / sd, atol=1e-4, rtol=1e-4)
        np.testing.assert_allclose(posterior.sd, sd, rtol=1e-4)


def test_the_papers_schedule_follows_a_plain_loop_sweep_by_sweep():
    X, y = sparse_regressions()
    with pytest.warns(hs.ConvergenceWarning, match="did not converge"):
        fit = hs.fit(X, y, [GROUPS] * 6, schedule="paper", max_sweeps=12, **PLAIN)
    plain = plain_vb.fit(list(zip(X, y, strict=True)), [GROUPS] * 6, most=12)
    np.testing.assert_allclose(fit.hyperparameters[["shape", "rate"]].T, [plain.shape, plain.rate], rtol=1e-6)
    np.testing.assert_allclose([each.mean for each in fit.posteriors], plain.mean, rtol=1e-6)
    assert not fit.converged


@pytest.mark.parametrize("scale", ["gamma", "pooled"])
def test_the_bound_never_falls_and_its_own_schedule_ends_highest(scale):
    X, y = sparse_regressions()
    fits = [hs.fit(X, y, [GROUPS] * 6, scale=scale, schedule=each) for each in ("bound", "default", "paper")]
    for fit in fits:
        assert len(fit.trace) > 5
        assert np.diff(fit.trace).min() > -1e-9
        assert fit.trace[-1] == pytest.approx(fit.elbo)
    assert fits[0].elbo >= max(fit.elbo for fit in fits[1:])


def test_pooled_scales_satisfy_pinc2s_update():
    X, y = sparse_regressions()
    fit = hs.fit(X, y, [GROUPS] * 6, scale="pooled", tolerance=1e-11, **BOUND)
    energy = 0
    for each in fit.posteriors:
        local = np.exp(hs.priors.Horseshoe().tilted(each.log_l)[0])
        energy += np.bincount(GROUPS, (each.mean**2 + each.sd**2) * local) / each.noise_sd**2
    np.testing.assert_allclose(fit.hyperparameters["tau"] ** 2, energy / (6 * np.bincount(GROUPS)), rtol=1e-4)


def test_gamma_scales_maximise_the_bound_when_regressions_differ():
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions()
    y = [
        each @ rng.normal(0, size, 16) + rng.normal(size=40)
        for each, size in zip(X, [0.3, 3] * 3, strict=True)
    ]
    fit = hs.fit(X, y, **BOUND)
    found = fit.hyperparameters.reset_index()
    assert 1 <= found["shape"][0] < 10
    for changed in (
        {"tau": found["tau"] * 1.05},
        {"tau": found["tau"] / 1.05},
        {"shape": found["shape"] * 1.1},
    ):
        assert hs.fit(X, y, hyperparameters=found.assign(**changed), **BOUND).elbo < fit.elbo
    assert hs.fit(X, y, scale="pooled", **BOUND).elbo < fit.elbo - 1


@pytest.mark.parametrize("count", [1, 6])
def test_the_answer_does_not_depend_on_the_first_tau(count):
    fit = hs.fit(*sparse_regressions(count), **BOUND)
    sizes = census(fit.problem)
    bounds = for_bound(sizes, fit.priors)
    for start in (bounds.lowest, 100 * bounds.start):
        other = vb.fit(Runner(fit.problem), fit.priors, sizes, bounds._replace(start=start), fit.settings)
        assert other.trace[-1] == pytest.approx(fit.elbo, abs=1e-4)
        np.testing.assert_allclose(other.shared.scales.tau, fit.scales.tau, rtol=1e-2)


@pytest.mark.parametrize("tau", [1e-3, 1e-6])
def test_a_strong_signal_is_found_under_a_small_tau(tau):
    X, y = sparse_regressions(effects=(3.0,))
    fit, stuck = (hs.fit(X, y, tau=tau, schedule=each, **PLAIN) for each in ("default", "paper"))
    assert all(abs(each.mean[0] - 3) < 4 * each.sd[0] < 1 for each in fit.posteriors)
    assert stuck.elbo < fit.elbo - 50


def test_one_regression_has_no_spread_of_tau_to_estimate():
    X, y = sparse_regressions(1)
    table = hs.fit(X[0], y[0]).hyperparameters
    assert table["shape"].item() == np.inf
    assert table["source"].item() == "estimated"


def test_without_signal_tau_stops_at_its_lower_limit():
    X, y = sparse_regressions(1, effects=())
    X, y = X[0], y[0] - 0.9 * X[0] @ np.linalg.lstsq(X[0], y[0])[0]
    table = hs.fit(X, y).hyperparameters
    assert table["source"].item() == "lower limit"
    assert table["expected_signals"].item() == pytest.approx(1)


@pytest.mark.parametrize("groups", [None, [GROUPS] * 6])
def test_the_bound_does_not_interpolate_few_samples(groups):
    rng = np.random.default_rng(0)
    X, _ = sparse_regressions(rows=8)
    y = [each @ rng.normal(size=16) for each in X]
    with pytest.warns(hs.ConvergenceWarning, match="upper limit"):
        fit = hs.fit(X, y, groups, **BOUND, **PLAIN)
    table = fit.hyperparameters
    assert set(table["source"]) == {"upper limit"}
    signals = table["expected_signals"]
    assert (signals * np.log(np.e * table["predictors"] / signals)).sum() == pytest.approx(8, rel=1e-4)
    assert np.median([each.noise_sd for each in fit.posteriors]) > 1


@pytest.mark.filterwarnings("ignore:.*degrees of freedom")
def test_ridge_finds_the_tau_of_the_exact_evidence():
    X, y = sparse_regressions()

    def evidence(log_tau):
        shapes = (np.eye(40) + np.exp(2 * log_tau) * each @ each.T for each in X)
        return sum(
            stats.multivariate_t(shape=shape, df=0.002).logpdf(each)
            for shape, each in zip(shapes, y, strict=True)
        )

    best = optimize.minimize_scalar(lambda x: -evidence(x), bounds=(-4, 2), method="bounded")
    for schedule in ("default", "bound"):
        fit = hs.fit(X, y, prior="ridge", scale="pooled", schedule=schedule, **PLAIN)
        assert np.log(fit.scales.tau.item()) == pytest.approx(best.x, abs=0.01)


def test_a_group_may_be_empty_in_some_regressions():
    X, y = sparse_regressions()
    groups = [["rare"] * 3 + ["common"] * 13] * 2 + [["common"] * 16] * 4
    for options in ({}, BOUND, {"schedule": "paper"}, {"method": "ep"}):
        table = hs.fit(X, y, groups, **options).hyperparameters
        assert table["tau"]["rare"] > table["tau"]["common"] > 0


def test_a_further_start_is_kept_where_it_is_better(monkeypatch):
    rng = np.random.default_rng(0)
    X = [rng.normal(size=(30, 1)) + 0.2 * rng.normal(size=(30, 12)) for _ in range(8)]
    y = [10 * (each[:, 0] - each[:, 1] + each[:, 2] - each[:, 3]) + rng.normal(size=30) for each in X]
    several = hs.fit(X, y, tau=1e-3)
    monkeypatch.setattr(vb.driver, "_other_starts", lambda *_: [])
    pairs = zip(several.posteriors, hs.fit(X, y, tau=1e-3).posteriors, strict=True)
    gains = [own.elbo - other.elbo for own, other in pairs]
    assert min(gains) > -1e-4 and max(gains) > 1
