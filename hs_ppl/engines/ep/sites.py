"""EP's update of one Gaussian site N(μ, σ²d), which stands for one coefficient's prior.

Equation numbers are those of docs/derivation.md.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics import lanes
from hs_ppl.numerics.lanes import LANES, load
from hs_ppl.numerics.native import inline

_WEAKEST_SITE = 1e-5
"""Relative to the cavity's precision. Removing a weaker site would cancel too many digits."""

PRECISION, SHIFT, MEAN, VARIANCE, SHRINKAGE, SCORE, CURVATURE, EXPLAINED, SITE_VARIANCE, SITE_MEAN = range(10)
"""The rows of `Sites.table`: what the last sweep found of the cavity, the tilted marginal as `tilt` gives it,
and d p; then d and μ. Variances are in units of σ². A start from nothing has d = 0, and a two-peaked marginal
may get d < 0."""
PRIVATE = SITE_MEAN + 1
"""The last row is data: the squared length that a sketch leaves out of the column, or 0."""
ROWS = PRIVATE + 1


class Sites(NamedTuple):
    """The state of one regression, which EP changes in place.

    Attributes
    ----------
    table, group
        A column and a group code for each site, in the order of their visits.
    log_precision
        Each group's log τ⁻², and then log σ⁻².
    """

    table: np.ndarray
    group: np.ndarray
    log_precision: np.ndarray


@inline
def as_sketched(table: np.ndarray, t: int) -> tuple[float, float]:
    """d and μ of site t times its column's private part of the likelihood."""
    kept = 1 / (1 + table[PRIVATE, t] * table[SITE_VARIANCE, t])
    return kept * table[SITE_VARIANCE, t], kept * table[SITE_MEAN, t]


@inline
def tilt(precision: float, shift: float, noise_precision: float, nodes: np.ndarray) -> tuple[float, ...]:
    """A cavity times a mixture of normals, by (E2) and (E4). ``nodes`` stacks one group's `Nodes.at`.

    Returns the mean; the variance; the precision of the centred normal prior that gives that mean; and the
    first and minus the second derivative of the log normaliser in log τ⁻².
    """
    energy, widest = noise_precision * shift * shift, nodes[0, -1]
    reach = energy / (2 + 2 * precision * widest)
    total = first = second = kept = score = bend = lanes.fill(0.0)
    for k in range(0, nodes.shape[1], LANES):
        variance = load(nodes[0], k)
        left = 1.0 / (1.0 + precision * variance)
        own, retained = variance * left, load(nodes[2], k) * left
        mass = load(nodes[1], k) * lanes.sqrt(left) * lanes.exp(reach * (variance - widest) * left)
        signal = retained * energy * own
        slope = 0.5 * (1.0 - retained - signal)
        total, kept, score = total + mass, kept + mass * left, score + mass * slope
        first, second = first + mass * own, second + mass * own * own
        bend = bend + mass * (
            0.5 * (retained * (1.0 - retained) + signal * (1.0 - 2.0 * retained)) - slope * slope
        )
    share = 1 / lanes.total(total)
    average, mean_slope = lanes.total(first) * share, lanes.total(score) * share
    spread = average + energy * max(lanes.total(second) * share - average * average, 0.0)
    shrinkage = lanes.total(kept) / lanes.total(first)
    return shift * average, spread, shrinkage, mean_slope, lanes.total(bend) * share + mean_slope**2


@inline
def revise(
    table: np.ndarray, t: int, p: float, g: float, rho: float, nodes: np.ndarray, floor: float, damping: float
) -> float:
    """Move site t towards its tilted marginal, and give their disagreement in sds or in log sd.

    ``p`` and ``g`` are those of `rank_one`, ``rho`` is σ⁻², and the last two are a row of `CAUTIONS`.
    """
    d, centre = table[SITE_VARIANCE, t], table[SITE_MEAN, t]
    retained = 1 - d * p
    if floor > 0:
        p, retained = max(p, 1e-300), max(retained, 1e-3 * _WEAKEST_SITE)
    elif not p * retained > 0:
        return np.inf  # Sites of negative precision have left this cavity improper.
    precision, shift = p / retained, (g + p * centre) / retained  # (E1)
    mean, variance, shrinkage, score, curvature = tilt(precision, shift, rho, nodes)
    table[PRECISION, t], table[SHIFT, t], table[MEAN, t], table[VARIANCE, t] = (
        precision,
        shift,
        mean,
        variance,
    )
    table[SHRINKAGE, t], table[SCORE, t], table[CURVATURE, t], table[EXPLAINED, t] = (
        shrinkage,
        score,
        curvature,
        d * p,
    )
    least = floor * (precision if floor < 0 else shrinkage)
    wanted = shrinkage if floor == 1 else max(1 / variance - precision, least)  # (E3)
    if abs(wanted) < _WEAKEST_SITE * precision:
        wanted = _WEAKEST_SITE * precision
    drift, error = mean - centre - d * g, 1.0
    if d != 0:
        widening = -np.log((precision + wanted) * d * retained)
        error = max(abs(widening) / 2, abs(drift) * np.sqrt(rho / variance))
        if damping < 1:
            wanted = wanted**damping * d ** (damping - 1)
            mean = shift / (precision + wanted)
    table[SITE_VARIANCE, t], table[SITE_MEAN, t] = 1 / wanted, mean + (mean * precision - shift) / wanted
    return error
