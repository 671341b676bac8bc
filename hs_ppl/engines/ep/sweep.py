"""EP for one regression: sequential updates of Gaussian sites, in compiled loops.

Each coefficient's prior is replaced by a *site* N(μ, σ²d). With M = I + X diag(d) Xᵀ, the data's view of
coefficient t is held in p = xᵀM⁻¹x and g = xᵀM⁻¹(y − Xμ), and changing one site changes M⁻¹ by rank one.
Equation numbers are those of docs/derivation.md.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics.native import native
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

_CENTRED_SWEEPS = 2
_PATIENCE = 5
"""Sweeps without a new smallest disagreement, after which the iteration is given up."""
_WEAKEST_SITE = 1e-5
"""Relative to the cavity's precision. Removing a weaker site would cancel too many digits."""
_SKEW = 0.7
"""3/4 by Laplace's expansion; 0.68 is exact for a gamma prior of shape 1 and no data; see (E6)."""

PRECISION, SHIFT, MEAN, VARIANCE, SHRINKAGE, SCORE, CURVATURE, EXPLAINED = range(8)
"""The rows of `Sites.found`: the cavity, the tilted marginal as `tilt` gives it, and d p."""


class System(NamedTuple):
    """A regression, in the s × s or the n × n form.

    Attributes
    ----------
    columns
        Xᵀ in the n × n form, and an empty array in the other.
    matrix, vector
        With no sites: XᵀX and Xᵀy, or I and y. Sites turn them into XᵀM⁻¹X and g, or M⁻¹ and M⁻¹(y − Xμ).
    energy, group
        Each column's squared length and group code.
    total, rows
        yᵀy and n.
    """

    columns: np.ndarray
    matrix: np.ndarray
    vector: np.ndarray
    energy: np.ndarray
    group: np.ndarray
    total: float
    rows: float


class Hierarchy(NamedTuple):
    """Each group's `Nodes`, and the log(a / b) and a of its τ⁻²; an infinite a pins τ."""

    square: np.ndarray
    weight: np.ndarray
    slab_precision: np.ndarray
    log_typical_precision: np.ndarray
    shape: np.ndarray


class Caution(NamedTuple):
    """How far a site may follow its tilted marginal; see (E3).

    Attributes
    ----------
    floor
        If negative, the least site precision as a share of the cavity's. Otherwise, as a share of the
        centred site's, so that 1 makes every site centred.
    damping
        The share of each step that is taken; below 1 only for centred sites.
    """

    floor: float
    damping: float = 1.0


class Sites(NamedTuple):
    """The state of one regression, which `solve` changes in place.

    Attributes
    ----------
    variance, mean
        Each site's d and μ. A start from nothing has d = 0, and a two-peaked marginal may get d < 0.
    log_precision
        Each group's log τ⁻².
    noise_precision
        σ⁻², as an array of one.
    found
        What the last sweep found of each coefficient; variances are in units of σ².
    """

    variance: np.ndarray
    mean: np.ndarray
    log_precision: np.ndarray
    noise_precision: np.ndarray
    found: np.ndarray

    @classmethod
    def empty(cls, system: System, log_precision: np.ndarray) -> "Sites":
        """A start with every coefficient at zero, and all of the response put down to noise."""
        count = len(system.group)
        noise_precision = np.array([(system.rows + 2 * NOISE_SHAPE) / (system.total + 2 * NOISE_RATE)])
        start = log_precision.astype(float), noise_precision
        return cls(np.zeros(count), np.zeros(count), *start, np.zeros((EXPLAINED + 1, count)))


@native
def exp_below_zero(x: float) -> float:
    """eˣ to ten digits, and at least e⁻⁴⁰⁰. Unlike the C library's, it runs in vector lanes."""
    u = max(x, -400.0) / 1024
    value = 1 / 720 + u * (1 / 5040 + u * (1 / 40320 + u / 362880))
    value = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * value)))))
    for _ in range(10):
        value *= value
    return value


