"""The variational factor q(λ) ∝ λ⁻¹ exp(−l / λ²) p(λ) as a reparameterised NumPyro distribution."""

from collections.abc import Callable
from functools import partial
from math import inf, log
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from hs_ppl.numerics import special
from hs_ppl.priors import Horseshoe, Prior
from hs_ppl.priors.base import from_coordinate

_NEWTON_STEPS = 10
_GRID_NODES = 384
# How far SVI can move log l before the grid starts to cut q(λ) short. The bound stays valid beyond.
_MARGIN = 3.0

# Differentiating term by term gives the same slope, and takes several times as long to compile.
scaled_exp1 = jax.custom_jvp(special.scaled_exp1)
scaled_exp1.defjvps(lambda tangent, value, x: -tangent * value * special.horseshoe_precision(x))


def local_factor(prior: Prior, log_l: np.ndarray) -> Callable[[Any], dist.Distribution]:
    """The map from log l to q(λ), for values in the neighbourhood of ``log_l``."""
    if isinstance(prior, Horseshoe):
        return TiltedHalfCauchy
    lower, upper = prior.tilted_limits(log_l + np.array([[-_MARGIN], [0.0], [_MARGIN]]))
    grid = np.linspace(lower.min(axis=0), upper.max(axis=0), _GRID_NODES, axis=-1)
    log_lambda, log_density = prior.along(grid)
    log_base = log_density - log_lambda
    log_base = np.maximum(log_base - log_base.max(axis=-1, keepdims=True), -1e30)
    return partial(
        TiltedGrid, ends=grid[:, [0, -1]], log_lambda=log_lambda, log_base=log_base, bounds=prior.bounds
    )


class TiltedHalfCauchy(dist.Distribution):
    """q(λ) for the horseshoe, with distribution function E₁(l + l / λ²) / E₁(l)."""

    arg_constraints: ClassVar[dict] = {"log_l": constraints.real}
    reparametrized_params: ClassVar[list] = ["log_l"]
    support = constraints.positive

    def __init__(self, log_l: Any, *, validate_args: bool | None = None) -> None:
        self.log_l = jnp.asarray(log_l, dtype=float)
        super().__init__(batch_shape=self.log_l.shape, validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self.icdf(_open_uniform(key, (*sample_shape, *self.batch_shape)))

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        u = jnp.log(value)
        log_normaliser = jnp.log(scaled_exp1(jnp.exp(self.log_l)) / 2)
        return -u - jnp.exp(self.log_l - 2 * u) - jnp.logaddexp(0, 2 * u) - log_normaliser

    def cdf(self, value: Any) -> jax.Array:
        tilt = jnp.exp(self.log_l)
        shift = tilt / jnp.square(value)
        return jnp.exp(-shift) * scaled_exp1(tilt + shift) / scaled_exp1(tilt)

    def icdf(self, q: Any) -> jax.Array:
        # In t = log(1 + λ⁻²), −log cdf is convex with slope 1 / scaled_exp1(l eᵗ), so Newton's method
        # descends to the root from any upper bound. Only its last step needs to carry gradients.
        tilt, target = jnp.exp(self.log_l), -jnp.log(q)
        at_zero = scaled_exp1(tilt)

        def newton(t: jax.Array, tilt: jax.Array, at_zero: jax.Array, target: jax.Array) -> jax.Array:
            at_t = scaled_exp1(tilt * jnp.exp(t))
            excess = tilt * jnp.expm1(t) - jnp.log(at_t / at_zero) - target
            # By convexity the root is at least target × at_t. Rounding could overshoot that near t = 0.
            return jnp.maximum(t - excess * jax.lax.stop_gradient(at_t), target * at_t / 2)

        upper = jnp.minimum(jnp.log1p(target / tilt), target * at_zero)
        upper, *fixed = jax.lax.stop_gradient((upper, tilt, at_zero, target))
        root = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, t: newton(t, *fixed), upper)
        return jnp.expm1(newton(root, tilt, at_zero, target)) ** -0.5


