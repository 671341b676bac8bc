"""A sweep over the local scales with coefficients integrated out, which switches them on and off.

With M = I + XDXᵀ, adding δ to D_t multiplies |M| by 1 + δp and takes δh² / (1 + δp) from yᵀM⁻¹y, where
p = xᵀM⁻¹x and h = xᵀM⁻¹y for column x. Each λ_t is chosen among its present value and a few fresh
candidates in proportion to their importance weights. Sites are visited in panels, so that the
rank-one changes to M⁻¹ reach the large matrices as matrix products.
"""

from collections.abc import Callable
from math import ceil, log
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from hs_ppl.inference.gibbs.state import State, Target, columns
from hs_ppl.inference.gibbs.variates import logistic
from hs_ppl.numerics.gaussian import Gram, Wide, factor

_CANDIDATES = 3
UNIFORMS = 2 * _CANDIDATES + 2
"""The uniforms that `sweep` takes for each column."""
_PANEL = 16
# Half of the candidates are spread around a coefficient of four standard errors.
_SIGNAL_CENTRE, _SIGNAL_SPREAD = log(4), 0.7
# Taking a larger D_t xᵀx out of M would cancel too many digits. `step` has other moves for those.
_MOST_REMOVABLE = 1e6

_Gain = Callable[[Array, Array], Array]
"""The rise in log likelihood when yᵀM⁻¹y falls by the first argument, having fallen by the second."""


class _Sites(NamedTuple):
    """For each site: δ and the noisy log weight of each candidate, and the β_t to release."""

    change: Array
    score: Array
    released: Array


class _Panel(NamedTuple):
    """Progress through a panel: ``matrix`` starts as [XᵀM⁻¹X, I], and is eliminated row by row."""

    matrix: Array
    h: Array
    explained: Array
    choice: Array
    weight: Array
    shift: Array


def sweep(uniform: Array, target: Target, state: State) -> Array:
    """New coordinates of every λ. β and σ must be drawn afresh before they are used again."""
    coordinate, variance, score = _candidates(uniform[:-1], target, state)
    if isinstance(target.design, Gram):
        sites = _Sites(variance.T, score.T, state.beta)
        choice = _sweep_gram(target.design, sites, jnp.argsort(uniform[-1]), state.sigma)
    else:
        removable = variance * target.energy < _MOST_REMOVABLE
        score = score.at[1:].set(jnp.where(removable[0] & removable[1:], score[1:], -jnp.inf))
        sites = _Sites((variance - variance[0]).T, score.T, jnp.zeros_like(state.beta))
        choice = _sweep_wide(target.design, sites, variance[0], target)
    return jnp.take_along_axis(coordinate, choice[None], axis=0)[0]


def _candidates(uniform: Array, target: Target, state: State) -> tuple[Array, Array, Array]:
    """Coordinates, the present ones first; their D; and log(prior / proposal) plus Gumbel noise."""
    local, group = target.prior.local, target.group
    centre, spread = local.centre[group], local.spread[group]
    reach = target.tau(state.log_tau)[group] ** 2 * target.energy
    signal = _SIGNAL_CENTRE - jnp.log(jnp.where(target.present, reach, 1)) / 2
    from_prior = uniform[:_CANDIDATES] < 0.5
    standard = logistic(2 * uniform[:_CANDIDATES] - ~from_prior)
    fresh = jnp.where(from_prior, centre + spread * standard, signal + _SIGNAL_SPREAD * standard)
    coordinate = lax.optimization_barrier(jnp.vstack([state.coordinate, fresh]))

    proposal = _logistic_density(coordinate, centre, spread) + _logistic_density(
        coordinate, signal, _SIGNAL_SPREAD
    )
    variance, narrowing = target.variance(coordinate, state.log_tau)
    exponential = -jnp.log(uniform[_CANDIDATES:])
    score = local.log_prob(group, coordinate) - jnp.log(proposal * exponential * jnp.sqrt(narrowing))
    return coordinate, variance, score


def _logistic_density(x: Array, centre: Array, spread: Array | float) -> Array:
    decay = jnp.exp(-jnp.minimum(jnp.abs(x - centre) / spread, 600))
    return decay / (spread * (1 + decay) ** 2)


