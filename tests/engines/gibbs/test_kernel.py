import subprocess
import sys

import jax
import numpy as np
import pytest
from arviz_base import from_numpyro
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC

from hs_ppl.diagnostics.exact import exact_posterior
from hs_ppl.engines.gibbs.kernel import Gibbs
from hs_ppl.errors import InputError
from hs_ppl.model.pinc import PIncModel
from hs_ppl.numerics.precision import float64

rng = np.random.default_rng(0)
X = rng.normal(size=(20, 1)) + 0.6 * rng.normal(size=(20, 2))
y = 0.8 * X[:, 0] + rng.normal(size=20)


def run(model, *args, **options):
    mcmc = MCMC(Gibbs(model), num_warmup=100, num_samples=2000, progress_bar=False, **options)
    mcmc.run(jax.random.PRNGKey(0), *args)
    return mcmc


def assert_exact(beta, model):
    exact = exact_posterior(X, y, model.codes(2), model.priors, model.scales)
    error = exact.sd / np.sqrt(effective_sample_size(beta))
    np.testing.assert_array_less(np.abs(beta.mean(axis=(0, 1)) - exact.mean), 4 * error)


def latent_shapes(model, *args):
    trace = jax.eval_shape(
        lambda: {
            name: site["value"]
            for name, site in handlers.trace(handlers.seed(model, 0)).get_trace(*args).items()
            if site["type"] != "plate" and not site.get("is_observed")
        }
    )
    return {name: value.shape for name, value in trace.items()}


def test_vectorised_chains_without_x64_reach_arviz():
    model = PIncModel(["a", "b"], prior={"a": "horseshoe", "b": "laplace"}, scale="half-cauchy")
    mcmc = run(model, X, y, num_chains=3, chain_method="vectorized")
    draws = mcmc.get_samples(group_by_chain=True)
    assert not jax.config.jax_enable_x64 and len(np.unique(draws["sigma"][:, 0])) == 3
    assert {name: value.shape[2:] for name, value in draws.items()} == latent_shapes(model, X, y)
    assert_exact(np.asarray(draws["beta"]), model)
    assert from_numpyro(mcmc).posterior["beta"].shape == (3, 2000, 2)


@float64()
@pytest.mark.thorough
def test_sequential_chains_of_ragged_regressions():
    model, designs, responses = PIncModel(tau=0.2), [X, rng.normal(size=(4, 9))], [y, y[:4]]
    draws = run(model, designs, responses, num_chains=2, chain_method="sequential").get_samples(True)
    assert {name: value.shape[2:] for name, value in draws.items()} == latent_shapes(
        model, designs, responses
    )
    assert draws["1/beta"].dtype == np.float64 and np.isfinite(draws["1/beta"]).all()
    assert_exact(np.asarray(draws["0/beta"]), model)


@pytest.mark.thorough
def test_parallel_chains():
    script = (
        "import numpyro, runpy, numpy; numpyro.set_host_device_count(2)\n"
        f"test = runpy.run_path({__file__!r}); model = test['PIncModel'](tau=0.2)\n"
        "mcmc = test['run'](model, test['X'], test['y'], num_chains=2, chain_method='parallel')\n"
        "assert mcmc.chain_method == 'parallel'\n"
        "test['assert_exact'](numpy.asarray(mcmc.get_samples(True)['beta']), model)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_what_it_cannot_sample_is_refused():
    with pytest.raises(InputError, match="Gaussian likelihood"):
        Gibbs(lambda X, y: None)
    with pytest.raises(InputError, match="centered=True"):
        Gibbs(PIncModel(tau=0.2, centered=False))
    with pytest.raises(InputError, match="needs the response"):
        run(PIncModel(tau=0.2), X)
    with pytest.raises(InputError, match="shape"):
        run(PIncModel(tau=0.2), X, y[:5])