class TiltedGrid(dist.Distribution):
    """q(λ) for any prior, with its log density interpolated linearly along the prior's coordinate.

    Draws and density belong to the same interpolant, so a bound computed with it is a true bound.

    Parameters
    ----------
    log_l
        Shape (coefficients,).
    ends
        Each coefficient's first and last node.
    log_lambda, log_base
        At evenly spaced nodes: log λ, and the log density of the coordinate at l = 0 up to a constant.
    bounds
        The prior's support.
    """

    arg_constraints: ClassVar[dict] = {"log_l": constraints.real}
    reparametrized_params: ClassVar[list] = ["log_l"]
    pytree_data_fields = ("log_l", "_start", "_step", "_log_height", "_cumulative")
    pytree_aux_fields = ("bounds",)

    def __init__(
        self,
        log_l: Any,
        ends: np.ndarray,
        log_lambda: np.ndarray,
        log_base: np.ndarray,
        bounds: tuple[float, float],
    ) -> None:
        self.log_l, self.bounds = jnp.asarray(log_l, dtype=float), bounds
        self._start = jnp.asarray(ends[:, 0])
        self._step = jnp.asarray((ends[:, 1] - ends[:, 0]) / (log_base.shape[-1] - 1))
        log_height = log_base - jnp.exp(jnp.minimum(self.log_l[:, None] - 2 * log_lambda, 60.0))
        log_height = log_height - log_height.max(axis=-1, keepdims=True)
        left, right = log_height[:, :-1], log_height[:, 1:]
        fall = jnp.maximum(jnp.abs(right - left), 1e-12)
        mass = jnp.exp(jnp.maximum(left, right)) * jnp.where(
            fall < 1e-3, 1 - fall / 2 + fall**2 / 6, -jnp.expm1(-fall) / fall
        )
        cumulative = jnp.pad(jnp.cumsum(mass, axis=-1), ((0, 0), (1, 0)))
        self._cumulative = cumulative / cumulative[:, -1:]
        self._log_height = log_height - jnp.log(cumulative[:, -1:])
        super().__init__(batch_shape=self.log_l.shape)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        low, high = self.bounds
        return constraints.greater_than(low) if high == inf else constraints.interval(low, high)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self.icdf(_open_uniform(key, (*sample_shape, *self.batch_shape)))

    def icdf(self, q: Any) -> jax.Array:
        q = jnp.broadcast_to(q, jnp.broadcast_shapes(jnp.shape(q), self.batch_shape))
        cell = jax.vmap(jnp.searchsorted, (0, -1), -1)(self._cumulative, q) - 1
        cell = jnp.clip(cell, 0, self._cumulative.shape[-1] - 2)
        below, above = _cell_ends(self._cumulative, cell)
        share = jnp.clip((q - below) / jnp.maximum(above - below, 1e-15), 0, 1)
        left, right = _cell_ends(self._log_height, cell)
        rise = jnp.clip(right - left, -15, 15)
        flat = jnp.abs(rise) < 1e-4
        safe = jnp.where(flat, 1.0, rise)
        offset = jnp.where(
            flat, share + rise * share * (1 - share) / 2, jnp.log1p(share * jnp.expm1(safe)) / safe
        )
        value, _ = from_coordinate(self._start + self._step * (cell + offset), self.bounds)
        low, high = (np.asarray(end, dtype=value.dtype) for end in self.bounds)
        return jnp.clip(value, np.nextafter(low, high), np.nextafter(high, low))

    def log_prob(self, value: Any) -> jax.Array:
        low, high = self.bounds
        x = log_jacobian = jnp.log(value - low)
        if high < inf:
            x, log_jacobian = x - jnp.log(high - value), x + jnp.log(high - value) - log(high - low)
        position, cells = (x - self._start) / self._step, self._log_height.shape[-1] - 1
        cell = jnp.clip(position.astype(int), 0, cells - 1)
        left, right = _cell_ends(self._log_height, cell)
        log_prob = left + (right - left) * (position - cell) - jnp.log(self._step) - log_jacobian
        return jnp.where((position > -1) & (position < cells + 1), log_prob, -inf)


def _cell_ends(table: jax.Array, cell: jax.Array) -> tuple[jax.Array, jax.Array]:
    rows = jnp.arange(len(table))
    return table[rows, cell], table[rows, cell + 1]


def _open_uniform(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jax.random.uniform(key, shape, minval=jnp.finfo(jnp.result_type(float)).eps / 2)