def _sweep_gram(design: Gram, sites: _Sites, order: Array, sigma: Array) -> Array:
    """Start from M = I with every β held. Each site's β is integrated out from its visit onwards."""
    gram, width = design.store[design.first], len(order)
    count, size = _panels(width, _PANEL)
    order = jnp.pad(order, (0, count * size - width), constant_values=width).reshape(count, size)

    def visit(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        products, h = carry
        rows = products[index]
        panel = _visit(
            rows[:, index], h[index], _take(sites, index), 0.0, lambda fall, _: fall / (2 * sigma**2)
        )
        return _apply(panel, rows, products, h), panel.choice

    _, choice = lax.scan(visit, (gram, design.target - gram @ sites.released), order)
    return jnp.zeros(width, choice.dtype).at[order].set(choice, mode="drop")


def _sweep_wide(design: Wide, sites: _Sites, variance: Array, target: Target) -> Array:
    """All of β, and σ, are integrated out throughout."""
    rows, width = len(design.target), len(variance)
    count, size = _panels(width, _PANEL if rows < 128 else 2 * _PANEL)
    solved = factor(design, variance)
    inverse = cho_solve((solved.cholesky, True), jnp.eye(rows))
    shape = target.prior.noise_shape + design.rows / 2
    twice_rate = 2 * target.prior.noise_rate + solved.residual

    def gain(fall: Array, fallen: Array) -> Array:
        return -shape * jnp.log(1 - fall / (twice_rate - fallen))

    def visit(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        inverse, solution, explained, choice = carry
        index = k * size + jnp.arange(size)
        X = columns(design, jnp.minimum(index, width - 1))
        solved_X = X @ inverse
        panel = _visit(solved_X @ X.T, X @ solution, _take(sites, index), explained, gain)
        return *_apply(panel, solved_X, inverse, solution), panel.explained, choice.at[k].set(panel.choice)

    start = inverse, inverse @ design.target, jnp.zeros(()), jnp.zeros((count, size), jnp.int32)
    used = -(-design.tiles * design.store.shape[2] // size)
    return lax.fori_loop(0, used, visit, start)[-1].ravel()[:width]


def _panels(width: int, most: int) -> tuple[int, int]:
    count = ceil(width / most)
    return count, ceil(width / count)


def _take(sites: _Sites, index: Array) -> _Sites:
    """Some of the sites. One past the end changes nothing."""
    return _Sites(*(field.at[index].get(mode="fill", fill_value=0) for field in sites))


def _visit(products: Array, h: Array, sites: _Sites, explained: Array | float, gain: _Gain) -> _Panel:
    """Choose a candidate at each site of a panel in turn."""
    size = len(h)

    def site(t: Array, panel: _Panel) -> _Panel:
        row, column = panel.matrix[t], jnp.where(jnp.arange(size) > t, panel.matrix[:, t], 0)
        p = jnp.maximum(row[t], 0)
        own = panel.h[t] + p * sites.released[t]
        growth = 1 + sites.change[t] * p
        weights = sites.change[t] / growth
        score = sites.score[t] - jnp.log(growth) / 2 + gain(weights * own**2, panel.explained)
        choice = lax.argmax(jnp.where(jnp.isnan(score), -jnp.inf, score), 0, jnp.int32)
        weight = weights[choice]
        shift = sites.released[t] - weight * own
        row, column, weight, shift, own = lax.optimization_barrier((row, column, weight, shift, own))
        return _Panel(
            panel.matrix - (weight * column)[:, None] * row,
            panel.h + shift * column,
            panel.explained + weight * own**2,
            panel.choice.at[t].set(choice),
            panel.weight.at[t].set(weight),
            panel.shift.at[t].set(shift),
        )

    zeros = jnp.zeros(size)
    matrix = jnp.hstack([products, jnp.eye(size)])
    return lax.fori_loop(
        0, size, site, _Panel(matrix, h, zeros[0] + explained, zeros.astype("int32"), zeros, zeros)
    )


def _apply(panel: _Panel, rows: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Carry a panel's changes to a matrix and vector that are linear in M⁻¹, given the panel's rows."""
    directions = panel.matrix[:, len(rows) :] @ rows
    return matrix - (directions.T * panel.weight) @ directions, vector + panel.shift @ directions
