"""Random variates from uniforms. An iteration draws those at once: each call to JAX's generator is costly."""

from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

_TRIES = 12
GAMMA_UNIFORMS = 2 * _TRIES + 1
"""The uniforms that `log_gamma_ratio` takes for each variate."""


def uniforms(key: Array, *shapes: tuple[int, ...], stream: int = 0) -> list[Array]:
    """Arrays of the given shapes, uniform on (0, 1), by SplitMix64 (Steele et al. 2014) from a hashed key.

    One key gives independent streams, and may be passed to ``jax.random`` as well.
    """
    sizes = [prod(shape) for shape in shapes]
    counter = jnp.arange(1, sum(sizes) + 1, dtype=jnp.uint64) + np.uint64(stream << 48)
    high, low = jax.random.key_data(key).astype(jnp.uint64)
    bits = (high << 32 | low) + counter * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * np.uint64(multiplier)
    one_to_two = lax.bitcast_convert_type((bits ^ bits >> 31) >> 12 | np.uint64(0x3FF << 52), jnp.float64)
    flat = lax.optimization_barrier(one_to_two - (1 - 2.0**-53))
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
