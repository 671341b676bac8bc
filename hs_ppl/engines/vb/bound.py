"""The bound with q(β) and q(σ) at their joint optimum, and the closed-form updates of the rest.

Given the prior precisions w_t = E[τ⁻²] E[λ_t⁻²], the best q(β) and q(σ) follow from one Gaussian solve.
What is left is a function of each log l_t and each log E[τ_g⁻²], which together form a *position*.
Equation numbers are those of docs/derivation.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.numerics import dense, gaussian
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import padded
from hs_ppl.numerics.native import inline, inner, part
from hs_ppl.numerics.special import stirling_gap
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE
from hs_ppl.priors.table import Table, evaluate_table

_FLATTEST = 0.1
"""The least curvature that a Newton step for one l_t assumes, where the closed-form update assumes 1."""


class Hierarchy(NamedTuple):
    """The prior, with one entry for each group.

    Attributes
    ----------
    slab_precision
        1 / slab_scale², or 0.
    neutral
        log l of a coefficient about which the data say nothing.
    log_typical_precision, shape
        log(a / b) and a; an infinite a pins τ.
    held
        One flag for all: whether every q(τ) keeps the mean that the position gives it.
    """

    table: Table
    slab_precision: np.ndarray
    neutral: np.ndarray
    log_typical_precision: np.ndarray
    shape: np.ndarray
    held: bool


(
    POSITION,
    GRADIENT,
    PLAIN,
    NEWTON,
    VARIANCE,
    PENALTY,
    MEAN,
    RETAINED,
    EXPLAINED,
    FOLLOW,
    SHARE,
    QUADRATIC,
    SLOPE,
) = range(13)
"""The rows of a *point*, which has an entry for each column of the design and then one for each group.

`PLAIN` is the step of the closed-form updates, which never lowers the bound, and `NEWTON` each coordinate's
inverse curvature if it alone moved. `VARIANCE` is 1 / w_t with any slab, and `PENALTY` q(λ_t)'s term in the
bound. The next three are `gaussian.moments`. `FOLLOW` is how far log l_t follows its group's log E[τ⁻²].
The last three are those of `local_terms`.
"""
SCORE, CURVATURE, _COUNT, _TOTAL, _FIRMNESS = VARIANCE, PENALTY, MEAN, RETAINED, EXPLAINED
"""Those rows for the groups. The score is the derivative in log E[τ⁻²] without τ's prior, and the curvature
minus an estimate of the second derivative when the l_t follow."""


@part
def blank(design: Design, prior: Hierarchy) -> np.ndarray:
    """Room for a point."""
    return dense.zeros(SLOPE + 1, len(design.matrix) + padded(len(prior.shape)))


@inline
def clip(prior: Hierarchy, code: int, log_l: float) -> float:
    """The nearest log l that the prior's table covers."""
    return min(max(log_l, prior.table.lowest[code]), prior.table.highest[code])


@inline
def local_terms(prior: Hierarchy, code: int, log_l: float, log_precision: float) -> tuple[float, ...]:
    """For one l_t: the prior variance, λ's share of its inverse, l E[λ⁻²], the slope and the penalty."""
    log_z, slope, penalty = evaluate_table(prior.table, code, log_l)
    precision, share = np.exp(log_z + log_precision), 1.0
    if prior.slab_precision[code] > 0:
        share = precision / (precision + prior.slab_precision[code])
        penalty += np.log(share) / 2
    return share / precision, share, np.exp(log_l + log_z), slope, penalty


