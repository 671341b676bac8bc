import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from hs_ppl import priors
from hs_ppl.engines.gibbs import density
from hs_ppl.engines.gibbs.variates import GAMMA_UNIFORMS, log_gamma_ratio, uniforms
from hs_ppl.numerics.precision import float64


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (priors.Horseshoe(), stats.halfcauchy()),
        (priors.Laplace(), stats.rayleigh()),
        (priors.NormalGamma(0.05), stats.chi(0.1)),
        (priors.ScaleMixture(dist.LogNormal(1.0, 0.01)), stats.lognorm(0.01, scale=np.e)),
        (priors.ScaleMixture(dist.Uniform(0.5, 3.0)), stats.uniform(0.5, 2.5)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
@float64()
def test_the_table_is_the_density(prior, reference):
    table = jax.device_put(density.stack([prior]))
    wanted = reference.ppf(special.expit(np.linspace(-12, 12, 101)))
    bounded = prior.bounds[1] < np.inf
    x = special.logit(reference.cdf(wanted)) if bounded else np.log(wanted)
    slope = (wanted - 0.5) * (3 - wanted) / 2.5 if bounded else wanted
    np.testing.assert_allclose(table.local_scale(0, x), wanted, rtol=1e-9)
    np.testing.assert_allclose(table.log_prob(0, x), reference.logpdf(wanted) + np.log(slope), atol=1e-6)


@pytest.mark.parametrize("shape", [0.05, 1.0, 50.0, 1e12])
@float64()
def test_gamma_variates(shape):
    (uniform,) = uniforms(jax.random.key(0), (GAMMA_UNIFORMS, 20000))
    draws = shape * np.exp(jax.jit(log_gamma_ratio)(uniform, shape))
    reference = stats.gamma(shape) if shape < 1e6 else stats.norm(shape, np.sqrt(shape))
    assert stats.kstest(draws, reference.cdf).pvalue > 0.001
