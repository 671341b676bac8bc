import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.optim import Adam

from hs_ppl import InputError, priors
from hs_ppl.api.fitting import fit
from hs_ppl.diagnostics.plain_vb import plain_vb
from hs_ppl.guide import MeanFieldGuide
from hs_ppl.model import PIncModel
from hs_ppl.numerics.precision import float64


def regression(samples, predictors):
    rng = np.random.default_rng(predictors)
    X = rng.normal(size=(samples, predictors))
    return X, X[:, :2] @ [2.0, -0.7] + rng.normal(size=samples)


def solve(model, X, y):
    return plain_vb(X, y, model.codes(X.shape[1]), model.priors, model.scales)


def bound_estimator(model, guide, *data):
    """Maps parameters to draws of the bound, always with the same random numbers."""
    keys = jax.random.split(jax.random.key(0), 10_000)
    draw = jax.jit(
        lambda params: jax.vmap(lambda key: -Trace_ELBO().loss(key, params, model, guide, *data))(keys)
    )
    return lambda params: np.asarray(draw(params), dtype=float)


def standard_error(draws):
    return draws.std(axis=0) / np.sqrt(len(draws))


@float64()
def test_bound_equals_monte_carlo_for_every_prior_and_scale():
    choices = [
        *(name for name in priors.NAMES if name != "finnish-horseshoe"),
        priors.ScaleMixture(dist.Uniform(0.5, 2.0)),
    ]
    shape = [2.0, np.inf, 0.5, 1e8, np.inf, 30.0, 2.0, 1.0] + [2.0] * (len(choices) - 8)
    model = PIncModel([*range(len(choices)), 0], prior=dict(enumerate(choices)), tau=0.4, shape=shape)
    X, y = regression(25, len(choices) + 1)
    solution, bound = solve(model, X, y)
    draws = bound_estimator(model, MeanFieldGuide(model, solution), X, y)({})
    assert abs(draws.mean() - bound) < 4 * standard_error(draws)


def test_a_fits_own_guide_in_float32_on_ragged_regressions():
    X, y = (list(arrays) for arrays in zip(regression(20, 3), regression(9, 2), strict=True))
    fitted = fit(X, y, groups=[["a", "b", "a"], ["b", "b"]], prior="student-t", tau=[0.5, 0.01])
    draws = bound_estimator(fitted.model, fitted.guide, *fitted.model_args)({})
    assert abs(draws.mean() - fitted.elbo) < 4 * standard_error(draws)


@pytest.fixture(scope="module")
def small():
    model = PIncModel(["a", "b", "a"], prior={"a": "horseshoe", "b": "half-t"}, tau=0.3, shape=2.0)
    X, y = regression(20, 3)
    solution, bound = solve(model, X, y)
    return model, solution, bound, X, y


@pytest.mark.thorough
def test_svi_cannot_improve_the_solution_but_recovers_it(small):
    model, solution, bound, X, y = small
    guide = MeanFieldGuide(model, solution)
    svi = SVI(model, guide, Adam(lambda step: 0.02 / (1 + step / 50)), Trace_ELBO(num_particles=16))
    state = jax.jit(lambda key: svi.init(key, X, y))(jax.random.key(1))
    run = jax.jit(lambda state: jax.lax.scan(lambda state, _: svi.update(state, X, y), state, length=600)[0])
    estimate = bound_estimator(model, guide, X, y)

    start = estimate(svi.get_params(state))
    assert abs(start.mean() - bound) < 4 * standard_error(start)
    gain = estimate(svi.get_params(run(state))) - start
    assert gain.mean() < 3 * standard_error(gain)

    moved = {
        name: value + 0.8 if name.endswith("log_l") else value
        for name, value in svi.optim.get_params(state.optim_state).items()
    }
    state = state._replace(optim_state=svi.optim.init(moved))
    loss = (start - estimate(svi.get_params(state))).mean()
    assert loss > 0.2
    assert (start - estimate(svi.get_params(run(state)))).mean() < loss / 10


def test_predictive_on_new_rows_uses_the_solution(small):
    model, solution, *_ = small
    new = np.array([[1.0, 0, 0], [3, -2, 5]])
    draws = jax.jit(Predictive(model, guide=MeanFieldGuide(model, solution), num_samples=8000))(
        jax.random.key(2), new
    )
    y = np.asarray(draws["y"], dtype=float)
    square = (y - new @ solution.mean) ** 2
    variance = ((new @ solution.scale_tril) ** 2).sum(axis=1) + solution.noise_rate / (
        solution.noise_shape - 1
    )
    assert np.all(np.abs(y.mean(axis=0) - new @ solution.mean) < 4 * standard_error(y))
    assert np.all(np.abs(square.mean(axis=0) - variance) < 4 * standard_error(square))


def test_other_models_are_refused(small):
    with pytest.raises(InputError, match="is for PIncModel"):
        MeanFieldGuide(lambda X, y: None, small[1])
    with pytest.raises(InputError, match="centred"):
        MeanFieldGuide(PIncModel(centered=False), small[1])
