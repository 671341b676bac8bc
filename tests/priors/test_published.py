"""Each density is set against the form in which its paper states the prior."""

import jax
import mpmath
import numpy as np
import numpyro
import pytest
from examples import sparse_regressions
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

import hs_ppl as hs
from hs_ppl import priors
from hs_ppl.numerics.precision import float64
from hs_ppl.priors.conditional import draw_local_scales, log_marginal

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
NAMES = ["r2d2", "dirichlet-laplace", "spike-and-slab", "double-pareto", "triple-gamma"]
X, Y = (part[0] for part in sparse_regressions(1, rows=80))


def r2d2(b, a=0.3, shape=1.5):
    """β ~ DE(√(λ / 2)), with λ ~ BetaPrime(a_π, b)."""

    def laplace(u):
        return (
            stats.laplace.pdf(b, scale=np.exp(u / 2) / 2**0.5)
            * stats.betaprime.pdf(np.exp(u), a, shape)
            * np.exp(u)
        )

    return integrate.quad(laplace, -30, 30, points=[0, 2 * np.log(b)])[0]


def dirichlet_laplace(b, a=0.3):
    """The closed form of a Laplace density whose scale is Gamma(a, ½)."""
    return b ** ((a - 1) / 2) * special.kv(1 - a, np.sqrt(2 * b)) / (2 ** ((1 + a) / 2) * special.gamma(a))


def double_pareto(b, alpha=2.0, eta=3.0):
    return (1 + b / eta) ** -(alpha + 1) * alpha / (2 * eta)


def triple_gamma(b, a=0.2, c=0.7):
    """The closed form by Tricomi's function, at κ² = 2."""
    phi = c / a
    constant = special.gamma(c + 0.5) / (np.sqrt(2 * np.pi * phi) * special.beta(a, c))
    return constant * float(mpmath.hyperu(c + 0.5, 1.5 - a, b**2 / (2 * phi)))


