import json
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from hs_ppl import InputError, priors
from hs_ppl.numerics.precision import float64
from hs_ppl.priors import table
from hs_ppl.priors.distributions import GammaPower
from hs_ppl.priors.signals import group_taus


def product_density(x):
    """Of two half-Cauchy variables, by convolving their logs."""
    u = np.arange(-90, 90, 0.25)
    return np.sum(stats.hypsecant.pdf(u) * stats.hypsecant.pdf(np.log(x)[..., None] - u), axis=-1) / (4 * x)


DENSITIES = {
    priors.Horseshoe(): stats.halfcauchy.pdf,
    priors.RegularizedHorseshoe(1.5): stats.halfcauchy.pdf,
    priors.HorseshoePlus(): product_density,
    priors.HalfT(4): lambda x: 2 * stats.t.pdf(x, 4),
    priors.Laplace(): stats.rayleigh.pdf,
    priors.StudentT(2.5): lambda x: 2 * x * stats.invgamma.pdf(x**2, 1.25, scale=1.25),
    priors.NormalGamma(0.3): stats.chi(0.6).pdf,
    priors.NormalGamma(25): stats.chi(50).pdf,
}
LOG_LAMBDA = np.arange(-60, 60, 0.01)
each_prior = pytest.mark.parametrize("prior", DENSITIES, ids=repr)


def weights(prior):
    return DENSITIES[prior](np.exp(LOG_LAMBDA)) * np.exp(LOG_LAMBDA) * 0.01


@each_prior
def test_factor_and_its_table_match_a_sum_over_scipy_densities(prior):
    log_l = np.array([-20.0, -3.3, 0.1, 2.0, 7.5])
    precision = np.exp(-2 * LOG_LAMBDA)
    q = weights(prior) * np.exp(-LOG_LAMBDA - np.exp(log_l)[:, None] * precision)
    normaliser, first, second = (q @ precision**k for k in range(3))
    z = first / normaliser
    expected = np.log(z), np.log(normaliser) + np.exp(log_l) * z - np.log(z) / 2
    np.testing.assert_allclose(prior.tilted(log_l), expected, atol=1e-10)
    log_precision, slope, penalty = table.lookup(table.stack([priors.Ridge(), prior]), 1, log_l)
    np.testing.assert_allclose([log_precision, penalty], expected, atol=1e-10)
    np.testing.assert_allclose(slope, -np.exp(log_l) * (second / first - z), atol=1e-8)


@each_prior
def test_nodes_and_signal_fraction_match_that_sum(prior):
    scale = np.array([0.05, 1.0, 3.0])
    expected = (1 - 1 / (1 + np.square(scale[:, None] * np.exp(LOG_LAMBDA)))) @ weights(prior)
    np.testing.assert_allclose(prior.signal_fraction(scale), expected, rtol=1e-6)
    np.testing.assert_allclose(prior.scale_for_fraction(expected), scale, rtol=1e-4)
    log_lambda, log_weight = prior.nodes(64)
    from_nodes = (1 - 1 / (1 + np.square(scale[:, None] * np.exp(log_lambda)))) @ np.exp(log_weight)
    np.testing.assert_allclose(from_nodes, expected, rtol=1e-4)


@each_prior
@float64()
def test_numpyro_distribution_has_that_density(prior):
    x = np.array([0.2, 1.0, 1.0005, 3.0, 9.0])
    np.testing.assert_allclose(
        np.exp(jax.jit(prior.distribution.log_prob)(x)), DENSITIES[prior](x), rtol=1e-9
    )


def test_horseshoe_plus_draws_follow_its_density():
    draws = jax.jit(lambda key: priors.HorseshoePlus().distribution.sample(key, (20_000,)))(jax.random.key(0))
    cdf = integrate.cumulative_trapezoid(weights(priors.HorseshoePlus()), initial=0)
    assert stats.kstest(np.log(draws), lambda u: np.interp(u, LOG_LAMBDA, cdf)).pvalue > 1e-3


