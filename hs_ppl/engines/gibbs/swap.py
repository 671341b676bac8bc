"""A move that hands a signal to a correlated predictor, by exchanging their β and τλ."""

import numpy as np

from hs_ppl.engines.gibbs import density
from hs_ppl.engines.gibbs.state import State, Target, accepts
from hs_ppl.numerics import dense, lanes
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, dot, load, set_multiple, store
from hs_ppl.numerics.native import inner, part


@inner
def fitted(design: Design, beta: np.ndarray, out: np.ndarray) -> None:
    """Write Xβ, or in the s × s form XᵀXβ."""
    lanes.clear(out)
    for t in range(len(beta)):
        add_multiple(out, beta[t], design.matrix[t])


@part
def swap(rng: np.random.Generator, target: Target, state: State, count: int) -> None:
    """Try so many exchanges.

    A coefficient is picked in proportion to β², and its partner in proportion to the likelihood after
    the exchange. The picked value keeps its size, so the reverse move picks it with the same probability.
    """
    design, beta, room = target.design, state.beta, dense.zeros(4, len(state.beta))
    score, row, other_row, mass = room[0], room[1], room[2], room[3]
    residual = np.empty(len(design.target))
    fitted(design, beta, residual)
    add_multiple(residual, -1.0, design.target)
    for t in range(len(beta)):
        score[t] = -dot(residual, design.matrix[t]) if design.wide else -residual[t]  # Xᵀ(y − Xβ)
    for _ in range(count):
        for t in range(len(beta)):
            mass[t] = beta[t] ** 2
        t = lanes.choose(mass, rng.random())
        _products(design, t, row)
        forth = _weigh(target, state, score, t, row, mass)
        u = lanes.choose(mass, rng.random())
        if u == t or min(target.group[t], target.group[u]) < 0:
            continue
        sign, gain = -1.0 if row[u] < 0 else 1.0, np.log(mass[u]) + forth[1]
        here, there = sign * beta[u] - beta[t], sign * beta[t] - beta[u]
        first, second, log_ratio = _exchange_scales(target, state, t, u)
        before = beta[t], beta[u]
        beta[t], beta[u] = sign * before[1], sign * before[0]
        _products(design, u, other_row)
        add_multiple(score, -here, row)
        add_multiple(score, -there, other_row)
        back = _weigh(target, state, score, u, other_row, mass)
        if accepts(log_ratio + forth[0] - back[0] - gain, rng.random()):
            state.coordinate[t], state.coordinate[u] = first, second
        else:
            beta[t], beta[u] = before
            add_multiple(score, here, row)
            add_multiple(score, there, other_row)


@inner
def _products(design: Design, t: int, row: np.ndarray) -> None:
    """Write a row of XᵀX."""
    if not design.wide:
        set_multiple(row, 1.0, design.matrix[t])
    for u in range(len(row) if design.wide else 0):
        row[u] = dot(design.matrix[t], design.matrix[u])


@inner
def _weigh(
    target: Target, state: State, score: np.ndarray, t: int, row: np.ndarray, mass: np.ndarray
) -> tuple[float, float]:
    """Write each partner's likelihood ratio over the largest. Returns the logs of their sum and of that."""
    beta, top, total = state.beta, lanes.fill(-np.inf), lanes.fill(0.0)
    for u in range(0, len(beta), LANES):
        sign = 1.0 - 2.0 * lanes.exceeds(0.0, load(row, u))
        here, there = sign * load(beta, u) - beta[t], sign * beta[t] - load(beta, u)
        curvature = here * (here * target.energy[t] + 2.0 * there * load(row, u))
        curvature = curvature + there * there * load(target.energy, u)
        gain = (here * score[t] + there * load(score, u) - 0.5 * curvature) * state.sigma[0] ** -2
        store(mass, u, gain - 1e300 * (1.0 - lanes.exceeds(load(target.energy, u), 0.0)))
        top = lanes.larger(top, load(mass, u))
    highest = lanes.largest(top)
    for u in range(0, len(beta), LANES):
        store(mass, u, lanes.exp(load(mass, u) - highest))
        total = total + load(mass, u)
    return np.log(lanes.total(total)) + highest, highest


@inner
def _exchange_scales(target: Target, state: State, t: int, u: int) -> tuple[float, float, float]:
    """The coordinates that exchange the pair's τλ, and the log ratio of prior densities."""
    prior, local, one, other = target.prior, target.prior.local, target.group[t], target.group[u]
    if one == other:
        return state.coordinate[u], state.coordinate[t], 0.0
    if not (density.is_logarithmic(local, one) and density.is_logarithmic(local, other)):
        return 0.0, 0.0, -np.inf
    gap = np.log(prior.tau[other] / prior.tau[one]) + state.log_tau[other] - state.log_tau[one]
    first, second = state.coordinate[u] + gap, state.coordinate[t] - gap
    log_ratio = density.log_prob(local, one, first) - density.log_prob(local, one, state.coordinate[t])
    log_ratio += density.log_prob(local, other, second) - density.log_prob(local, other, state.coordinate[u])
    rise = (state.beta[u] ** 2 - state.beta[t] ** 2) / (2 * state.sigma[0] ** 2)
    return first, second, log_ratio - (local.slab_precision[one] - local.slab_precision[other]) * rise
