"""EP for one regression: sweeps over its sites, between steps in σ and in each random τ.

Equation numbers are those of docs/derivation.md.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.ep.sites import (
    CURVATURE,
    PRIVATE,
    SCORE,
    SITE_MEAN,
    SITE_VARIANCE,
    Sites,
    as_sketched,
    revise,
)
from hs_ppl.numerics import dense, rank_one
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import dot, padded, set_multiple
from hs_ppl.numerics.native import inner, native, part, variable
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

CAUTIONS = np.array([(-0.8, 1), (-0.25, 1), (0.15, 1), (0.5, 1), (1, 1), (1, 0.4)])
"""A floor and a damping (E3), from the most accurate to the most stable; where one fails, EP tries the next.

A negative floor is the least site precision as a share of the cavity's. A positive one is a share of the
centred site's, so that 1 makes every site centred. The damping is the share of each step that is taken.
"""
GOING, SETTLED, FAILED = map(variable, range(3))
_ZERO = variable(0)
_CENTRED_SWEEPS = 2
_PATIENCE = 5
"""Sweeps without a new smallest disagreement, after which the iteration is given up."""
_SKEW = 0.7
"""3/4 by Laplace's expansion; 0.68 is exact for a gamma prior of shape 1 and no data; see (E6)."""


class Hierarchy(NamedTuple):
    """Each group's `Nodes`, and the log(a / b) and a of its τ⁻²; an infinite a pins τ."""

    square: np.ndarray
    weight: np.ndarray
    slab_precision: np.ndarray
    log_typical_precision: np.ndarray
    shape: np.ndarray


class Course(NamedTuple):
    """How an iteration is going.

    Attributes
    ----------
    error, best, waited
        The last disagreement, the smallest, and the sweeps since that.
    centred
        The first so many sweeps make centred sites.
    """

    status: int
    sweeps: int
    error: float
    best: float
    waited: int
    centred: int


@inner
def begin(sites: Sites, prior: Hierarchy, level: int, total: float, rows: float) -> Course:
    """Sites that are all zero start from nothing, with all of the response put down to noise."""
    fresh = sites.table[SITE_VARIANCE, 0] == 0
    if fresh:
        for code in range(len(prior.shape)):
            sites.log_precision[code] = prior.log_typical_precision[code]
        sites.log_precision[-1] = np.log((rows + 2 * NOISE_SHAPE) / (total + 2 * NOISE_RATE))
    return Course(
        GOING,
        _ZERO,
        np.inf,
        np.inf,
        _ZERO,
        _CENTRED_SWEEPS * (fresh and CAUTIONS[level, 0] < 1),
    )


@inner
def floor_of(course: Course, level: int) -> float:
    """The floor of the next sweep."""
    return 1.0 if course.sweeps < course.centred else CAUTIONS[level, 0]


@part
def nodes_at(prior: Hierarchy, log_precision: np.ndarray) -> np.ndarray:
    """`Nodes.at`, in the shape (groups, 3, nodes)."""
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


@inner
def sweep(system: rank_one.System, sites: Sites, nodes: np.ndarray, floor: float, damping: float) -> float:
    """Revise every site in turn, and give the largest disagreement."""
    table, rho, largest = sites.table, np.exp(sites.log_precision[-1]), 0.0
    for t, code in enumerate(sites.group):
        p, g = rank_one.visit(system, t)
        variance, mean = as_sketched(table, t)
        whole_p, whole_g = p, g
        if table[PRIVATE, t] > 0:
            kept = 1 / (1 + table[PRIVATE, t] * table[SITE_VARIANCE, t])  # (S2)
            whole_p, whole_g = kept * (table[PRIVATE, t] + kept * p), kept * g - table[PRIVATE, t] * mean
        error = revise(table, t, whole_p, whole_g, rho, nodes[code], floor, damping)
        if not error < np.inf:
            return np.inf
        largest = max(largest, error)
        new_variance, new_mean = as_sketched(table, t)
        rank_one.change(system, t, p, g, new_variance - variance, new_mean - mean)
    rank_one.finish(system, len(sites.group))
    return largest