@native
def tilt(
    precision: float,
    shift: float,
    noise_precision: float,
    variance: np.ndarray,
    weight: np.ndarray,
    share: np.ndarray,
) -> tuple[float, float, float, float, float]:
    """A cavity times a mixture of normals, by (E2) and (E4). The arrays are one row of `Nodes.at`.

    Returns the mean; the variance; the precision of the centred normal prior that gives that mean; and the
    first and minus the second derivative of the log normaliser in log τ⁻².
    """
    energy, widest = noise_precision * shift * shift, variance[-1]
    reach = energy / (2 + 2 * precision * widest)
    total = first = second = kept = score = bend = 0.0
    for k in range(len(variance)):
        left = 1 / (1 + precision * variance[k])
        own, retained = variance[k] * left, share[k] * left
        mass = weight[k] * np.sqrt(left) * exp_below_zero(reach * (variance[k] - widest) * left)
        signal = retained * energy * own
        slope = (1 - retained - signal) / 2
        total += mass
        first += mass * own
        second += mass * own * own
        kept += mass * left
        score += mass * slope
        bend += mass * ((retained * (1 - retained) + signal * (1 - 2 * retained)) / 2 - slope * slope)
    average, score = first / total, score / total
    spread = average + energy * max(second / total - average * average, 0.0)
    return shift * average, spread, kept / first, score, bend / total + score * score


@native
def _revise(
    sites: Sites, t: int, p: float, g: float, nodes: np.ndarray, floor: float, damping: float
) -> float:
    """Move site t towards its tilted marginal, and give their disagreement in sds or in log sd."""
    d, centre, rho = sites.variance[t], sites.mean[t], sites.noise_precision[0]
    retained = 1 - d * p
    if floor > 0:
        p, retained = max(p, 1e-300), max(retained, 1e-3 * _WEAKEST_SITE)
    elif not p * retained > 0:
        return np.inf  # Sites of negative precision have left this cavity improper.
    precision, shift = p / retained, (g + p * centre) / retained  # (E1)
    mean, variance, shrinkage, score, curvature = tilt(precision, shift, rho, nodes[0], nodes[1], nodes[2])
    for row, value in enumerate((precision, shift, mean, variance, shrinkage, score, curvature, d * p)):
        sites.found[row, t] = value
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
    sites.variance[t], sites.mean[t] = 1 / wanted, mean + (mean * precision - shift) / wanted
    return error