@inner
def evaluate(
    design: Design, group: np.ndarray, prior: Hierarchy, point: np.ndarray, work: gaussian.Factor
) -> tuple[float, float]:
    """One sweep: fill in a point from its position. Returns the bound without `constant`, and E[σ⁻²]."""
    width, position, bound = len(design.matrix), point[POSITION], 0.0
    for code, shape in enumerate(prior.shape):
        if shape < np.inf:
            offset = position[width + code] - prior.log_typical_precision[code]
            bound += shape * (offset - np.expm1(offset))
        else:
            position[width + code] = prior.log_typical_precision[code]
        for row in (CURVATURE, _COUNT, _TOTAL, _FIRMNESS):
            point[row, width + code] = 0
    for t, code in enumerate(group):
        if code >= 0:
            position[t] = clip(prior, code, position[t])
            terms = local_terms(prior, code, position[t], position[width + code])
            point[VARIANCE, t], point[SHARE, t], point[QUADRATIC, t], point[SLOPE, t], point[PENALTY, t] = (
                terms
            )
            bound += point[PENALTY, t]
    residual, log_det = gaussian.factorise(design, point[VARIANCE, :width], work)
    gaussian.moments(design, work, point[MEAN], point[RETAINED], point[EXPLAINED])
    noise_shape = NOISE_SHAPE + design.rows / 2
    noise_precision = noise_shape / (NOISE_RATE + residual / 2)
    _steps(group, prior, point, noise_precision)
    return bound + noise_shape * (np.log(noise_precision) - 1) - log_det / 2, noise_precision  # (V5)


@inner
def _steps(group: np.ndarray, prior: Hierarchy, point: np.ndarray, noise_precision: float) -> None:
    """The derivatives and the updates of every coordinate."""
    width = len(group)
    for t, code in enumerate(group):
        if code < 0:
            continue
        slope, quadratic, log_l = point[SLOPE, t], point[QUADRATIC, t], point[POSITION, t]
        retained = point[SHARE, t] * point[RETAINED, t]
        signal = point[SHARE, t] * noise_precision * point[MEAN, t] ** 2
        size = retained + signal  # w_t E[σ⁻²] E[β_t²], which is 2 l_t E[λ_t⁻²] at a fixed point
        growth = 1 - retained * (retained + 2 * signal) / size  # d log size / d log w_t, by (V6)
        stiffness = max(1 + slope * (1 - growth), _FLATTEST)  # k in (V7)
        step = np.log(size / (2 * quadratic))  # (V4)
        free = log_l < prior.table.highest[code] if step > 0 else log_l > prior.table.lowest[code]
        if free and slope < -1e-12:
            point[PLAIN, t] = step
            point[GRADIENT, t] = slope * (quadratic - size / 2)  # (V7)
            point[NEWTON, t] = 2 / (-slope * (quadratic + size / 2) * stiffness)  # (V8)
            point[FOLLOW, t] = min(max(growth / stiffness, -1.0), 2.0)
        else:
            point[PLAIN, t] = point[GRADIENT, t] = point[NEWTON, t] = point[FOLLOW, t] = 0
        point[_COUNT, width + code] += 1
        point[_TOTAL, width + code] += size
        point[_FIRMNESS, width + code] += size * growth / 2
        point[CURVATURE, width + code] += size * growth * (1 + slope) / stiffness / 2  # (V9)
    for code, shape in enumerate(prior.shape):
        k = width + code
        count, total = point[_COUNT, k], point[_TOTAL, k]
        point[SCORE, k] = (count - total) / 2  # (V9)
        if shape < np.inf and not prior.held:
            pull = shape * np.exp(point[POSITION, k] - prior.log_typical_precision[code])
            point[PLAIN, k] = np.log((shape + count / 2) / (pull + total / 2))  # (V2)
            point[GRADIENT, k] = point[SCORE, k] + shape - pull
            point[NEWTON, k] = 1 / (max(point[_FIRMNESS, k], 0.0) + max(pull, shape))
    for t in range(width):  # l's update assumes the new E[τ⁻²], as in the paper's order.
        if point[NEWTON, t] != 0:
            point[PLAIN, t] += point[PLAIN, width + group[t]]


def constant(rows: np.ndarray, counts: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The terms of (V5) that no position changes, from its n and its groups' sizes."""
    noise = stirling_gap(NOISE_SHAPE + (rows + counts.sum(axis=-1)) / 2)
    noise += NOISE_SHAPE * np.log(NOISE_RATE) - special.gammaln(NOISE_SHAPE)
    finite = np.where(np.isfinite(shape), shape, 1.0)
    scales = np.isfinite(shape) * (stirling_gap(finite + counts / 2) - stirling_gap(finite))
    return noise + scales.sum(axis=-1) - rows / 2 * np.log(2 * np.pi)
