from dataclasses import replace
from functools import cache

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hs_ppl as hs
from hs_ppl.diagnostics.arviz import pareto_k

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(3, [1, 10, 0.1, 1, 1, 1], (40, 6)), columns=list("abcdef"))
AGE = pd.DataFrame({"age": X["a"] + RNG.normal(50, 1, 40)})
Y = 100 + 20 * X["a"] + AGE["age"] + RNG.normal(0, 10, 40)


def assert_draws_match(draws, table):
    count = draws.sizes["chain"] * draws.sizes["draw"]
    assert (np.abs(draws.mean(["chain", "draw"]).values - table["mean"]) < 4 * table["sd"] / count**0.5).all()
    np.testing.assert_allclose(draws.std(["chain", "draw"]), table["sd"], rtol=0.02 + 4 / (2 * count) ** 0.5)


def test_one_regression_in_the_users_units():
    fit = hs.fit(X, Y, list("uuuvvv"), AGE, tau=0.3)
    tree = fit.to_datatree(4000)
    beta = tree["posterior"]["beta"]
    assert beta.dims == ("chain", "draw", "predictor") and list(beta["predictor"]) == list(X)
    assert list(tree["constant_data"]["beta_group"]) == list("uuuvvv")
    np.testing.assert_allclose(tree["posterior"]["tau"], 0.3)
    assert_draws_match(beta, fit.summary())
    assert_draws_match(tree["posterior"]["unshrunk"], fit.unshrunk())
    assert float(tree["posterior"]["sigma"].median()) == pytest.approx(fit.status()["noise_sd"][0], rel=0.03)
    assert "unshrunk[age]" in arviz_stats.summary(tree, kind="stats").index
    with pytest.raises(hs.InputError, match="draws"):
        fit.to_datatree(0)


def test_ragged_regressions_by_mixed_engines(tmp_path):
    data = {"one": X, "two": X.iloc[:, :4]}, {"one": Y, "two": -Y}
    options = {"hyperparameters": pd.DataFrame({"tau": 0.3, "shape": 5.0}, ["g"]), "intercept": False}
    groups = [["g"] * 6, ["g"] * 4]
    fit, sampled = (hs.fit(*data, groups, method=method, **options) for method in ("vb", "gibbs"))
    mixed = replace(fit, posteriors=[fit.posteriors[0], sampled.posteriors[1]])
    tree = mixed.to_datatree()
    posterior = tree["posterior"]
    assert dict(posterior["tau"].sizes) == {"chain": 4, "draw": 1000, "response": 2, "group": 1}
    assert list(tree["constant_data"]["beta_response"]) == ["one"] * 6 + ["two"] * 4
    assert_draws_match(posterior["beta"], mixed.summary())
    assert float(posterior["beta"].sel(coefficient="two ~ a").mean()) < 0
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")


PEOPLE = [f"p{k}" for k in range(40)]
LENGTHS = {"warmup": 300, "draws": 500}


@cache
def fitted(method):
    return hs.fit(X.set_axis(PEOPLE), Y.set_axis(PEOPLE), tau=0.1, method=method, **LENGTHS)


@cache
def elpd_by_refits():
    """The sum of each sample's density under Gibbs's draws without it."""
    total = 0
    for row, kept in enumerate(~np.eye(40, dtype=bool)):
        draws = hs.fit(X[kept], Y[kept], tau=0.1, method="gibbs", chains=1).to_datatree(groups=[])[
            "posterior"
        ]
        mean = draws["beta"].values @ X.values[row] + draws["unshrunk"].values[..., 0]
        total += np.log(stats.norm.pdf(Y[row], mean, draws["sigma"]).mean())
    return total


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["vb", "ep", "gibbs", "nuts"])
def test_arvizs_workflow(method):
    tree = fitted(method).to_datatree()
    assert {"beta", "sigma", "tau", "lambda"} <= set(tree["posterior"]) and "lp" in tree["sample_stats"]
    assert all("sample" not in tree[group].dims for group in tree.children)
    for group in ("log_likelihood", "posterior_predictive", "observed_data"):
        assert list(tree[group]["observation"]) == PEOPLE
    assert abs(arviz_stats.loo(tree).elpd - elpd_by_refits()) < 1.5
    assert abs(fitted(method).loo()["log_density"].sum() - elpd_by_refits()) < 1.5
    poor = hs.fit(X.set_axis(PEOPLE), Y.set_axis(PEOPLE), tau=1e-3, prior="ridge").to_datatree()
    assert arviz_stats.compare({"poor": poor, "good": tree}).index[0] == "good"
    sensitivity = arviz_stats.psense_summary(tree, var_names=["beta"])
    assert sensitivity.loc["beta[a]", "likelihood"] > sensitivity.loc["beta[a]", "prior"]
    assert stats.kstest(np.ravel(tree["prior"]["lambda"])[:2000], "halfcauchy").pvalue > 0.001


@pytest.mark.filterwarnings("ignore")
def test_arvizs_plots():
    plots, tree = pytest.importorskip("arviz_plots"), fitted("nuts").to_datatree()
    for plot in (plots.plot_ppc_dist, plots.plot_energy, plots.plot_loo_pit):
        assert plot(tree, backend="none").viz.children
    assert plots.plot_prior_posterior(tree, var_names=["beta"], backend="none").viz.children


def test_large_groups_are_made_on_request_and_within_the_limit():
    with pytest.warns(UserWarning, match="Only the posterior was made"):
        assert "log_likelihood" not in fitted("vb").to_datatree(4000, memory_limit="25MB").children
    assert (
        "log_likelihood"
        in fitted("vb").to_datatree(4000, groups=["log_likelihood"], memory_limit="25MB").children
    )
    with pytest.raises(hs.InputError, match="needs about"):
        fitted("vb").to_datatree(10**7, groups=["log_likelihood"], memory_limit="1GB")


@pytest.mark.filterwarnings("ignore")
def test_arviz_reads_a_saved_fit(tmp_path):
    fitted("ep").save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        table, means = (
            fitted("ep").summary(),
            tree["posterior"]["beta"].sel(predictor=list(X)).mean(["chain", "draw"]),
        )
        assert (np.abs(means.values - table["mean"]) < 0.13 * table["sd"]).all()
        assert abs(arviz_stats.loo(tree).elpd - fitted("ep").loo()["log_density"].sum()) < 1


@pytest.mark.parametrize("shape", [0.2, 0.8])
def test_pareto_k_of_a_known_tail(shape):
    assert pareto_k(-shape * np.log(np.random.default_rng(0).random(100_000))) == pytest.approx(
        shape, abs=0.1
    )
