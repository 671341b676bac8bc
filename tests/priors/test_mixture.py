import json
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special

from hs_ppl import InputError, priors
from hs_ppl.priors import ScaleMixture, table


class Custom(dist.Distribution):
    arg_constraints: ClassVar[dict] = {}
    support = dist.constraints.positive

    def __init__(self, log_prob):
        self.log_prob = log_prob
        super().__init__()


def evaluate(prior, log_l):
    return np.array(table.lookup(table.stack([prior]), 0, log_l))


def reloaded(prior):
    return priors.restore(json.loads(json.dumps(priors.describe(prior))))


@pytest.mark.parametrize("scale", [1.0, 1e-7])
def test_half_cauchy_is_the_horseshoe(scale):
    log_l, shift = np.linspace(-31, 45, 500), 2 * np.log(scale)
    mixture = evaluate(ScaleMixture(dist.HalfCauchy(scale)), log_l + shift)
    mixture[0] += shift
    np.testing.assert_allclose(mixture, evaluate(priors.Horseshoe(), log_l), atol=1e-9)


def test_bounded_support_matches_its_closed_form():
    # For λ ~ U(a, b): Z = (E₁(l / b²) − E₁(l / a²)) / 2(b − a) and
    # Z z = (exp(−l / b²) − exp(−l / a²)) / 2l(b − a).
    prior, tilt = ScaleMixture(dist.Uniform(0.5, 2.0)), np.logspace(-4, 3, 30)
    normaliser = (special.exp1(tilt / 4) - special.exp1(4 * tilt)) / 3
    z = (np.exp(-tilt / 4) - np.exp(-4 * tilt)) / (3 * tilt * normaliser)
    log_precision, _, penalty = evaluate(prior, np.log(tilt))
    np.testing.assert_allclose(log_precision, np.log(z), atol=1e-9)
    np.testing.assert_allclose(penalty, np.log(normaliser) + tilt * z - np.log(z) / 2, atol=1e-8)
    log_lambda, log_weight = prior.nodes(64)
    assert np.exp(log_lambda + log_weight).sum() == pytest.approx(1.25, rel=1e-5)


def test_a_very_narrow_distribution_is_ridge():
    log_precision, _, penalty = evaluate(ScaleMixture(dist.LogNormal(1.0, 1e-5)), np.linspace(-10, 4, 9))
    np.testing.assert_allclose(log_precision, -2, atol=1e-7)
    np.testing.assert_allclose(penalty, 0, atol=1e-7)


def test_a_very_heavy_distribution_matches_students_t():
    root = dist.TransformedDistribution(dist.InverseGamma(0.01, 0.01), dist.transforms.PowerTransform(0.5))
    log_l = np.linspace(-25, 40, 50)
    np.testing.assert_allclose(
        evaluate(ScaleMixture(root), log_l), evaluate(priors.StudentT(0.02), log_l), atol=1e-8
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "half-cauchy", "takes a NumPyro distribution"),
        (lambda: dist.Normal(), "must be positive"),
        (lambda: dist.Poisson(1.0), "continuous"),
        (lambda: dist.Delta(1.0), "ridge"),
        (lambda: dist.HalfCauchy(np.ones(2)), "one number"),
        (lambda: Custom(lambda x: -jnp.log(x)), "improper"),
        (lambda: Custom(lambda x: -2 * x), r"sums to 0\.5"),
        (lambda: Custom(lambda x: jnp.log(jnp.where(x < 1, 0.9, 0.1 / x**2))), "jump"),
    ],
)
def test_refusals_give_the_reason(make, message):
    with pytest.raises(InputError, match=message):
        ScaleMixture(make())


def test_numpyros_own_distributions_are_restored():
    prior = ScaleMixture(dist.FoldedDistribution(dist.StudentT(4.0)), name="mine")
    restored = reloaded(prior)
    assert (restored, restored.name) == (prior, "mine")
    assert restored.distribution.base_dist.df == 4
    assert restored != ScaleMixture(dist.HalfCauchy(1.0))


def test_a_prior_defined_in_code_is_restored_by_name_only():
    restored = reloaded(reloaded(ScaleMixture(Custom(lambda x: -x), name="mine")))
    assert restored.name == "mine"
    for use in (lambda: table.stack([restored]), lambda: restored.nodes(8), lambda: restored.distribution):
        with pytest.raises(InputError, match=r"'mine' was defined in code.*original ScaleMixture"):
            use()


def test_a_saved_description_can_name_only_distributions():
    with pytest.raises(InputError, match="not a NumPyro distribution"):
        priors.restore({"name": "x", "distribution": {"class": "biject_to", "arguments": {}}})
