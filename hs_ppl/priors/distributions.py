"""The NumPyro distributions of λ under the built-in priors."""

from collections.abc import Callable
from math import log, pi
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from hs_ppl.numerics.special import stirling_gap

# From this shape on, the cube root of a gamma variable is drawn as a normal one (Wilson and Hilferty).
# The distribution function is then off by under 1e-6, and JAX's own sampler loses digits in float32.
_NEARLY_NORMAL = 1e4


class HalfCauchyProduct(dist.Distribution):
    """The product of two standard half-Cauchy variables, with density 4 log λ / (π² (λ² − 1))."""

    arg_constraints: ClassVar[dict] = {}
    support = constraints.positive

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return jnp.abs(jax.random.cauchy(key, (2, *sample_shape))).prod(axis=0)

    @validate_sample
    def log_prob(self, value: jax.Array) -> jax.Array:
        u = jnp.log(value)
        near_one = jnp.abs(u) < 1e-3
        size = jnp.where(near_one, 1.0, jnp.abs(u))
        log_u_over_sinh = jnp.where(near_one, -(u**2) / 6, jnp.log(2 * size / -jnp.expm1(-2 * size)) - size)
        return log(2 / pi**2) + log_u_over_sinh - u


class GammaPower(dist.Distribution):
    """The distribution of ``v ** power``, where v ~ Gamma(concentration, rate). It works with log v."""

    arg_constraints: ClassVar[dict] = {
        "concentration": constraints.positive,
        "rate": constraints.positive,
        "power": constraints.real,
    }
    reparametrized_params: ClassVar[list] = ["concentration", "rate", "power"]
    support = constraints.positive

    def __init__(
        self, concentration: Any, rate: Any, power: Any, *, validate_args: bool | None = None
    ) -> None:
        self.concentration, self.rate, self.power = dist.util.promote_shapes(concentration, rate, power)
        shape = jnp.broadcast_shapes(jnp.shape(concentration), jnp.shape(rate), jnp.shape(power))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        a, shape = jnp.asarray(self.concentration, dtype=float), (*sample_shape, *self.batch_shape)
        exact_key, normal_key = jax.random.split(key)
        small, large = jnp.where(a < _NEARLY_NORMAL, a, 1), jnp.where(a < _NEARLY_NORMAL, _NEARLY_NORMAL, a)
        exact = jax.random.loggamma(exact_key, small, shape) - jnp.log(small)
        cube = 3 * jnp.log1p(jax.random.normal(normal_key, shape) / (3 * jnp.sqrt(large)) - 1 / (9 * large))
        log_value = self.power * (jnp.where(a < _NEARLY_NORMAL, exact, cube) - jnp.log(self.rate / a))
        # A shape such as 0.001 gives draws beyond floating point. Products of a few must stay finite.
        limit = log(jnp.finfo(log_value.dtype).max) / 3
        return jnp.exp(jnp.clip(log_value, -limit, limit))

    @validate_sample
    def log_prob(self, value: jax.Array) -> jax.Array:
        a = jnp.asarray(self.concentration, dtype=float)
        # With w = log(v / E v) the terms of size a log a cancel on paper, so huge shapes lose no digits.
        w = jnp.log(value) / self.power + jnp.log(self.rate / a)
        excess = jnp.where(jnp.abs(w) < 1e-3, w * w * (1 / 2 + w * (1 / 6 + w / 24)), jnp.expm1(w) - w)
        return -stirling_gap(a) - a * excess - jnp.log(jnp.abs(self.power) * value)


class Softened(dist.Distribution):
    """The distribution of ``(λ / typical) ** side``, which samplers unconstrain by softplus, not by log."""

    arg_constraints: ClassVar[dict] = {}
    pytree_data_fields = ("local_scale",)
    pytree_aux_fields = ("typical", "side")
    support = constraints.softplus_positive

    def __init__(self, local_scale: dist.Distribution, typical: float, side: int) -> None:
        self.local_scale, self.typical, self.side = local_scale, typical, side
        super().__init__()

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return (self.local_scale.sample(key, sample_shape) / self.typical) ** self.side

    def log_prob(self, value: jax.Array) -> jax.Array:
        original = self.typical * value**self.side
        return self.local_scale.log_prob(original) + jnp.log(original) - jnp.log(value)


LOCAL_SCALES: dict[str, Callable[[Any], dist.Distribution]] = {
    "horseshoe": lambda _: dist.HalfCauchy(1.0),
    "regularized-horseshoe": lambda _: dist.HalfCauchy(1.0),
    "horseshoe-plus": lambda _: HalfCauchyProduct(),
    "half-t": lambda prior: dist.FoldedDistribution(dist.StudentT(prior.df)),
    "laplace": lambda _: GammaPower(1.0, 0.5, 0.5),
    "student-t": lambda prior: GammaPower(prior.df / 2, prior.df / 2, -0.5),
    "normal-gamma": lambda prior: GammaPower(prior.shape, 0.5, 0.5),
    "ridge": lambda _: dist.Delta(1.0),
}
