import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from hs_ppl import priors
from hs_ppl.engines.gibbs import density
from hs_ppl.numerics.native import native


@native
def log_prob(table, x):
    return density.log_prob(table, 0, x)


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
def test_the_table_is_the_density(prior, reference):
    table = density.stack([prior])
    wanted = reference.ppf(special.expit(np.linspace(-12, 12, 101)))
    bounded = prior.bounds[1] < np.inf
    x = special.logit(reference.cdf(wanted)) if bounded else np.log(wanted)
    slope = (wanted - 0.5) * (3 - wanted) / 2.5 if bounded else wanted
    np.testing.assert_allclose(density.local_scale(table, 0, x), wanted, rtol=1e-9)
    np.testing.assert_allclose(
        [log_prob(table, each) for each in x], reference.logpdf(wanted) + np.log(slope), atol=1e-6
    )
