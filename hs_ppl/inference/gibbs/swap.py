"""A move that hands a signal to a correlated predictor, by exchanging their β and τλ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.inference.gibbs.state import State, Target, columns
from hs_ppl.inference.gibbs.variates import categorical
from hs_ppl.numerics.gaussian import Gram, times, transposed_times

UNIFORMS = 3
"""The uniforms that each exchange takes."""


class _Position(NamedTuple):
    beta: Array
    coordinate: Array
    score: Array  # Xᵀ(y − Xβ)


def count(target: Target) -> int:
    """How many exchanges cost about a fifth of the rest of an iteration."""
    return min(max(len(target.design.target) // 24, 2), 16)


def swap(uniform: Array, target: Target, state: State) -> State:
    """Try one exchange for each row of uniforms.

    A coefficient is picked in proportion to β², and its partner in proportion to the likelihood after
    the exchange. The picked value keeps its size, so the reverse move picks it with the same probability.
    """
    design, width = target.design, len(state.beta)

    def products(t: Array) -> Array:
        if isinstance(design, Gram):
            return design.store[design.first, t]
        return transposed_times(design, columns(design, t), width)

    def exchanges(position: _Position, t: Array, row: Array) -> tuple[Array, Array, Array]:
        """For every partner of t: the gain in log likelihood, and the change in β at t and there."""
        beta, _, score = position
        sign = jnp.where(row < 0, -1.0, 1.0)
        here, there = sign * beta - beta[t], sign * beta[t] - beta
        curvature = here**2 * target.energy[t] + 2 * here * there * row + there**2 * target.energy
        gain = (here * score[t] + there * score - curvature / 2) / state.sigma**2
        return jnp.where(target.present, gain, -jnp.inf), here, there

    def attempt(position: _Position, uniform: Array) -> tuple[_Position, None]:
        t = categorical(uniform[0], position.beta**2)
        row = products(t)
        gain, here, there = exchanges(position, t, row)
        weights = jnp.exp(gain - gain.max())
        u = categorical(uniform[1], weights)

        def exchange() -> _Position:
            pair, other_row = jnp.stack([t, u]), products(u)
            coordinate, log_prior_ratio = _exchange_scales(target, state, position, pair)
            proposed = _Position(
                position.beta.at[pair].set(jnp.where(row[u] < 0, -1, 1) * position.beta[pair[::-1]]),
                position.coordinate.at[pair].set(coordinate),
                position.score - here[u] * row - there[u] * other_row,
            )
            back = jax.nn.logsumexp(exchanges(proposed, u, other_row)[0])
            log_ratio = log_prior_ratio + gain.max() + jnp.log(weights.sum()) - back - gain[u]
            accepted = jnp.log(uniform[2]) < log_ratio
            return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, position)

        return lax.cond(u == t, lambda: position, exchange), None

    if isinstance(design, Gram):
        score = design.target - design.store[design.first] @ state.beta
    else:
        score = transposed_times(design, design.target - times(design, state.beta), width)
    position, _ = lax.scan(attempt, _Position(state.beta, state.coordinate, score), uniform)
    return state._replace(beta=position.beta, coordinate=position.coordinate)


def _exchange_scales(target: Target, state: State, position: _Position, pair: Array) -> tuple[Array, Array]:
    """The coordinates that exchange the pair's τλ, and the log ratio of prior densities."""
    local, group = target.prior.local, target.group[pair]
    log_tau = jnp.log(target.prior.tau[group]) + state.log_tau[group]
    old, square = position.coordinate[pair], (position.beta[pair] / state.sigma) ** 2
    new = old[::-1] + (log_tau[::-1] - log_tau)
    slab = local.slab_precision[group] * (square[::-1] - square) / 2
    log_ratio = (local.log_prob(group, new) - local.log_prob(group, old) - slab).sum()
    possible = (group[0] == group[1]) | local.logarithmic[group].all()
    return new, jnp.where(possible, log_ratio, -jnp.inf)
