from dataclasses import replace

import arviz_stats
import numpy as np
import pandas as pd
import pytest

import hs_ppl as hs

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
    assert list(tree["constant_data"]["beta_group"]) == list("uuuvvv") and "tau" not in tree["posterior"]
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
