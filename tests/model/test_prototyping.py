import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, HMCGibbs, Predictive, log_likelihood
from scipy import stats

import hs_ppl as hs
from hs_ppl.priors.distributions import GammaPower

RNG = np.random.default_rng(0)
X, AGE = RNG.normal(size=(40, 4)), RNG.normal(size=40)
Y = 1.5 * X[:, 0] + AGE + RNG.normal(size=40)
BLOCKS = [
    {},
    {"tau": 0.1},
    {"groups": list("aabb"), "tau": 0.1, "shape": [2.0, np.inf]},
    {"groups": list("aabb"), "prior": {"a": "laplace", "b": "ridge"}},
]


def run(model, *args):
    return handlers.trace(handlers.seed(model, 0)).get_trace(*args)


@pytest.mark.parametrize("options", BLOCKS)
@pytest.mark.parametrize("handler", [handlers.condition, handlers.do])
def test_fixing_a_scale_of_the_non_centred_form_has_its_effect(options, handler):
    def model():
        with handlers.scope(prefix="s"):
            numpyro.deterministic("out", hs.shrinkage("b", 4, **options))

    trace = run(handler(model, {"s/b_tau": 7.0, "s/b_lambda": np.arange(1.0, 5)}))
    np.testing.assert_allclose(
        trace["s/out"]["value"], 7 * np.arange(1, 5) * trace["s/b_base"]["value"], rtol=1e-5
    )
    np.testing.assert_allclose(run(handler(model, {"s/b": np.ones(4)}))["s/out"]["value"], 1)


def test_the_likelihood_is_pointwise():
    draws = {"beta": np.ones((3, 4)), "lambda": np.ones((3, 4)), "sigma": np.full(3, 2.0)}
    found = log_likelihood(hs.PIncModel(tau=0.1), draws, X, Y)["y"]
    np.testing.assert_allclose(found, np.tile(stats.norm.logpdf(Y, X.sum(axis=1), 2), (3, 1)), rtol=1e-5)


def test_a_guide_from_data_is_the_fits():
    guide = hs.MeanFieldGuide.from_data(hs.PIncModel(tau=0.1), X, Y)
    fit = hs.fit(X, Y, tau=0.1, intercept=False, standardize=False)
    np.testing.assert_allclose(run(guide)["beta_mean"]["value"], fit.summary()["mean"], atol=1e-4)
    with pytest.raises(hs.InputError, match="give it tau"):
        hs.MeanFieldGuide.from_data(hs.PIncModel(), X, Y)


def test_predictive_answers_come_back_to_the_users_units():
    rows, age = 10 * X + 5, 50 + AGE[:, None]
    fit = hs.fit(rows, 100 + 20 * Y, covariates=age, prior="ridge", tau=0.5)
    predictive = Predictive(fit.model, guide=fit.guide, num_samples=4000, return_sites=["beta", "sigma", "y"])
    draws = fit.to_user(
        predictive(jax.random.key(0), *fit.model_args_at(rows[:3], age[:3])), rows[:3], age[:3]
    )
    tables = {
        "beta": fit.summary(),
        "unshrunk": fit.unshrunk(),
        "y": fit.predict(rows[:3], age[:3], interval="prediction"),
    }
    for name, table in tables.items():
        assert (np.abs(draws[name].mean(axis=0) - table["mean"]) < 0.07 * table["sd"]).all()
        np.testing.assert_allclose(draws[name].std(axis=0), table["sd"], rtol=0.07)


def larger(X, y, link=lambda linear: linear):
    sigma = numpyro.sample("sigma", GammaPower(1e-3, 1e-3, -0.5))
    slope = numpyro.sample("slope", dist.Normal(0, 30))
    beta = hs.shrinkage("beta", 4, sigma=sigma, centered=True)
    numpyro.sample("y", dist.Normal(slope * AGE + link(X @ beta), sigma), obs=y)


def test_the_gibbs_step_inside_hmc_gibbs():
    step = hs.GibbsStep(larger, X, Y)
    kernel = HMCGibbs(
        NUTS(larger, init_strategy=numpyro.infer.init_to_value(values={"sigma": 1.0})), step, step.sites
    )
    mcmc = MCMC(kernel, num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), X, Y)
    exact = hs.fit(
        X, Y, covariates=AGE, intercept=False, standardize=False, scale="half-cauchy", method="gibbs"
    )
    draws, table = mcmc.get_samples(), exact.summary()
    assert (np.abs(draws["beta"].mean(axis=0) - table["mean"]) < 0.12 * table["sd"]).all()
    np.testing.assert_allclose(draws["beta"].std(axis=0), table["sd"], rtol=0.1)
    assert np.median(draws["beta_tau"]) == pytest.approx(exact.hyperparameters["tau"].item(), rel=0.15)


def test_the_gibbs_step_refuses_what_it_would_get_wrong():
    with pytest.raises(hs.InputError, match="linearly"):
        hs.GibbsStep(larger, X, Y, link=jax.numpy.tanh)
    with pytest.raises(hs.InputError, match="centered=True"):
        hs.GibbsStep(lambda: hs.shrinkage("beta", 3))
