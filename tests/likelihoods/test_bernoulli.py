import json

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpyro.infer import Trace_ELBO
from scipy import special

import hs_ppl as hs
from hs_ppl.cli import main
from hs_ppl.likelihoods.bernoulli import polya_gamma
from hs_ppl.numerics.precision import float64

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(50, 2)) @ [[1.0, 0.5], [0.0, 0.9]]
Y = (RNG.logistic(1.3 * X[:, 0]) > 0).astype(int)
WIDE = pd.DataFrame(RNG.normal(size=(150, 12)), [f"s{k}" for k in range(150)]).add_prefix("g")
CASES = pd.Series(RNG.logistic(2.5 * WIDE["g0"] - 2 * WIDE["g3"] - 0.5) > 0, WIDE.index, name="status")
PLAIN = {"intercept": False, "standardize": False, "tau": 0.5, "likelihood": "bernoulli"}


def quadrature():
    """Means, sds and the log evidence, with the horseshoe's density in closed form and the stated slab."""
    axis = np.sinh(np.linspace(-7, 7, 400)) / 100
    square, slab = axis**2 / (2 * 0.5**2), 5 / np.sqrt((X**2).mean(axis=0)).min()
    prior = (
        np.exp(square)
        * special.exp1(square)
        / np.sqrt(2 * np.pi**3)
        / 0.5
        * np.exp(-((axis / slab) ** 2) / 2)
    )
    grid, mass = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1), prior * np.gradient(axis)
    mass = np.outer(mass, mass) * np.exp(special.log_expit((2 * Y - 1) * (grid @ X.T)).sum(axis=-1))
    mean = np.einsum("ij,ijk->k", mass, grid) / mass.sum()
    return mean, np.sqrt(np.einsum("ij,ijk->k", mass, (grid - mean) ** 2) / mass.sum()), np.log(mass.sum())


@pytest.mark.parametrize("method", ["ep", "gibbs", "nuts"])
def test_the_engines_match_quadrature(method):
    mean, sd, _ = quadrature()
    fit = hs.fit(X, Y, method=method, warmup=300, **PLAIN)
    table = fit.summary()
    assert fit.converged and (np.abs(table["mean"] - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)


def test_vbs_bound_is_below_the_evidence_and_is_numpyros():
    assert quadrature()[2] - 2 < hs.fit(X, Y, **PLAIN).elbo < quadrature()[2]
    fit = hs.fit(
        X[:, :1], Y, covariates=X[:, 1], weights=1 + Y, likelihood="bernoulli", tau=0.5, prior="ridge"
    )
    with float64():
        loss = jax.jit(lambda key: Trace_ELBO(20_000).loss(key, {}, fit.model, fit.guide, *fit.model_args))
        assert -loss(jax.random.key(0)) == pytest.approx(fit.elbo, abs=0.02)


@pytest.mark.parametrize(("shape", "tilt"), [(1.0, 0.0), (1.0, 3.0), (2.5, 60.0), (0.3, 1.0)])
def test_polya_gamma_draws_have_the_laplace_transform(shape, tilt):
    draws = polya_gamma(np.random.default_rng(1), np.full(40_000, shape), np.full(40_000, tilt))
    for t in np.array([0.3, 2]) / draws.mean():
        values = np.exp(-t * draws)
        exact = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2))) ** shape
        assert abs(values.mean() - exact) < 4 * values.std() / 200


