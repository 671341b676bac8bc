"""The NumPyro distributions of λ under the built-in priors."""

from collections.abc import Callable
from math import exp, log, pi
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln, ndtri
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from hs_ppl.numerics.special import stirling_gap
from hs_ppl.priors.base import Prior
from hs_ppl.priors.laplace_mixtures import LaplaceMixture, spline
from hs_ppl.priors.spike_and_slab import RELAXATION, SpikeAndSlab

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


class BetaPrimeRoot(dist.Distribution):
    """The distribution of √v, where v ~ F(2a, 2c)."""

    arg_constraints: ClassVar[dict] = {"a": constraints.positive, "c": constraints.positive}
    support = constraints.positive

    def __init__(self, a: Any, c: Any) -> None:
        self.a, self.c = a, c
        super().__init__(batch_shape=jnp.broadcast_shapes(jnp.shape(a), jnp.shape(c)))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        first, second = jax.random.split(key)
        above = GammaPower(self.a, self.a, 0.5).sample(first, sample_shape)
        return above * GammaPower(self.c, self.c, -0.5).sample(second, sample_shape)

    def log_prob(self, value: jax.Array) -> jax.Array:
        log_odds = 2 * jnp.log(value) + jnp.log(self.a / self.c)
        kernel = self.a * log_odds - (self.a + self.c) * jnp.logaddexp(0, log_odds)
        return kernel - (gammaln(self.a) + gammaln(self.c) - gammaln(self.a + self.c)) - jnp.log(value / 2)


class LaplaceScale(dist.Distribution):
    """λ under a `LaplaceMixture`: drawn from its factors, with its density from the prior's table."""

    arg_constraints: ClassVar[dict] = {}
    pytree_aux_fields = ("prior",)
    support = constraints.positive

    def __init__(self, prior: LaplaceMixture) -> None:
        self.prior = prior
        super().__init__()

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return _factors(self.prior).sample(key, sample_shape).prod(axis=-1)

    def log_prob(self, value: jax.Array) -> jax.Array:
        table, u = spline(self.prior), jnp.log(value)
        first, step, cells = table.x[0], table.x[1] - table.x[0], len(table.x) - 1
        inside = jnp.clip(u, first, table.x[-1])
        cell = jnp.clip(((inside - first) / step).astype(int), 0, cells - 1)
        t, (cubic, square, linear, constant) = inside - first - cell * step, jnp.asarray(table.c)[:, cell]
        slope = (3 * cubic * t + 2 * square) * t + linear
        return ((cubic * t + square) * t + linear) * t + constant + slope * (u - inside) - u


def _factors(prior: LaplaceMixture) -> dist.Distribution:
    """The variables whose product is λ."""
    return GammaPower(
        *(jnp.array(own, float) for own in zip((1.0, 0.5, 0.5), *prior.factors, strict=True))
    ).to_event(1)


def _spike_and_slab(prior: SpikeAndSlab) -> dist.Distribution:
    between = dist.transforms.AffineTransform(prior.spike, 1 - prior.spike, domain=constraints.unit_interval)
    return dist.TransformedDistribution(
        dist.Normal(prior.mode, RELAXATION), [dist.transforms.SigmoidTransform(), between]
    )


def base_of(prior: Prior) -> tuple[dist.Distribution, Callable[[jax.Array], jax.Array]]:
    """If the prior `Prior.has_base`: the distribution of that variable, and its map to λ."""
    if isinstance(prior, SpikeAndSlab):
        spike, centre = prior.spike, ndtri(prior.chance)
        return dist.Normal(), lambda base: spike + (1 - spike) * jax.nn.sigmoid(RELAXATION * (centre + base))
    if isinstance(prior, LaplaceMixture) and prior.sampled:
        return _factors(prior), lambda base: base.prod(axis=-1)
    # Trajectories diverge at a light tail, whose curvature grows exponentially in log λ but not in λ^±1.
    typical = exp(prior.mode)
    return Softened(prior.distribution, typical, prior.wall), lambda base: typical * base**prior.wall


LOCAL_SCALES: dict[str, Callable[[Any], dist.Distribution]] = {
    **dict.fromkeys(
        ["horseshoe", "regularized-horseshoe", "finnish-horseshoe"], lambda _: dist.HalfCauchy(1.0)
    ),
    **dict.fromkeys(["r2d2", "dirichlet-laplace", "double-pareto"], LaplaceScale),
    "horseshoe-plus": lambda _: HalfCauchyProduct(),
    "half-t": lambda prior: dist.FoldedDistribution(dist.StudentT(prior.df)),
    "laplace": lambda _: GammaPower(1.0, 0.5, 0.5),
    "student-t": lambda prior: GammaPower(prior.df / 2, prior.df / 2, -0.5),
    "normal-gamma": lambda prior: GammaPower(prior.shape, 0.5, 0.5),
    "triple-gamma": lambda prior: BetaPrimeRoot(prior.a, prior.c),
    "spike-and-slab": _spike_and_slab,
    "ridge": lambda _: dist.Delta(1.0),
}