def test_gamma_power_is_sound_in_float32_at_huge_shapes():
    shapes = np.array([0.7, 30.0, 2e4, 1e9])
    distribution = GammaPower(shapes, 0.09 * shapes, -0.5)

    @jax.jit
    def run(key):
        draws = distribution.sample(key, (20_000,))
        return draws, distribution.log_prob(draws)

    draws, log_prob = (np.asarray(x, dtype=float) for x in run(jax.random.key(0)))
    exact = stats.gamma(shapes, scale=1 / (0.09 * shapes))
    assert stats.kstest(exact.cdf(draws**-2), "uniform").pvalue.min() > 1e-3
    error = np.abs(log_prob - exact.logpdf(draws**-2) - np.log(2 / draws**3)).mean(axis=0)
    # One float32 step in the draw is 1e-7 √shape of its standard deviations.
    assert np.all(error < 1e-5 + 1e-6 * np.sqrt(shapes))


@float64()
def test_jax_lookup_covers_huge_signals_and_holds_at_the_ends():
    stacked = table.stack([priors.Horseshoe(), priors.Ridge()])
    log_l = np.array([np.log(1e16), -500.0, 3.0])
    log_precision, slope, penalty = jax.jit(table.lookup)(stacked, np.array([0, 0, 1]), log_l)
    assert log_precision[0] == pytest.approx(-log_l[0], abs=1e-10)
    assert slope[0] == pytest.approx(-1, abs=1e-9)
    assert log_precision[1] == pytest.approx(priors.Horseshoe().tilted(stacked.lowest[0])[0], abs=1e-10)
    assert log_precision[2] == slope[2] == penalty[2] == 0


def test_tables_need_neither_jax_nor_numpyro():
    code = (
        "import sys; from hs_ppl import priors; from hs_ppl.priors import table;"
        "table.stack([priors.resolve(name, ['a'])[0] for name in priors.NAMES]);"
        "assert not {'jax', 'numpyro'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("prior", [*DENSITIES, priors.Ridge()], ids=repr)
def test_description_survives_json(prior):
    assert priors.restore(json.loads(json.dumps(priors.describe(prior)))) == prior


def test_resolve_matches_groups_by_name():
    resolved = priors.resolve({2: "ridge", "a": priors.HalfT(2)}, ("a", "2"))
    assert resolved == (priors.HalfT(2.0), priors.Ridge())


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("horsehoe", "Did you mean 'horseshoe'"),
        ({"a": "ridge"}, "no entry for 'b'"),
        ({"a": "ridge", "b": "ridge", "c": "ridge"}, "names 'c'"),
        (priors.Laplace, "call it"),
        (GammaPower(1.0, 1.0, 1.0), "ScaleMixture"),
    ],
)
def test_resolve_refuses(choice, message):
    with pytest.raises(InputError, match=message):
        priors.resolve(choice, ("a", "b"))


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "3", True])
def test_parameters_must_be_positive_numbers(value):
    with pytest.raises(InputError, match="df must be a positive"):
        priors.HalfT(value)


def test_tau_from_signals_is_piironen_and_vehtaris():
    assert priors.tau_from_signals(5, predictors=105, samples=400) == pytest.approx(5 / 100 / 20)
    assert priors.tau_from_signals(1, predictors=5, samples=9, prior="ridge") == pytest.approx(0.5 / 3)
    both = (priors.Horseshoe(),) * 2
    np.testing.assert_allclose(group_taus({"b": 1, "a": 5}, ("a", "b"), [10, 11], 2.0, both), [0.5, 0.05])
    np.testing.assert_allclose(group_taus(7, ("a", "b"), [10, 11], 2.0, both), [0.25, 0.25])


@pytest.mark.parametrize("count", [0, -2, 10, 11, np.nan, "3"])
def test_impossible_signal_counts_are_refused(count):
    with pytest.raises(InputError, match="below the number of predictors, 10"):
        priors.tau_from_signals(count, predictors=10, samples=50)


def test_only_light_tails_are_walls():
    walls = {prior.name: prior.wall for prior in [*DENSITIES][:-1] if prior.wall}
    assert walls == {"laplace": 1, "normal-gamma": 1, "student-t": -1}
    assert priors.NormalGamma(1e4).wall == 0
