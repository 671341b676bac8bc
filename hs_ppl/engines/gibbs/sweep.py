"""Moves on the local scales with coefficients integrated out, which switch them on and off.

Adding δ to D_t multiplies |M| by 1 + δp and takes δg² / (1 + δp) from yᵀM⁻¹y, with p and g as in `rank_one`.
Each λ_t in turn is chosen among its present value and seven fresh candidates, one in each vector lane, in
proportion to their importance weights. β and σ must be drawn afresh before they are used again.
"""

from math import log

import numpy as np

from hs_ppl.engines.gibbs import density
from hs_ppl.engines.gibbs.state import State, Target, prior_variances
from hs_ppl.numerics import dense, gaussian, lanes, rank_one
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, dot, load, store
from hs_ppl.numerics.native import inline, inner, part

PANEL = 32
"""The sites whose candidates are drawn together, and that the s × s form integrates out together."""
_PASSES = 2
_LEAST_ATTENTION = 0.01
# Half of the candidates are spread around a coefficient of four standard errors.
_SIGNAL_CENTRE, _SIGNAL_SPREAD = log(4), 0.7
# Taking a larger D_t xᵀx out of M would cancel too many digits. `step` has other moves for those.
_MOST_REMOVABLE = 1e6
_COORDINATE, _VARIANCE, _SCORE, _SIGNAL = range(4)
"""The rows of a site's candidates: x, D, log(prior / proposal), and room to work."""


@inline
def _logistic_density(x: float, centre: float, spread: float) -> float:
    decay = lanes.exp(lanes.absolute(x - centre) * (-1 / spread))
    return decay / (spread * (1.0 + decay) * (1.0 + decay))


@inner
def _propose(target: Target, state: State, sites: np.ndarray, uniform: np.ndarray, out: np.ndarray) -> None:
    """Candidates for these columns, the present value first: half near the prior, and half as for a signal.

    The stages are separate loops so that the processor overlaps the sites.
    """
    prior, local = target.prior, target.prior.local
    for k, t in enumerate(sites):
        code, own = target.group[t], out[k]
        tau = prior.tau[code] * np.exp(state.log_tau[code])
        signal = _SIGNAL_CENTRE - np.log(tau * tau * target.energy[t]) / 2
        second = lanes.exceeds(load(uniform[k], 0), 0.5)
        share = lanes.larger(2.0 * load(uniform[k], 0) - second, 1e-300)
        centre = local.centre[code] + second * (signal - local.centre[code])
        spread = local.spread[code] + second * (_SIGNAL_SPREAD - local.spread[code])
        store(
            own[_COORDINATE], 0, centre + spread * lanes.logarithm(share / lanes.larger(1.0 - share, 1e-300))
        )
        own[_COORDINATE, 0], own[_SIGNAL, 0], own[_SIGNAL, 1] = state.coordinate[t], signal, tau
    for k, t in enumerate(sites):
        code, own = target.group[t], out[k]
        x, growth = load(own[_COORDINATE], 0), lanes.exp(density.confined(load(own[_COORDINATE], 0)))
        scale = own[_SIGNAL, 1] * (
            local.low[code] + local.span[code] * growth / (1.0 + local.bounded[code] * growth)
        )
        narrowing = 1.0 + scale * scale * local.slab_precision[code]
        proposal = _logistic_density(x, local.centre[code], local.spread[code])
        proposal = proposal + _logistic_density(x, own[_SIGNAL, 0], _SIGNAL_SPREAD)
        store(own[_VARIANCE], 0, scale * scale / narrowing)
        store(own[_SCORE], 0, lanes.logarithm(proposal * lanes.sqrt(narrowing)))
    for k, t in enumerate(sites):
        own, most = out[k], _MOST_REMOVABLE / target.energy[t]
        for lane in range(LANES):
            own[_SCORE, lane] = (
                density.log_prob(local, target.group[t], own[_COORDINATE, lane]) - own[_SCORE, lane]
            )
            if lane and not (own[_VARIANCE, lane] < most and own[_VARIANCE, 0] < most):
                own[_SCORE, lane], own[_VARIANCE, lane] = -np.inf, own[_VARIANCE, 0]


@inline
def _choose(
    own: np.ndarray, held: float, p: float, g: float, shape: float, twice_rate: float, uniform: float
) -> int:
    """Draw a candidate, when M holds the variance ``held``.

    σ⁻² is integrated out under Gamma(shape, rate); with a ``shape`` of 0, ``twice_rate`` is σ² itself.
    """
    change = load(own[_VARIANCE], 0) - held
    left = 1.0 / (1.0 + change * max(p, 0.0))
    fall = change * left * (g * g / twice_rate)
    gain = -shape * lanes.logarithm(lanes.larger(1.0 - fall, 1e-300)) if shape else 0.5 * fall
    score = load(own[_SCORE], 0) + gain
    store(own[_SIGNAL], 0, lanes.exp(score - lanes.largest(score)) * lanes.sqrt(left))
    return lanes.choose(own[_SIGNAL], uniform)


