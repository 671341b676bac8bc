import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hs_ppl as hs
from hs_ppl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning", "ignore::hs_ppl.DataWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 2)), columns=["a", "b"]).assign(
    site=RNG.choice(["north", "south", "west"], 60)
)
Y = X["a"] + 3 * (X["site"] == "west") + RNG.normal(size=60)


def test_the_levels_of_a_categorical_predictor_share_a_group():
    fit = hs.fit(X, Y)
    assert fit.summary()["group"].tolist() == ["all", "all", "site", "site"]
    new = X.head(2).assign(a=0, b=0, site=["north", "west"])
    assert np.diff(fit.predict(new))[0] == pytest.approx(3, abs=0.6)
    for groups in (["u", "v", "v"], {"a": "u", "b": "v", "site": "v"}):
        assert hs.fit(X, Y, groups).summary()["group"].tolist() == ["u", "v", "v", "v"]


def test_the_command_keeps_a_column_of_words_but_not_a_stray_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = X.assign(y=Y).rename(index="s{}".format)
    table.to_csv("good.csv")
    table.astype({"a": object}).replace({X["a"][5]: "oops"}).to_csv("bad.csv")
    good, bad = (
        CliRunner().invoke(main, ["fit", name, "--response", "y"]) for name in ("good.csv", "bad.csv")
    )
    assert "site[west vs north]" in (tmp_path / "hs-ppl-out/coefficients.csv").read_text(), good.output
    assert bad.exit_code == 2


def test_weights_give_weighted_least_squares_whatever_their_unit():
    weights, rows = RNG.uniform(0.1, 5, 60), np.column_stack([np.ones(60), X[["b", "a"]]])
    root = np.sqrt(weights)
    exact, (misfit,) = np.linalg.lstsq(rows * root[:, None], Y * root)[:2]
    sd = np.sqrt(np.diag(np.linalg.inv(rows.T * weights @ rows)) * misfit / 58)
    for unit in (1, 1e4):
        fit = hs.fit(X[["a"]], Y, covariates=X[["b"]], weights=unit * weights, prior="ridge", tau=1e3)
        table = pd.concat([fit.unshrunk(), fit.summary()])
        np.testing.assert_allclose(table[["mean", "sd"]].T, [exact, sd], rtol=1e-3)


def test_a_weight_of_zero_leaves_a_sample_out():
    with pytest.warns(hs.DataWarning, match="weight 0 were left out: 'row 1'"):
        fit = hs.fit(X, Y, weights=np.arange(60) > 0)
    np.testing.assert_allclose(fit.summary()["mean"], hs.fit(X[1:], Y[1:]).summary()["mean"], atol=1e-5)
    for weights, message in (
        (-np.ones(60), "none negative"),
        (np.ones(59), "59"),
        (np.full(60, np.nan), "missing"),
    ):
        with pytest.raises(hs.InputError, match=message):
            hs.fit(X, Y, weights=weights)


def test_polars_needs_no_pyarrow():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({name: X[name].tolist() for name in X})
    fit = hs.fit(
        table.lazy(),
        polars.Series("y", Y.to_numpy()),
        codata=polars.DataFrame({"name": ["a", "b"], "p": [0.1, None]}),
    )
    assert len(fit.summary()) == 4
    np.testing.assert_allclose(fit.predict(table), fit.predict(X))
    assert len(hs.network(table.select("a", "b")).edges(all_pairs=True)) == 1