@part
def proceed(
    course: Course,
    sites: Sites,
    prior: Hierarchy,
    level: int,
    found: tuple[float, float, float],
    goal: tuple[float, int],
) -> Course:
    """After a sweep, decide whether to go on, and if so step each random τ by (E6) and σ by (E5).

    ``found`` is the sweep's disagreement, yᵀ(y − X mean) and n; ``goal`` the tolerance and the most sweeps.
    """
    (error, misfit, rows), sums = found, np.zeros((3, len(sites.log_precision)))
    steps, score, curvature = sums[0], sums[1], sums[2]
    for t, code in enumerate(sites.group):
        score[code] += sites.table[SCORE, t]
        curvature[code] += sites.table[CURVATURE, t]
    for code, shape in enumerate(prior.shape):
        if shape < np.inf:
            pull = shape * np.exp(sites.log_precision[code] - prior.log_typical_precision[code])
            information = max(curvature[code], 0.0)
            slope = score[code] + shape - pull - _SKEW * min(shape, 1.0) * pull / (information + pull)
            steps[code] = slope / (information + max(pull, shape / 3))
            error = max(error, abs(steps[code]))
    rise = np.log((rows + 2 * NOISE_SHAPE) / (max(misfit, 0.0) + 2 * NOISE_RATE)) - sites.log_precision[-1]
    error, sweeps, status = max(error, 2 * abs(rise)), course.sweeps + 1, GOING
    # While σ is still falling by large factors, the disagreement need not.
    waited = 0 if error < max(0.9 * course.best, 0.02) or rise > 1 else course.waited + 1
    if waited > _PATIENCE or not error < 2 * max(course.best, 1.0):
        status = FAILED
    elif sweeps == goal[1] or (error < goal[0] and sweeps > course.centred):
        status = SETTLED
    else:
        for code in range(len(prior.shape)):
            sites.log_precision[code] += CAUTIONS[level, 1] * min(max(steps[code], -1.0), 1.0)
        sites.log_precision[-1] += CAUTIONS[level, 1] * min(max(rise, -2.0), 2.0)
    best = min(course.best, error) if sweeps > course.centred else np.inf
    return Course(status, sweeps, error, best, waited, course.centred)


@part
def solve(design: Design, sites: Sites, prior: Hierarchy, level: int, goal: tuple[float, int]) -> Course:
    """Sweep at one level of caution. The design's columns are in the order of the sites."""
    system, table, count = rank_one.system(design), sites.table, len(sites.group)
    course = begin(sites, prior, level, design.total, design.rows)
    if table[SITE_VARIANCE, 0] != 0:
        held = np.empty((2, count))
        for t in range(count):
            held[0, t], held[1, t] = as_sketched(table, t)
        rank_one.add_all(system, held[0], held[1])
    while course.status == GOING:
        nodes = nodes_at(prior, sites.log_precision)
        error = sweep(system, sites, nodes, floor_of(course, level), CAUTIONS[level, 1])
        misfit = dot(design.target, system.vector) if design.wide else design.total
        for t in range(0 if design.wide else count):
            misfit -= design.target[t] * (table[SITE_MEAN, t] + table[SITE_VARIANCE, t] * system.vector[t])
        course = proceed(course, sites, prior, level, (error, misfit, design.rows), goal)
    return course


@native
def reorder(design: Design, order: np.ndarray) -> Design:
    """The design of these columns in this order, in the same form."""
    width = padded(len(order))
    side = len(design.target) if design.wide else width
    matrix, target = dense.zeros(width, side), design.target if design.wide else np.zeros(width)
    for t, column in enumerate(order):
        if design.wide:
            set_multiple(matrix[t], 1.0, design.matrix[column])
        else:
            target[t] = design.target[column]
            for k, other in enumerate(order):
                matrix[t, k] = design.matrix[column, other]
    return Design(matrix, target, design.total, design.rows, design.wide)
