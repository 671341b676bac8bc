from functools import cache

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from click.testing import CliRunner
from numpyro.infer.autoguide import AutoMultivariateNormal, AutoNormal

import hs_ppl as hs
from hs_ppl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    (RNG.normal(size=(80, 3)) + 2.5 * RNG.normal(size=(80, 1))) * [1, 1, 100], columns=list("abc")
)
Y = X @ [1, -1, 0.005] + RNG.normal(size=80)
OPTIONS = {"prior": "ridge", "tau": 1.0}


@cache
def exact():
    """Independent draws from the conjugate posterior, in the data's units."""
    rows, y, rng = (X - X.mean()).to_numpy(), (Y - Y.mean()).to_numpy(), np.random.default_rng(1)
    covariance = np.linalg.inv(rows.T @ rows + np.diag(rows.var(axis=0)))
    mean = covariance @ rows.T @ y
    sigma = np.sqrt(y @ (y - rows @ mean) / rng.chisquare(79, (2000, 1)))
    return mean + sigma * rng.multivariate_normal(np.zeros(3), covariance, 2000)


def test_draws_in_any_form_get_the_engines_verdict(tmp_path):
    draws, fit = exact(), hs.fit(X, Y, **OPTIONS)
    np.save(tmp_path / "draws.npy", draws)
    stan = pd.DataFrame(draws, columns=["beta.1", "beta.2", "beta.3"]).assign(lp__=0.0).iloc[:, ::-1]
    (tmp_path / "stan.csv").write_text("# model = m\n" + stan.to_csv(index=False) + "# Elapsed Time\n")
    fit.save(tmp_path / "fit.nc")
    good = {
        "dict": {"beta": draws},
        "chains": draws.reshape(4, -1, 3),
        "table": pd.DataFrame(draws, columns=X.columns).iloc[:, ::-1],
        "tree": fit.to_datatree(),
        "guide": fit.guide,
        **{name: tmp_path / name for name in ("draws.npy", "stan.csv", "fit.nc")},
    }
    stuck = draws[:10].repeat(200, axis=0)
    bad = {
        "narrow": (draws + draws.mean(axis=0)) / 2,
        "shifted": draws + draws.std(axis=0),
        "stuck": stuck,
        "class": AutoNormal,
    }
    check = hs.validate(X, Y, methods=["vb"], candidates=good | bad, **OPTIONS)
    assert check.verdict.passed == ["vb", *good] and check.verdict.tone == "caution"
    assert (
        "narrow's intervals are too narrow" in check.verdict.headline
        and "stuck has not converged" in check.verdict.headline
    )
    assert check.optimised["class"] and any(
        "the fault is its family's" in line for line in check.verdict.advice
    )
    shape = check.pareto_k.set_index("method")["k"]
    assert (
        list(shape.index) == ["vb", "guide", "class"]
        and max(shape["vb"], shape["guide"]) < 0.6 < shape["class"]
    )
    check.save(tmp_path / "check.nc")
    hs.load(tmp_path / "check.nc").report(tmp_path / "report.html")
    assert "Pareto k̂" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_many_regressions_are_checked_where_there_are_draws():
    check = hs.validate(
        X, pd.DataFrame({"u": -Y, "v": Y}), methods=[], candidates={"mine": {"v": exact()}}, **OPTIONS
    )
    assert check.verdict.passed == ["mine"] and set(check.comparison["response"]) == {"v"}


def test_the_command_takes_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=Y).to_csv("data.csv", index=False)
    pd.DataFrame(exact(), columns=X.columns).to_csv("other.csv", index=False)
    flags = "--response y --prior ridge --tau 1 --methods gibbs --candidate theirs=other.csv"
    done = CliRunner().invoke(main, ["validate", "data.csv", *flags.split()])
    assert "theirs matches MCMC." in done.output and "comparison.csv" in done.output


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ([1], "dict by name"),
        ({"ep": np.zeros((200, 3))}, "name of a method"),
        ({"beta": np.zeros((200, 3))}, "Give the candidate a name"),
        ({"m": np.zeros((3, 200))}, r"shape \(draws, 3\)"),
        ({"m": np.zeros((20, 3))}, "at least 100 draws"),
        ({"m": np.full((200, 3), np.nan)}, "missing or infinite"),
        ({"m": {"b": np.zeros((200, 3))}}, "no variable 'beta'"),
        ({"m": pd.DataFrame(np.zeros((200, 3)), columns=list("abz"))}, "no draws for 'c'"),
        ({"m": "absent.csv"}, "no such file"),
    ],
)
def test_bad_candidates_are_refused(candidates, message):
    with pytest.raises(hs.InputError, match=message):
        hs.validate(X, Y, candidates=candidates)


def slopes(X, y):
    beta = numpyro.sample("beta", dist.Normal(0, 5).expand([3]).to_event(1))
    numpyro.sample("y", dist.Normal(X @ beta, numpyro.sample("sigma", dist.HalfNormal(3))), obs=y)


def own_guide(X, y):
    numpyro.sample("beta", dist.Normal(numpyro.param("mean", np.zeros(3)), 0.1).to_event(1))
    numpyro.sample("sigma", dist.LogNormal(0.0, 0.1))


def test_any_model_against_nuts(tmp_path):
    rows = X.to_numpy() / [1, 1, 100]
    candidates = {
        "diagonal": AutoNormal,
        "full": AutoMultivariateNormal,
        "early": (own_guide, {"mean": np.zeros(3)}),
    }
    check = hs.validate_model(slopes, rows, y=Y.to_numpy(), candidates=candidates)
    verdict = check.verdict
    assert verdict.passed == ["full"] and verdict.headline.startswith("full matches MCMC.")
    assert check.optimised == {"diagonal": True, "full": True, "early": False} and list(check.unfinished) == [
        "early"
    ]
    assert any("diagonal's correlations" in line for line in verdict.doubted)
    shape = check.pareto_k.set_index("method")["k"]
    assert shape["full"] < 0.7 < shape["diagonal"]
    expected = np.linalg.inv(rows.T @ rows)
    pair = check.correlations.query("method == 'full' and first == 'beta[0]' and second == 'beta[1]'")
    assert pair["reference"].item() == pytest.approx(
        expected[0, 1] / np.sqrt(expected[0, 0] * expected[1, 1]), abs=0.06
    )
    check.report(tmp_path / "report.html")
    assert all(
        word in (tmp_path / "report.html").read_text(encoding="utf-8") for word in ("sigma", "Correlations")
    )
    assert "full matches" in check._repr_html_() and check.to_datatree()["posterior"]["beta"].shape == (
        4,
        1000,
        3,
    )


@pytest.mark.parametrize(
    ("model", "candidate", "message"),
    [
        (lambda *_: numpyro.sample("z", dist.Bernoulli(0.5)), AutoNormal, "discrete sites 'z'"),
        (
            slopes,
            lambda *_: numpyro.sample("sigma", dist.LogNormal()),
            "does not sample the model's sites 'beta'",
        ),
        (slopes, {"gamma": np.zeros(200)}, "draws of the sites 'beta', 'sigma'"),
    ],
)
def test_bad_models_and_guides_are_refused(model, candidate, message):
    with pytest.raises(hs.InputError, match=message):
        hs.validate_model(model, X.to_numpy(), Y.to_numpy(), candidates={"mine": candidate})