def spike_and_slab(b, inclusion=0.2, spike=0.01):
    def normal(z):
        return stats.norm.pdf(b, scale=spike + (1 - spike) * special.expit(z)) * stats.norm.pdf(
            z, 10 * special.ndtri(inclusion), 10
        )

    return integrate.quad(normal, -90, 90, points=[-8, -4, 0, 4], limit=200)[0]


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (priors.R2D2(0.3, 1.5), r2d2),
        (priors.DirichletLaplace(0.3), dirichlet_laplace),
        (priors.DoublePareto(2, 3), double_pareto),
        (priors.TripleGamma(0.2, 0.7), triple_gamma),
        (priors.SpikeAndSlab(0.2, 0.01), spike_and_slab),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_density_of_a_coefficient(prior, density):
    sizes = np.array([0.003, 0.1, 1.0, 4.0])
    np.testing.assert_allclose(np.exp(log_marginal(prior, sizes)), [density(b) for b in sizes], rtol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_ep_matches_gibbs_at_the_expected_number_of_signals(name):
    ep, gibbs = (hs.fit(X, Y, prior=name, expected_signals=3, method=each) for each in ("ep", "gibbs"))
    assert ep.hyperparameters["expected_signals"].item() == pytest.approx(3, rel=1e-3)
    assert (np.abs(ep.summary()["mean"] - gibbs.summary()["mean"]) < 0.2 * gibbs.summary()["sd"]).all()
    np.testing.assert_allclose(ep.summary()["shrinkage"], gibbs.summary()["shrinkage"], atol=0.04)


def test_the_spike_and_slab_learns_its_inclusion(tmp_path):
    data = sparse_regressions(20, rows=60, size=40, effects=(1.0, -1.5, 0.8, 1.2))
    fit = hs.fit(*data, prior="spike-and-slab", method="ep")
    assert fit.settled and fit.hyperparameters["inclusion"].item() == pytest.approx(0.1, abs=0.03)
    again = hs.fit(*data, prior="spike-and-slab", method="ep", hyperparameters=fit.hyperparameters)
    fit.save(tmp_path / "fit.nc")
    assert again.priors == fit.priors == hs.load(tmp_path / "fit.nc").priors


@float64()
def test_piironen_and_vehtaris_form():
    def model():
        hs.shrinkage("b", 2, prior=priors.FinnishHorseshoe(1.5, 6), tau=0.5, centered=True)

    local, slab, beta = np.array([0.3, 40.0]), 1.2, np.array([0.1, 2.0])
    variance = slab**2 * (0.5 * local) ** 2 / (slab**2 + (0.5 * local) ** 2)
    expected = stats.norm.logpdf(beta, scale=variance**0.5).sum() + stats.halfcauchy.logpdf(local).sum()
    expected += stats.invgamma.logpdf(slab**2, 3, scale=3 * 1.5**2) + np.log(2 * slab)
    assert log_density(model, (), {}, {"b": beta, "b_lambda": local, "b_slab_scale": slab})[
        0
    ] == pytest.approx(expected)


def test_that_form_is_for_nuts():
    fit = hs.fit(
        X, Y, prior="finnish-horseshoe", expected_signals=3, method="nuts", warmup=200, draws=200, chains=2
    )
    assert fit.select("fdr").query("selected")["predictor"].tolist() == ["x0", "x1"]
    with pytest.raises(hs.InputError, match="needs method 'nuts'"):
        hs.fit(X, Y, prior="finnish-horseshoe")


def test_local_scales_given_a_coefficient():
    draws = draw_local_scales(priors.Horseshoe(), np.full(20_000, np.log(0.3)), np.random.default_rng(0))
    assert stats.kstest(draws, lambda x: special.exp1(0.3 + 0.3 / x**2) / special.exp1(0.3)).pvalue > 0.01


SAMPLED = {
    "slab": lambda value: {
        "prior": priors.RegularizedHorseshoe(value),
        "expected_signals": 1,
        "standard_error": 0.1,
    },
    "df": lambda value: {"prior": priors.StudentT(value)},
    "half-t": lambda value: {"prior": priors.HalfT(value)},
    "slab df": lambda value: {"prior": priors.FinnishHorseshoe(slab_df=value)},
    "mixture": lambda value: {"prior": priors.ScaleMixture(numpyro.distributions.LogNormal(0.0, value))},
    "shape": lambda value: {"tau": 0.1, "shape": value},
    "signals": lambda value: {"expected_signals": value, "standard_error": 0.1},
    "r2d2": lambda value: {"prior": priors.R2D2(b=value)},
    "inclusion": lambda value: {"prior": priors.SpikeAndSlab(value / 3)},
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in ("slab", "df") else pytest.mark.thorough) for name in SAMPLED],
)
@float64()
def test_a_sampled_parameter_acts_as_that_constant_would(name):
    def model(value=None):
        value = value or numpyro.sample("value", numpyro.distributions.Uniform(1, 2))
        hs.shrinkage("b", 3, centered=True, **SAMPLED[name](value))

    trace = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()
    point = {
        key: own["value"] for key, own in trace.items() if own["type"] == "sample" and not own["is_observed"]
    }
    density, slope = jax.jit(
        jax.value_and_grad(lambda value: log_density(model, (), {}, point | {"value": value})[0])
    )(1.5)
    assert np.isfinite(slope) and slope != 0
    if "b_lambda_base" not in point:
        assert float(density) == pytest.approx(float(log_density(model, (1.5,), {}, point)[0]), rel=1e-4)


def test_two_settings_of_one_prior_have_their_own_names():
    table = hs.compare_priors(
        X, Y, priors=[priors.HalfT(2), priors.HalfT(5), "half-t"], folds=2, method="ep"
    ).summary()
    assert set(table["prior"]) == {"half-t(df=2)", "half-t(df=5)", "half-t"}
    assert table["elpd"].is_monotonic_decreasing and (table["elpd_se"] > 0).all()