@native
def sweep(system: System, sites: Sites, nodes: np.ndarray, floor: float, damping: float) -> float:
    """Revise every site in turn, and give the largest disagreement.

    With a ``floor`` of 0 the sites are only put into a system that has none. ``nodes`` has the shape
    (groups, 3, nodes). Rank-one changes are gathered over a panel, and applied as one matrix product.
    """
    columns, matrix, vector = system.columns, system.matrix, system.vector
    side, count, wide = len(vector), len(system.group), len(columns) > 0
    panel, largest = min(max(side // 4, 16), 64), 0.0
    change = np.empty((side, side))
    for start in range(0, count, panel):
        stop = min(start + panel, count)
        directions = np.dot(columns[start:stop], matrix) if wide else matrix[start:stop].copy()
        weighted = np.empty_like(directions)
        for t in range(start, stop):
            own = directions[t - start]
            for earlier in range(t - start):
                overlap = _entry(weighted[earlier], columns, t)
                for k in range(side):
                    own[k] -= overlap * directions[earlier, k]
            p, g = _entry(own, columns, t), _entry(vector, columns, t)
            before, centre = 0.0, 0.0
            if floor != 0:
                before, centre = sites.variance[t], sites.mean[t]
                error = _revise(sites, t, p, g, nodes[system.group[t]], floor, damping)
                if not np.isfinite(error):
                    return np.inf
                largest = max(largest, error)
            growth, move = sites.variance[t] - before, sites.mean[t] - centre
            weight = growth / (1 + growth * p)
            pull = move + weight * (g - p * move)
            for k in range(side):
                vector[k] -= pull * own[k]
                weighted[t - start, k] = weight * own[k]
        np.dot(weighted.T, directions, change)
        for i in range(side):
            for k in range(side):
                matrix[i, k] -= change[i, k]
    return largest


@native
def _entry(vector: np.ndarray, columns: np.ndarray, t: int) -> float:
    """A vector's product with predictor t in the n × n form, which is its entry t in the other."""
    if len(columns) == 0:
        return vector[t]
    total = 0.0
    for k in range(len(vector)):
        total += vector[k] * columns[t, k]
    return total


@native
def _nodes(prior: Hierarchy, log_precision: np.ndarray) -> np.ndarray:
    """`Nodes.at`, stacked for `sweep`."""
    nodes = np.empty((len(prior.square), 3, prior.square.shape[1]))
    for code in range(len(nodes)):
        scale = np.exp(-log_precision[code])
        for k in range(nodes.shape[2]):
            variance = prior.square[code, k] * scale
            share = 1 / (1 + variance * prior.slab_precision[code, 0])
            nodes[code, 0, k] = variance * share
            nodes[code, 1, k] = prior.weight[code, k] * np.sqrt(share)
            nodes[code, 2, k] = share
    return nodes


@native
def _scale_steps(system: System, target: np.ndarray, prior: Hierarchy, sites: Sites) -> np.ndarray:
    """Newton steps in each random log τ⁻² by (E6), and last the step in log σ⁻² by (E5)."""
    steps, score, curvature = np.zeros((3, len(prior.shape) + 1))
    for t in range(len(system.group)):
        score[system.group[t]] += sites.found[SCORE, t]
        curvature[system.group[t]] += sites.found[CURVATURE, t]
    for code, shape in enumerate(prior.shape):
        if shape < np.inf:
            pull = shape * np.exp(sites.log_precision[code] - prior.log_typical_precision[code])
            information = max(curvature[code], 0.0)
            slope = score[code] + shape - pull - _SKEW * min(shape, 1.0) * pull / (information + pull)
            steps[code] = slope / (information + max(pull, shape / 3))
    misfit = 0.0 if len(system.columns) else system.total
    for k in range(len(target)):
        residual = system.vector[k]
        misfit += target[k] * (
            residual if len(system.columns) else -sites.mean[k] - sites.variance[k] * residual
        )
    wanted = (system.rows + 2 * NOISE_SHAPE) / (max(misfit, 0.0) + 2 * NOISE_RATE)
    steps[-1] = np.log(wanted / sites.noise_precision[0])
    return steps


@native
def solve(
    system: System, prior: Hierarchy, sites: Sites, caution: Caution, tolerance: float, most: int
) -> tuple[float, int, bool]:
    """Sweep until the disagreement is below the tolerance. ``system`` comes without sites and gains them.

    Returns the last disagreement, the number of sweeps, and whether it broke down or stopped falling.
    """
    target, centred = system.vector.copy(), _CENTRED_SWEEPS if caution.floor < 1 else 0
    if sites.variance[0] != 0:
        sweep(system, sites, _nodes(prior, sites.log_precision), 0.0, 1.0)
        centred = 0
    best, waited, count = np.inf, 0, 0
    while True:
        count += 1
        floor = 1.0 if count <= centred else caution.floor
        error = sweep(system, sites, _nodes(prior, sites.log_precision), floor, caution.damping)
        steps = _scale_steps(system, target, prior, sites)
        for step in steps:
            error = max(error, abs(step))
        error = max(error, 2 * abs(steps[-1]))
        # While σ is still falling by large factors, the disagreement need not.
        waited = 0 if error < max(0.9 * best, 0.02) or steps[-1] > 1 else waited + 1
        failed = waited > _PATIENCE or not error < 2 * max(best, 1.0)
        if failed or count == most or (error < tolerance and count > centred):
            return error, count, failed
        best = min(best, error) if count > centred else np.inf
        for code in range(len(prior.shape)):
            sites.log_precision[code] += caution.damping * min(max(steps[code], -1.0), 1.0)
        sites.noise_precision[0] *= np.exp(caution.damping * min(max(steps[-1], -2.0), 2.0))
