import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

from hs_ppl import InputError, priors
from hs_ppl.model import PIncModel
from hs_ppl.numerics.precision import float64

rng = np.random.default_rng(0)
X, y = rng.normal(size=(6, 3)), rng.normal(size=6)
BETA, LAMBDA = np.array([0.3, -1.2, 0.05]), np.array([0.5, 2.0, 0.1])


def log_scale_density(value, shape, rate):
    return stats.gamma.logpdf(value**-2, shape, scale=1 / rate) + np.log(2 / value**3)


def evaluate(model, values):
    def run(values):
        log_joint, trace = log_density(model, (X, y), {}, values)
        return log_joint, {name: trace[name]["value"] for name in ("beta", "lambda", "tau")}

    return jax.jit(run)(values)


def shapes(model, *args):
    def run(key):
        return {
            name: site["value"]
            for name, site in handlers.trace(handlers.seed(model, key)).get_trace(*args).items()
            if site["type"] != "plate"
        }

    return {name: value.shape for name, value in jax.eval_shape(run, jax.random.key(0)).items()}


@float64()
@pytest.mark.parametrize("half_cauchy", [False, True])
def test_log_joint_matches_scipy(half_cauchy):
    options = {"scale": "half-cauchy"} if half_cauchy else {"shape": [2.0, 0.5]}
    model = PIncModel(["a", "b", "a"], tau={"b": 3.0, "a": 0.2}, **options)
    tau, typical, shape = np.array([0.4, 1.5]), np.array([0.2, 3.0]), np.array([2.0, 0.5])
    expected = (
        stats.norm.logpdf(y, X @ BETA, 0.8).sum()
        + stats.norm.logpdf(BETA, 0, 0.8 * tau[[0, 1, 0]] * LAMBDA).sum()
        + stats.halfcauchy.logpdf(LAMBDA).sum()
        + log_scale_density(0.8, 0.001, 0.001)
        + (
            stats.halfcauchy.logpdf(tau, 0, typical)
            if half_cauchy
            else log_scale_density(tau, shape, shape * typical**2)
        ).sum()
    )
    log_joint, _ = evaluate(model, {"beta": BETA, "lambda": LAMBDA, "tau": tau, "sigma": 0.8})
    assert log_joint == pytest.approx(expected, abs=1e-9)


@float64()
def test_slab_ridge_and_a_fixed_group_in_both_parameterisations():
    options = {
        "prior": {"a": priors.RegularizedHorseshoe(0.7), "b": "ridge"},
        "tau": [0.2, 3.0],
        "shape": [4.0, np.inf],
    }
    shared = {"lambda_0": LAMBDA[[0, 2]], "sigma": 0.8}
    base = PIncModel(["a", "b", "a"], centered=False, standard_error=0.3, **options)

    def constrained(point):
        _, trace = log_density(base, (X, y), {}, shared | {"beta_base": point[:3], "tau_base": point[3:]})
        return jax.numpy.append(trace["beta"]["value"], trace["tau"]["value"][0])

    point = np.array([0.5, -2.0, 1.0, 1.7])
    log_joint, sites = evaluate(base, shared | {"beta_base": point[:3], "tau_base": point[3:]})
    beta, tau = np.asarray(sites["beta"]), np.asarray(sites["tau"])
    assert (tau[1], sites["lambda"][1]) == (3, 1)
    expected = (
        stats.norm.logpdf(y, X @ beta, 0.8).sum()
        + stats.norm.logpdf(beta, 0, 0.8 * tau[[0, 1, 0]] * [0.5, 1, 0.1]).sum()
        - np.sum(beta[[0, 2]] ** 2) / (2 * 0.8**2 * 0.7**2)
        + stats.halfcauchy.logpdf([0.5, 0.1]).sum()
        + log_scale_density(0.8, 0.001, 0.001)
        + log_scale_density(tau[0], 4.0, 4.0 * 0.2**2)
    )
    log_jacobian = np.linalg.slogdet(jax.jit(jax.jacfwd(constrained))(point))[1]
    assert log_joint == pytest.approx(expected + log_jacobian, abs=1e-9)
    centred, _ = evaluate(
        PIncModel(["a", "b", "a"], **options), shared | {"beta": beta, "tau_random": tau[:1]}
    )
    assert centred == pytest.approx(expected, abs=1e-9)


def test_ragged_regressions_have_scoped_sites():
    model = PIncModel([["a", "b", "a"], ["c"]], shape=1.0)
    found = shapes(model, [X, X[:4, :1]])
    assert model.groups == ("a", "b", "c")
    assert (found["0/beta"], found["1/lambda"], found["1/tau"], found["1/y"]) == ((3,), (1,), (3,), (4,))
    assert set(shapes(PIncModel(), X, y)) == {"beta", "lambda", "tau", "sigma", "y"}


def test_keywords_choose_the_scale():
    assert PIncModel().scales.half_cauchy
    assert not PIncModel(tau=0.1).scales.random.any()
    scales = PIncModel(["a"] * 11, expected_signals=1, standard_error=0.5).scales
    assert scales.half_cauchy and scales.tau == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PIncModel(scale="gamma"), "needs shape"),
        (lambda: PIncModel(scale="pooled"), "needs tau"),
        (lambda: PIncModel(scale="half-cauchy", shape=2), "does not use it"),
        (lambda: PIncModel(tau=-1), "tau must be positive"),
        (lambda: PIncModel(shape=np.nan), "shape must be positive"),
        (lambda: PIncModel(["a", "b"], tau=[1, 2, 3]), "3 values"),
        (lambda: PIncModel(["a", None]), "none missing"),
        (lambda: PIncModel(tau=1, expected_signals=1), "give one of them"),
        (lambda: PIncModel(["a", "a"], expected_signals=1), "needs standard_error"),
        (lambda: PIncModel(expected_signals=1, standard_error=1), "number of predictors"),
        (lambda: PIncModel(["a", "b"])(X, y), "3 predictors, but 2 group labels"),
        (lambda: PIncModel()(X, y[:, None]), "y of shape"),
        (lambda: PIncModel([["a"], ["a"]])(X, y), "list of as many"),
        (lambda: PIncModel()([X, X], [y]), "as many responses"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
