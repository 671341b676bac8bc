import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy import special, stats

from hs_ppl import InputError, priors
from hs_ppl.model import shrinkage


def run_nuts(model, draws):
    @jax.jit
    def run(key):
        mcmc = MCMC(
            NUTS(model, target_accept_prob=0.9), num_warmup=400, num_samples=draws, progress_bar=False
        )
        mcmc.run(key)
        return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"]

    return jax.tree.map(np.asarray, run(jax.random.key(0)))


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(effective_sample_size(draws[None]))
    assert np.all(np.abs(draws.mean(axis=0) - expected) < 4 * error)


def test_logistic_regression_matches_a_grid():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2))
    y = (rng.random(60) < special.expit(2 * X[:, 0])).astype(int)

    def model():
        beta = shrinkage("beta", 2, prior="laplace", tau=0.4, standard_error=2 / jnp.sqrt(60))
        numpyro.sample("y", dist.Bernoulli(logits=X @ beta), obs=y)

    samples, diverging = run_nuts(model, 4000)
    grid = np.stack(np.meshgrid(np.arange(-1, 5, 0.02), np.arange(-2, 2, 0.02)), axis=-1).reshape(-1, 2)
    weight = special.softmax(
        special.log_expit(grid @ X.T * (2 * y - 1)).sum(axis=1) - np.abs(grid).sum(axis=1) / 0.4
    )
    assert_mean(samples["beta"], weight @ grid)
    assert_mean(samples["beta"] ** 2, weight @ grid**2)
    assert not diverging.any()


def test_hierarchical_model_with_a_shared_tau_matches_a_grid():
    observed = np.array([[4.0, 0.3], [-0.5, 0.1], [6.0, -2.5]])

    def model():
        tau = numpyro.sample("tau", dist.HalfNormal(1.0))
        with handlers.scope(prefix="study"), numpyro.plate("site", 3):
            effect = shrinkage("effect", 2, tau=tau, standard_error=1.0)
            numpyro.sample("y", dist.Normal(effect).to_event(1), obs=observed)

    samples, diverging = run_nuts(model, 4000)
    tau, local = np.exp(np.arange(-8, 3, 0.1)), np.exp(np.arange(-15, 20, 0.1))
    variance = np.outer(tau, local) ** 2
    joint = (
        stats.norm.pdf(observed[..., None, None], 0, np.sqrt(1 + variance))
        * stats.halfcauchy.pdf(local)
        * local
    )
    weight = joint.sum(axis=-1).prod(axis=(0, 1)) * stats.halfnorm.pdf(tau) * tau
    weight /= weight.sum()
    kept = (joint * variance / (1 + variance)).sum(axis=-1) / joint.sum(axis=-1)
    assert_mean(samples["study/effect"], observed * (kept @ weight))
    assert_mean(samples["tau"], weight @ tau)
    assert samples["study/effect_lambda"].shape == (4000, 3, 2)
    assert not diverging.any()


@pytest.mark.parametrize("centered", [False, True])
def test_plates_give_independent_copies(centered):
    def block():
        prior = {"a": priors.RegularizedHorseshoe(), "b": "ridge", "c": "laplace"}
        shrinkage(
            "w",
            groups=list("abcab"),
            prior=prior,
            shape=[2, np.inf, 3],
            standard_error=0.5,
            centered=centered,
        )

    def plated():
        with numpyro.plate("rows", 2, dim=-2), numpyro.plate("columns", 3, dim=-1):
            block()

    def latent(key):
        trace = handlers.trace(handlers.seed(plated, key)).get_trace()
        assert trace["w"]["value"].shape == trace["w_lambda"]["value"].shape == (2, 3, 5)
        assert trace["w_tau"]["value"].shape == (2, 3, 3)
        return {
            name: site["value"]
            for name, site in trace.items()
            if site["type"] == "sample" and not site["is_observed"]
        }

    @jax.jit
    def both(values):
        each = jax.vmap(jax.vmap(lambda one: log_density(block, (), {}, one)[0]))(values)
        return each.sum(), log_density(plated, (), {}, values)[0]

    rng = np.random.default_rng(0)
    apart, together = both(
        jax.tree.map(lambda x: rng.uniform(0.5, 2, x.shape), jax.eval_shape(latent, jax.random.key(0)))
    )
    assert float(together) == pytest.approx(float(apart), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "size or groups"),
        ({"size": 0}, "at least 1"),
        ({"size": 3, "groups": ["a"]}, "groups has 1 labels"),
        ({"size": 3, "standard_error": [1, 2]}, "each of the 3 predictors"),
        ({"size": 3, "expected_signals": 3, "standard_error": 1}, "below the number of predictors"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        shrinkage("beta", **options)
