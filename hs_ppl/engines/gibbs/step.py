"""The sampler's iterations, and where a chain starts. docs/gibbs.md derives the moves."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.engines.gibbs import density, group_scales, swap, sweep
from hs_ppl.engines.gibbs.state import State, Target, stride
from hs_ppl.numerics import gaussian
from hs_ppl.numerics.native import native, part

# At these widths an iteration in the s × s form affords one panel, and one exchange.
_ONE_PANEL, _ONE_EXCHANGE = 110, 50
_MOST_EXCHANGES = 16


class Effort(NamedTuple):
    """The panels in an iteration of the s × s form, and the exchanges in any."""

    panels: int
    exchanges: int

    @classmethod
    def of(cls, target: Target) -> "Effort":
        """As many as cost about as much as the factorisation."""
        width, side = target.design.matrix.shape
        exchanges = side / 24 if target.design.wide else (side / _ONE_EXCHANGE) ** 2
        return cls(
            ceil(min((width / _ONE_PANEL) ** 2, width / 16)), min(max(int(exchanges), 1), _MOST_EXCHANGES)
        )


def init(rng: np.random.Generator, target: Target) -> State:
    """A start with no signal, and scales scattered about as widely as their priors."""
    prior, local, group = target.prior, target.prior.local, target.group
    scatter = rng.uniform(-1, 1, len(prior.tau)) / np.sqrt(np.maximum(prior.shape, 1))
    return State(
        beta=np.zeros(len(group)),
        sigma=np.sqrt([(target.design.total + prior.noise_rate) / target.design.rows]),
        coordinate=local.centre[group]
        + local.spread[group] * special.logit(rng.uniform(0.01, 0.99, len(group))),
        log_tau=np.where(prior.random, scatter, 0),
        attention=np.zeros(len(group)),
    )


def advance(
    rng: np.random.Generator, target: Target, state: State, first: int, count: int, warmup: int
) -> tuple[State, np.ndarray]:
    """Iterations ``first`` to ``first + count``. Each gives a row: β, log σ, `State.log_tau`, fitted values.

    The s × s form does not hold X, and gives Xᵀ times the fitted values in their place.
    """
    state = State(*(np.array(field, float) for field in state))
    rows = np.empty((count, len(state.beta) + 1 + len(state.log_tau) + len(target.design.target)))
    _advance(rng, target, state, Effort.of(target), int(first), int(warmup), rows)
    return state, rows


@native
def _advance(
    rng: np.random.Generator,
    target: Target,
    state: State,
    effort: Effort,
    first: int,
    warmup: int,
    rows: np.ndarray,
) -> None:
    design, prior, work, width = (
        target.design,
        target.prior,
        gaussian.workspace(target.design),
        len(state.beta),
    )
    for turn in range(len(rows)):
        if design.wide:
            sweep.sweep_all(rng, target, state, work)
        for panel in range(0 if design.wide else effort.panels):
            sweep.sweep_some(rng, target, state, panel + 1 < effort.panels)
        residual = group_scales.given_local_scales(rng, target, state, work)
        group_scales.given_products(rng, target, state)
        precision = rng.standard_gamma(prior.noise_shape + design.rows / 2) / (
            prior.noise_rate + residual / 2
        )
        state.sigma[0] = precision**-0.5
        sweep.draw_coefficients(rng, design, work, state.sigma[0], state.beta)
        group_scales.given_beta(rng, target, state)
        _local_given_beta(rng, target, state)
        swap.swap(rng, target, state, effort.exchanges)

        row, rate = rows[turn], 2 / (first + turn + 2) if first + turn < warmup else 0.0
        for t in range(width):
            row[t], square = state.beta[t], state.beta[t] ** 2 * target.energy[t] * precision
            state.attention[t] += rate * (square / (square + 4) - state.attention[t])
        row[width] = np.log(state.sigma[0])
        for code, log_tau in enumerate(state.log_tau):
            row[width + 1 + code] = log_tau
        swap.fitted(design, state.beta, row[width + 1 + len(state.log_tau) :])


@part
def _local_given_beta(rng: np.random.Generator, target: Target, state: State) -> None:
    """A random-walk move on every λ. It reaches where the sweep's candidates seldom fall."""
    local, unit = target.prior.local, np.empty(len(state.log_tau))
    for code in range(len(unit)):
        unit[code] = state.sigma[0] * target.prior.tau[code] * np.exp(state.log_tau[code])
    for t, code in enumerate(target.group):
        if code >= 0:
            x = state.coordinate[t]
            proposed = x + min(local.spread[code], 1.0) * stride(rng.random())
            old, new = density.local_scale(local, code, x), density.local_scale(local, code, proposed)
            log_ratio = density.log_prob(local, code, proposed) - density.log_prob(local, code, x)
            log_ratio += (state.beta[t] / unit[code]) ** 2 * (1 / old**2 - 1 / new**2) / 2
            if rng.random() * new < old * np.exp(log_ratio):
                state.coordinate[t] = proposed
