import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from hs_ppl import priors
from hs_ppl.guide.local_scales import TiltedHalfCauchy, local_factor
from hs_ppl.numerics.precision import float64

LEVELS = np.array([1e-7, 0.01, 0.5, 0.99, 1 - 1e-6])[:, None]


@float64()
def test_horseshoe_quantiles_cdf_density_and_gradient_agree_with_scipy():
    log_l = np.array([-25.0, -3.0, 0.0, 4.0])

    @jax.jit
    def run(log_l):
        value, slope = jax.jvp(lambda at: TiltedHalfCauchy(at).icdf(LEVELS), (log_l,), (np.ones(4),))
        return value, slope, TiltedHalfCauchy(log_l).cdf(value), TiltedHalfCauchy(log_l).log_prob(value)

    def exact_cdf(value, log_l):
        return special.exp1(np.exp(log_l) * (1 + value**-2)) / special.exp1(np.exp(log_l))

    value, slope, cdf, log_prob = map(np.asarray, run(log_l))
    np.testing.assert_allclose(exact_cdf(value, log_l) / LEVELS, 1, rtol=1e-11)
    np.testing.assert_allclose(cdf / LEVELS, 1, rtol=1e-11)
    h = 1e-4
    density = (exact_cdf(value * (1 + h), log_l) - exact_cdf(value * (1 - h), log_l)) / (2 * h * value)
    np.testing.assert_allclose(np.exp(log_prob), density, rtol=1e-3)
    by_log_l = (exact_cdf(value, log_l + h) - exact_cdf(value, log_l - h)) / (2 * h)
    np.testing.assert_allclose(slope, -by_log_l / density, rtol=2e-3)


def test_horseshoe_draws_are_finite_in_float32_at_extremes():
    log_l = np.array([-30.0, -1.0, 0.6, 20.0, 44.0])
    levels = np.array([6e-8, 0.5, 1 - 1.2e-7])[:, None]
    value = np.asarray(jax.jit(lambda at: TiltedHalfCauchy(at).icdf(levels))(log_l), dtype=float)
    assert np.all(np.isfinite(value) & (np.diff(value, axis=0, prepend=0) > 0))
    # For large l, l / λ² is exponential.
    np.testing.assert_allclose(np.exp(log_l[3:]) / value[1, 3:] ** 2, np.log(2), rtol=1e-4)


@pytest.mark.parametrize("shift", [0.0, 2.0])
def test_grid_matches_the_closed_form_also_after_l_has_moved(shift):
    log_l = np.array([-4.0, 1.0, 12.0])
    factor = local_factor(priors.StudentT(3), log_l)

    @jax.jit
    def run(at):
        value = factor(at).icdf(LEVELS[1:4])
        return value, factor(at).log_prob(value)

    value, log_prob = (np.asarray(x, dtype=float) for x in run(log_l + shift))
    exact = stats.gamma(2, scale=1 / (1.5 + np.exp(log_l + shift)))
    np.testing.assert_allclose(value, exact.isf(LEVELS[1:4]) ** -0.5, rtol=2e-3)
    np.testing.assert_allclose(log_prob, exact.logpdf(value**-2) + np.log(2 / value**3), atol=5e-3)


def test_grid_draws_stay_inside_a_bounded_support():
    log_l = np.array([-2.0, 6.0])
    factor = local_factor(priors.ScaleMixture(dist.Beta(0.5, 0.5)), log_l)

    @jax.jit
    def run(key):
        value = factor(log_l).sample(key, (20_000,))
        return value, factor(log_l).log_prob(value)

    value, log_prob = map(np.asarray, run(jax.random.key(0)))
    assert value.min() > 0 and value.max() < 1
    assert np.isfinite(log_prob).all()
