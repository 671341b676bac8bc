"""Moves on a panel of local scales with coefficients integrated out, which switch them on and off.

With M = I + XDXᵀ, adding δ to D_t multiplies |M| by 1 + δp and takes δh² / (1 + δp) from yᵀM⁻¹y, where
p = xᵀM⁻¹x and h = xᵀM⁻¹y for column x. Each λ_t in turn is chosen among its present value and a few
fresh candidates, in proportion to their importance weights.
"""

from collections.abc import Callable
from functools import partial
from math import log
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.gibbs.state import State, Target
from hs_ppl.engines.gibbs.variates import logistic

SIZE = 32
"""The sites in a panel."""
_FRESH = 3
UNIFORMS = 2 * _FRESH + 1
"""The uniforms that `candidates` takes for each column."""
# Half of the candidates are spread around a coefficient of four standard errors.
_SIGNAL_CENTRE, _SIGNAL_SPREAD = log(4), 0.7
# Taking a larger D_t xᵀx out of M would cancel too many digits. `step` has other moves for those.
_MOST_REMOVABLE = 1e6
# The versions of JAX on which `_as_one_kernel` has been tried. On others the sampler is only slower.
_TRIED = ((0, 10), (0, 12))

Gain = Callable[[Array, Array], Array]
"""The rise in log likelihood when yᵀM⁻¹y falls by the first argument, having fallen by the second."""


class Candidates(NamedTuple):
    """x, D, and log(prior / proposal) plus Gumbel noise, by site and candidate; the present one is first."""

    coordinate: Array
    variance: Array
    score: Array


class Panel(NamedTuple):
    """Progress through a panel.

    Attributes
    ----------
    visited
        Each site's row of XᵀM⁻¹X at the time of its visit.
    outcomes
        For each site: the chosen candidate, its δ / (1 + δp), and the multiple of its row added to ``h``.
    h, explained
        XᵀM⁻¹y, and how far yᵀM⁻¹y has fallen.
    """

    visited: Array
    outcomes: Array
    h: Array
    explained: Array

    def chosen(self, values: Array) -> Array:
        """Each site's value for its chosen candidate."""
        return jnp.where(self.outcomes[:, :1] == jnp.arange(1 + _FRESH), values, 0).sum(axis=1)


def candidates(uniform: Array, target: Target, state: State) -> Candidates:
    """Propose new local scales for every column: half near the prior, and half as for a signal."""
    local, group = target.prior.local, target.group
    centre, spread = local.centre[group], local.spread[group]
    reach = target.tau(state.log_tau)[group] ** 2 * target.energy
    signal = _SIGNAL_CENTRE - jnp.log(jnp.where(target.present, reach, 1)) / 2
    from_prior = uniform[:_FRESH] < 0.5
    standard = logistic(2 * uniform[:_FRESH] - ~from_prior)
    fresh = jnp.where(from_prior, centre + spread * standard, signal + _SIGNAL_SPREAD * standard)
    coordinate = lax.optimization_barrier(jnp.vstack([state.coordinate, fresh]))

    proposal = _logistic_density(coordinate, centre, spread)
    proposal += _logistic_density(coordinate, signal, _SIGNAL_SPREAD)
    variance, narrowing = target.variance(coordinate, state.log_tau)
    exponential = -jnp.log(uniform[_FRESH:])
    score = local.log_prob(group, coordinate) - jnp.log(proposal * exponential * jnp.sqrt(narrowing))
    removable = variance * target.energy < _MOST_REMOVABLE
    allowed = (removable[0] & removable) | (jnp.arange(1 + _FRESH) == 0)[:, None]
    return Candidates(coordinate.T, variance.T, jnp.where(allowed, score, -jnp.inf).T)


def visit(
    products: Array, h: Array, change: Array, score: Array, released: Array, explained: Array, gain: Gain
) -> Panel:
    """Choose a candidate at each site in turn, given XᵀM⁻¹X and XᵀM⁻¹y for the panel's columns.

    ``change`` holds each candidate's δ. A site that is not yet in M has the coefficient ``released``
    taken out of y; it is put back, and so integrated out, at the site's visit.
    """
    get = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def site(t: Array, panel: Panel) -> Panel:
        row = get(products, t) - (get(panel.visited, t, 1) * panel.outcomes[:, 1]) @ panel.visited
        p = jnp.maximum(get(row, t), 0)
        own, growth = get(panel.h, t) + p * get(released, t), 1 + get(change, t) * p
        weights = get(change, t) / growth
        scores = get(score, t) + gain(weights * own**2, panel.explained) - jnp.log(growth) / 2
        best, choice, weight = scores[0], jnp.zeros(()), weights[0]
        for k in range(1, 1 + _FRESH):
            better = scores[k] > best
            best, choice = jnp.where(better, scores[k], best), jnp.where(better, k, choice)
            weight = jnp.where(better, weights[k], weight)
        outcomes = put(panel.outcomes, jnp.stack([choice, weight, get(released, t) - weight * own]), t)
        _, weight, shift = get(outcomes, t)
        return Panel(
            put(panel.visited, row, t), outcomes, panel.h + shift * row, panel.explained + weight * own**2
        )

    start = Panel(jnp.zeros((SIZE, SIZE)), jnp.zeros((SIZE, 3)), h, explained)
    return _as_one_kernel(lambda: lax.fori_loop(0, SIZE, site, start))


def _logistic_density(x: Array, centre: Array, spread: Array | float) -> Array:
    decay = jnp.exp(-jnp.minimum(jnp.abs(x - centre) / spread, 600))
    return decay / (spread * (1 + decay) ** 2)


def _as_one_kernel(loop: Callable[[], Panel]) -> Panel:
    """Have XLA emit the loop as one CPU kernel, as it does unasked for still smaller loops.

    Dispatching its operations one by one takes five times as long. The mark is XLA's own and does not
    suit every loop, which is why a panel has the same shape in every problem.
    """
    if jax.__version_info__[:2] not in _TRIED:
        return loop()
    from jax.experimental.xla_metadata import set_xla_metadata

    panel = jax.jit(loop)()
    outcomes = set_xla_metadata(panel.outcomes, xla_cpu_small_call="true", inlineable="false")
    return panel._replace(outcomes=outcomes)