@part
def sweep_all(rng: np.random.Generator, target: Target, state: State, work: gaussian.Factor) -> None:
    """In the n × n form: move every λ, with all of β and σ integrated out."""
    design, width = target.design, len(target.group)
    system, variance, options = rank_one.system(design), np.empty(width), np.empty((PANEL, 4, LANES))
    prior_variances(target, state.coordinate, state.log_tau, variance)
    twice_rate = 2 * target.prior.noise_rate + gaussian.factorise(design, variance, work)[0]
    dense.invert(work.upper, work.inverse)
    dense.multiply(system.matrix, work.inverse, work.inverse, 1.0, False, dense.FULL)
    for i in range(len(system.vector)):
        system.vector[i] = dot(system.matrix[i], design.target)
    shape, sites, uniform = (
        target.prior.noise_shape + design.rows / 2,
        np.empty(PANEL, np.int64),
        np.empty((PANEL, LANES)),
    )
    for start in range(0, width, PANEL):
        count, stop = 0, min(start + PANEL, width)
        for t in range(start, stop):
            sites[count] = t
            count += target.group[t] >= 0
        _fill(rng, uniform)
        _propose(target, state, sites[:count], uniform, options)
        k = 0
        for t in range(start, stop):
            (p, g), growth = rank_one.visit(system, t), 0.0
            if target.group[t] >= 0:
                chosen = _choose(options[k], options[k, _VARIANCE, 0], p, g, shape, twice_rate, uniform[k, 0])
                state.coordinate[t] = options[k, _COORDINATE, chosen]
                growth, k = options[k, _VARIANCE, chosen] - options[k, _VARIANCE, 0], k + 1
                twice_rate -= growth * g * g / (1 + growth * p)
            rank_one.change(system, t, p, g, growth, 0.0)


@part
def sweep_some(rng: np.random.Generator, target: Target, state: State, redraw: bool) -> None:
    """In the s × s form: move one panel, drawn by attention, given σ and the coefficients outside it."""
    design, sites = target.design, _draw_panel(rng, target, state)
    count, side = len(sites), lanes.padded(len(sites))
    panel = Design(dense.zeros(side, side), np.zeros(side), design.total, design.rows, design.wide)
    for t in sites:
        state.beta[t] = 0
    for k, t in enumerate(sites):
        panel.target[k] = design.target[t] - dot(design.matrix[t], state.beta)
        for j, other in enumerate(sites):
            panel.matrix[k, j] = design.matrix[t, other]
    system, variance = rank_one.system(panel), np.zeros(side)
    options, uniform = np.empty((count, 4, LANES)), np.empty((count, LANES))
    for turn in range(_PASSES):
        _fill(rng, uniform)
        _propose(target, state, sites, uniform, options)
        if turn == 0:
            for k in range(count):
                variance[k] = options[k, _VARIANCE, 0]
            rank_one.add_all(system, variance, np.zeros(side))
        for k, t in enumerate(sites):
            p, g = rank_one.visit(system, k)
            chosen = _choose(options[k], variance[k], p, g, 0.0, state.sigma[0] ** 2, uniform[k, 0])
            rank_one.change(system, k, p, g, options[k, _VARIANCE, chosen] - variance[k], 0.0)
            state.coordinate[t], variance[k] = options[k, _COORDINATE, chosen], options[k, _VARIANCE, chosen]
        rank_one.finish(system, count)
    if redraw:
        work, beta = gaussian.workspace(panel), np.empty(side)
        gaussian.factorise(panel, variance, work)
        draw_coefficients(rng, panel, work, state.sigma[0], beta)
        for k, t in enumerate(sites):
            state.beta[t] = beta[k]


@part
def draw_coefficients(
    rng: np.random.Generator, design: Design, work: gaussian.Factor, sigma: float, beta: np.ndarray
) -> None:
    """Draw β from a factorised design."""
    noise = np.empty(len(beta) + len(design.target))
    for k in range(0 if design.wide else len(beta), len(noise)):
        noise[k] = sigma * rng.standard_normal()
    gaussian.draw(design, work, noise, beta)


@part
def _fill(rng: np.random.Generator, uniform: np.ndarray) -> None:
    for k in range(len(uniform)):
        for lane in range(LANES):
            uniform[k, lane] = rng.random()


@part
def _draw_panel(rng: np.random.Generator, target: Target, state: State) -> np.ndarray:
    """The first `PANEL` columns to arrive in a race whose speeds are the attention."""
    sites, times, count = np.empty(PANEL + 1, np.int64), np.empty(PANEL + 1), 0
    for t, code in enumerate(target.group):
        if code >= 0:
            time, k = rng.standard_exponential() / (state.attention[t] + _LEAST_ATTENTION), count
            while k and times[k - 1] > time:
                sites[k], times[k], k = sites[k - 1], times[k - 1], k - 1
            sites[k], times[k], count = t, time, min(count + 1, PANEL)
    return sites[:count]
