"""Raising the bound of a block's regressions at fixed hyperparameters, in native code.

The closed-form updates converge slowly, so they are extrapolated by limited-memory BFGS. A step that
would lower the bound is not taken: it is shortened, and then replaced by the closed-form update itself.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.vb import bound
from hs_ppl.engines.vb.bound import GRADIENT, NEWTON, POSITION, Hierarchy
from hs_ppl.engines.vb.escape import best_switch
from hs_ppl.numerics import dense, gaussian
from hs_ppl.numerics.design import Design, Designs, pick
from hs_ppl.numerics.lanes import add_multiple, dot, set_multiple
from hs_ppl.numerics.native import inner, native, part
from hs_ppl.priors.scales import NOISE_SHAPE

_TRACED_SWEEPS = 128
_MEMORY = 6
_LONGEST_STEP = 2.0
_KEPT = (POSITION, bound.FOLLOW, bound.VARIANCE, bound.MEAN, bound.RETAINED)
_KEPT_OF_GROUPS = (POSITION, bound.SCORE, bound.CURVATURE)


class Optima(NamedTuple):
    """Where a block's regressions stand. Each field's first axis is over them.

    Attributes
    ----------
    columns
        (slots, 5, width): log l, and a point's `FOLLOW`, `VARIANCE`, `MEAN` and `RETAINED`.
    groups
        (slots, 3, groups): log E[τ⁻²], the score and the curvature.
    bound
        Without the terms in `constant`.
    terms
        (slots, 2, samples): the Gaussian terms of a likelihood that is not conjugate; else no samples.
    """

    columns: np.ndarray
    groups: np.ndarray
    bound: np.ndarray
    noise_precision: np.ndarray
    done: np.ndarray
    sweeps: np.ndarray
    terms: np.ndarray


def run(
    designs: Designs,
    group: np.ndarray,
    prior: Hierarchy,
    start: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    most: int,
) -> tuple[Optima, np.ndarray]:
    """Climb from each log l and log E[τ⁻²]; also give the summed bound after each of the first sweeps."""
    slots, trace = len(group), np.zeros(_TRACED_SWEEPS)
    found = Optima(
        np.zeros((slots, len(_KEPT), group.shape[1])),
        np.zeros((slots, len(_KEPT_OF_GROUPS), len(prior.shape))),
        np.zeros(slots),
        np.zeros(slots),
        np.zeros(slots, bool),
        np.zeros(slots, np.int64),
        terms=np.zeros((slots, 2, 0)),
    )
    found.columns[:, 0], found.groups[:, 0] = start
    _run(designs, group, prior, found, trace, float(tolerance), int(most))
    return found, trace[: found.sweeps.max()]


@native
def _run(
    designs: Designs,
    group: np.ndarray,
    prior: Hierarchy,
    found: Optima,
    trace: np.ndarray,
    tolerance: float,
    most: int,
) -> None:
    for slot in range(len(group)):
        design = pick(designs, slot)
        point, width = bound.blank(design, prior), len(design.matrix)
        for t in range(width):
            point[POSITION, t] = found.columns[slot, 0, t]
        for code in range(len(prior.shape)):
            point[POSITION, width + code] = found.groups[slot, 0, code]
        point, found.bound[slot], found.noise_precision[slot], found.done[slot], found.sweeps[slot] = _climb(
            design, group[slot, :width], prior, point, trace, tolerance, most
        )
        for k, row in enumerate(_KEPT):
            for t in range(width):
                found.columns[slot, k, t] = point[row, t]
        for k, row in enumerate(_KEPT_OF_GROUPS):
            for code in range(len(prior.shape)):
                found.groups[slot, k, code] = point[row, width + code]


@part
def _climb(
    design: Design,
    group: np.ndarray,
    prior: Hierarchy,
    trial: np.ndarray,
    trace: np.ndarray,
    tolerance: float,
    most: int,
) -> tuple[np.ndarray, float, float, bool, int]:
    """From ``trial``'s position: the best point, its bound and E[σ⁻²], whether it is done, the sweeps."""
    work, point = gaussian.workspace(design), bound.blank(design, prior)
    # Rings of the latest steps and of the falls in gradient over them, with a spare row for the next.
    moves, changes = dense.zeros(_MEMORY + 1, point.shape[1]), dense.zeros(_MEMORY + 1, point.shape[1])
    scratch = np.empty((2, _MEMORY + 1))
    best, noise_precision, remembered, failures, sweeps, switching, done = -np.inf, 0.0, 0, 0, 0, True, False
    while sweeps < most and not done:
        value, precision = bound.evaluate(design, group, prior, trial, work)
        failures = 0 if value >= best else failures + 1
        if failures == 0:
            move, change = moves[remembered % len(moves)], changes[remembered % len(moves)]
            for k in range(len(move)):
                move[k] = trial[POSITION, k] - point[POSITION, k]
                change[k] = point[GRADIENT, k] - trial[GRADIENT, k]
            # A switch says nothing about curvature.
            remembered = 0 if switching else remembered + (dot(move, change) > 0)
            point, trial, best, noise_precision = trial, point, value, precision
        elif failures > 1:
            remembered = 0

        proposal = trial[POSITION]
        longest = _direction(point, moves, changes, remembered, scratch, proposal)
        expected, switching = dot(point[GRADIENT], proposal) / 2, False
        share = _LONGEST_STEP / max(longest, _LONGEST_STEP) / (4 if failures else 1)
        set_multiple(
            proposal, 1.0 if failures > 1 else share, point[bound.PLAIN] if failures > 1 else proposal
        )
        add_multiple(proposal, 1.0, point[POSITION])
        if failures == 0:
            column, log_l, gain = best_switch(group, prior, point, NOISE_SHAPE + design.rows / 2, precision)
            switching = gain > max(expected / 4, tolerance)
            if switching:
                set_multiple(proposal, 1.0, point[POSITION])
                proposal[column] = log_l
        # When even the closed-form update is refused, the bound is flat to within rounding.
        done = failures > 2 or (not switching and expected < tolerance)
        if sweeps < len(trace):
            trace[sweeps] += best
        sweeps += 1
    for later in range(sweeps, len(trace)):
        trace[later] += best
    return point, best, noise_precision, done, sweeps


@inner
def _direction(
    point: np.ndarray,
    moves: np.ndarray,
    changes: np.ndarray,
    remembered: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> float:
    """The two-loop recursion, around the inverse curvature of each coordinate alone; returns max |out|."""
    oldest, products, weights = max(remembered - _MEMORY, 0), scratch[0], scratch[1]
    set_multiple(out, 1.0, point[GRADIENT])
    for age in range(remembered - 1, oldest - 1, -1):
        k = age % len(moves)
        products[k] = dot(moves[k], changes[k])
        weights[k] = dot(moves[k], out) / products[k]
        add_multiple(out, -weights[k], changes[k])
    for t in range(len(out)):
        out[t] *= point[NEWTON, t]
    for age in range(oldest, remembered):
        k = age % len(moves)
        add_multiple(out, weights[k] - dot(changes[k], out) / products[k], moves[k])
    longest = 0.0
    for t in range(len(out)):
        out[t] = out[t] if point[NEWTON, t] > 0 else 0.0
        longest = max(longest, abs(out[t]))
    return longest
