"""Moves out of local optima: switching one coefficient on or off.

Under a small τ a coefficient has two optima, shrunk away and left alone, and small steps never lead from
one to the other. The Gaussian solve says exactly how the bound changes when one prior variance does, so
both optima of every coefficient can be judged without another solve.
"""

import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.vb.bound import Point, Target, local_terms
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

_REFINEMENTS = 3


def best_switch(target: Target, point: Point) -> tuple[Array, Array]:
    """The position after the best switch in each regression, and how much it raises the bound."""
    group = jnp.maximum(target.group, 0)
    log_l, log_precision = target.split(point.position)
    log_precision = target.spread(log_precision)
    mean, retained, explained = point.moments.mean, point.moments.retained, point.moments.explained
    noise_shape = (NOISE_SHAPE + target.designs.rows / 2)[:, None]
    noise_rate = (NOISE_RATE + point.moments.residual / 2)[:, None]
    current = jnp.where(target.live, point.variance, 1)

    def log_l_at(variance: Array) -> tuple[Array, Array, Array]:
        """The closed-form update of log l_t if its prior variance were this; also what that would change."""
        ratio = variance / current
        divisor = retained + explained * ratio
        rate = jnp.maximum(noise_rate + mean**2 * (1 - ratio) / (2 * divisor), NOISE_RATE)
        square = variance * (retained + noise_shape / rate * mean**2 * ratio / divisor) / divisor
        moved = jnp.clip(
            jnp.log(square / 2) + log_precision, target.table.lowest[group], target.table.highest[group]
        )
        return moved, divisor, rate

    def refine(_count: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        variance, *_, penalty = local_terms(target, group, carry[0], log_precision)
        following, divisor, rate = log_l_at(variance)
        gain = penalty - point.penalty - jnp.log(divisor) / 2 - noise_shape * jnp.log(rate / noise_rate)
        return following, carry[0], gain

    # A coefficient that the data mostly determine is tried shrunk; any other is tried unshrunk.
    neutral = target.neutral[group]
    unshrunk = log_l_at(current * 1e3 * retained / jnp.maximum(explained, 1e-14))[0]
    start = jnp.where((explained > 0.5) & (log_l > neutral + 1), neutral, unshrunk)
    _, candidate, gain = lax.fori_loop(0, _REFINEMENTS, refine, (start, start, start))
    gain = jnp.where(target.live & (jnp.abs(candidate - log_l) > 2) & jnp.isfinite(gain), gain, 0)
    slots, best = jnp.arange(len(gain)), gain.argmax(axis=1)
    return point.position.at[slots, best].set(candidate[slots, best]), gain[slots, best]