@pytest.mark.parametrize(
    ("control", "case"),
    [(0, 1), (1, 2), (False, True), ("control", "case"), ("normal", "adenoma"), ("well", "ill"), ("a", "b")],
)
def test_labels_give_one_fit_and_the_case_is_named(control, case):
    fit, plain = hs.fit(X, np.array([control, case])[Y], **PLAIN), hs.fit(X, Y, **PLAIN)
    assert fit.classes == {"y": (str(control), str(case))} and f"the case is '{case}'" in repr(fit)
    np.testing.assert_allclose(fit.predict(X), plain.predict(X))
    turned = hs.fit(X, np.array([control, case])[Y], case=control, **PLAIN)
    np.testing.assert_allclose(turned.predict(X), 1 - plain.predict(X), atol=1e-4)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.arange(50) % 3, PLAIN, "two classes, and y has 3 classes"),
        (np.ones(50), PLAIN, "has 1 class "),
        (Y, PLAIN | {"case": "sick"}, "the classes of y are '0', '1'"),
        (Y, {"case": 1}, "needs likelihood='bernoulli'"),
        (np.array(["a", "b"])[Y], {}, "give likelihood='bernoulli'"),
        (Y, PLAIN | {"schedule": "paper"}, "for Gaussian noise"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(X, y, **options)


def test_two_values_under_gaussian_noise_get_a_hint():
    with pytest.warns(hs.DataWarning, match="likelihood='bernoulli'"):
        hs.fit(X, Y)


@pytest.mark.parametrize("method", ["vb", "ep", "gibbs"])
@pytest.mark.parametrize("by", ["predictor", "covariate"])
def test_separable_data_give_finite_answers(method, by):
    rows, extra = (X, None) if by == "predictor" else (X[:, 1:], X[:, :1])
    fit = hs.fit(rows, X[:, 0] > 0, covariates=extra, likelihood="bernoulli", method=method, draws=200)
    table = pd.concat([fit.summary(), fit.unshrunk()])
    assert 3 < table["mean"].max() < 25 and table["sd"].max() < 10
    chance = fit.predict(rows, extra)
    assert ((chance > 0) & (chance < 1)).all() and np.mean((chance > 0.5) == (X[:, 0] > 0)) > 0.9


def test_a_weight_is_so_many_repeats():
    counts = 1 + np.arange(50) % 3
    options = PLAIN | {"method": "ep", "intercept": True}
    weighted, repeated = (
        hs.fit(X, Y, weights=counts, **options),
        hs.fit(X.repeat(counts, 0), Y.repeat(counts), **options),
    )
    np.testing.assert_allclose(
        weighted.summary()[["mean", "sd"]], repeated.summary()[["mean", "sd"]], atol=0.02
    )


def test_probabilities_and_their_intervals_agree_between_engines():
    ep, gibbs = (
        hs.fit(WIDE * 10 + 3, CASES, likelihood="bernoulli", method=each) for each in ("ep", "gibbs")
    )
    first, second = (each.predict(WIDE.head(20) * 10 + 3, interval="mean") for each in (ep, gibbs))
    np.testing.assert_allclose(first[["mean", "sd"]], second[["mean", "sd"]], atol=0.02)
    np.testing.assert_allclose(first, second, atol=0.06)  # EP's ends are those of a normal log odds.
    np.testing.assert_allclose(ep.unshrunk()[["mean", "sd"]], gibbs.unshrunk()[["mean", "sd"]], atol=0.05)
    assert abs(ep.loo()["log_density"].sum() - gibbs.loo()["log_density"].sum()) < 1.5
    with pytest.raises(hs.InputError, match="interval='mean'"):
        ep.predict(WIDE, interval="prediction")


@pytest.mark.parametrize("rule", ["threshold", "dss", "fdr"])
def test_selection(rule):
    table = hs.fit(WIDE, CASES, likelihood="bernoulli").select(rule)
    assert table.query("selected")["predictor"].tolist() == ["g0", "g3"]


def test_ten_thousand_predictors():
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(50, 10_000))
    fit = hs.fit(rows, rows[:, 0] + 0.2 * rng.normal(size=50) > 0, likelihood="bernoulli")
    assert fit.converged and fit.summary()["mean"].idxmax() == 0


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WIDE.to_csv("X.csv")
    CASES.map({True: "case", False: "control"}).to_csv("y.csv")
    for command in (
        ["fit"],
        ["compare-priors", "--folds", "2", "--method", "ep"],
        ["validate", "--methods", "ep", "--draws", "1000"],
    ):
        done = CliRunner().invoke(
            main, [*command, "X.csv", "y.csv", "--likelihood", "bernoulli", "--out", "."]
        )
        assert done.exit_code == 0 and "the case is 'case'" in done.output, done.output
        assert json.loads((tmp_path / "run.json").read_text())["classes"]["status"]["case"] == "case"
        assert float((tmp_path / "report.html").read_text().split("the ROC curve is ")[1][:4]) > 0.85
    check = hs.load("fit.nc")
    assert check.verdict.passed == ["ep"] and np.mean((check.reference.predict(WIDE) > 0.5) == CASES) > 0.8


@pytest.mark.filterwarnings("ignore")
def test_many_weak_effects_are_not_lost_by_default():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(2060, 1)) * 0.4 + rng.normal(size=(2060, 150))
    y = X.mean(axis=1) * 5 + rng.logistic(size=2060) > 0

    def fitted(**options):
        return hs.fit(X[:60], y[:60], likelihood="bernoulli", **options)

    def loss(fit):
        return -np.log(np.abs(fit.predict(X[60:]) - ~y[60:])).mean()

    default, again = fitted(), fitted(prior="horseshoe")
    assert loss(default) < loss(again) - 0.03
    assert loss(fitted(hyperparameters=default.hyperparameters)) == pytest.approx(loss(default), abs=0.005)
    for fit in fitted(hyperparameters=again.hyperparameters), fitted(tau=0.1):
        assert fit.priors[0].name == "horseshoe"
