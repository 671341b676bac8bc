"""A move that hands a signal to a correlated predictor, by exchanging their β and τλ."""

from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.gibbs.state import State, Target, columns
from hs_ppl.engines.gibbs.variates import uniforms
from hs_ppl.numerics.gaussian import Gram, times, transposed_times

# At this width an iteration in the s × s form affords one exchange.
_ONE_EXCHANGE = 100
_MOST = 16


class _Position(NamedTuple):
    beta: Array
    coordinate: Array
    score: Array  # Xᵀ(y − Xβ)


def swap(key: Array, target: Target, state: State) -> State:
    """Try as many exchanges as cost about a fifth of an iteration; in a small problem, one now and then."""
    side = len(target.design.target)
    count = min((side / _ONE_EXCHANGE) ** 2 if isinstance(target.design, Gram) else max(side / 24, 1), _MOST)
    chance, uniform = uniforms(key, (), (ceil(count), 2 * len(state.beta) + 1), stream=2)
    return lax.cond(chance < max(count, 0.5), lambda: _swap(uniform, target, state), lambda: state)


def _swap(uniform: Array, target: Target, state: State) -> State:
    """Try one exchange for each row of uniforms.

    A coefficient is picked in proportion to β², and its partner in proportion to the likelihood after
    the exchange. The picked value keeps its size, so the reverse move picks it with the same probability.
    """
    design, width, races = target.design, len(state.beta), -jnp.log(uniform)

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

    def attempt(position: _Position, race: Array) -> tuple[_Position, None]:
        t = jnp.argmax(position.beta**2 / race[:width])
        row = products(t)
        gain, here, there = exchanges(position, t, row)
        weights = jnp.exp(gain - gain.max())
        u = jnp.argmax(weights / race[width:-1])

        def exchange() -> _Position:
            pair, other_row = jnp.stack([t, u]), products(u)
            coordinate, log_prior_ratio = _exchange_scales(target, state, position, pair)
            beta = jnp.where(row[u] < 0, -1, 1) * position.beta[pair[::-1]]
            proposed = _Position(
                _assign(position.beta, pair, beta),
                _assign(position.coordinate, pair, coordinate),
                position.score - here[u] * row - there[u] * other_row,
            )
            back = exchanges(proposed, u, other_row)[0] + gain[u] - gain.max()
            log_ratio = log_prior_ratio + jnp.log(weights.sum() / jnp.exp(back).sum())
            accepted = -race[-1] < log_ratio
            return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, position)

        return lax.cond(u == t, lambda: position, exchange), None

    if isinstance(design, Gram):
        score = design.target - design.store[design.first] @ state.beta
    else:
        score = transposed_times(design, design.target - times(design, state.beta), width)
    position, _ = lax.scan(attempt, _Position(state.beta, state.coordinate, score), races)
    return state._replace(beta=position.beta, coordinate=position.coordinate)


def _assign(values: Array, pair: Array, new: Array) -> Array:
    index = jnp.arange(len(values))
    return jnp.where(index == pair[0], new[0], jnp.where(index == pair[1], new[1], values))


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
