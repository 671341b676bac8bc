"""Random variates from uniforms. An iteration draws those at once: each call to JAX's generator is costly."""

from math import prod

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

_TRIES = 12
GAMMA_UNIFORMS = 2 * _TRIES + 1
"""The uniforms that `log_gamma_ratio` takes for each variate."""


def uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of the given shapes, uniform on the open interval (0, 1)."""
    sizes = [prod(shape) for shape in shapes]
    flat = jax.random.uniform(key, (sum(sizes),), jnp.float64) + 2.0**-53
    flat = jax.lax.optimization_barrier(flat)
    return [flat[sum(sizes[:k]) : sum(sizes[: k + 1])].reshape(shape) for k, shape in enumerate(shapes)]


def logistic(uniform: Array) -> Array:
    """Standard logistic variates."""
    return jnp.log(uniform / (1 - uniform))


def stride(uniform: Array) -> Array:
    """Symmetric random-walk steps of typical size 1, with tails heavy enough to need no tuning."""
    centred = 2 * uniform - 1
    return 1.5 * centred / jnp.sqrt(1 - centred**2)


def log_gamma_ratio(uniform: Array, shape: Array) -> Array:
    """log(g / shape) for g ~ Gamma(shape), for tiny and huge shapes alike (Marsaglia and Tsang 2000).

    Each try succeeds with probability above 0.95, so all fail with probability under 3e-16.
    """
    normal, threshold, boost = ndtri(uniform[:_TRIES]), uniform[_TRIES:-1], uniform[-1]
    mode = shape + 2 / 3
    log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * mode))
    accepted = jnp.log(threshold) < normal**2 / 2 + mode * (log_cube - jnp.expm1(log_cube))
    first = jnp.take_along_axis(log_cube, jnp.argmax(accepted, axis=0)[None], axis=0)[0]
    return first + jnp.log1p(2 / (3 * shape)) + jnp.log(boost) / shape


def categorical(uniform: Array, weights: Array) -> Array:
    """An index with probability proportional to its weight."""
    cumulative = jnp.cumsum(weights)
    return jnp.argmax((cumulative >= uniform * cumulative[-1]) & (weights > 0))
