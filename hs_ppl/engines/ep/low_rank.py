"""EP for a gene of a large network, from one decomposition that all the genes share.

Most sites have nearly the same variance. They are given one common variance d₀ and keep their own means, so
that M is diagonal in the data's singular vectors but for the few *active* sites, which are exact. A site
becomes active when the common variance would make its marginal variance wrong by more than `_ALLOWED`, and a
gene that needs too many is left to the exact sweep. docs/derivation.md has the algebra, as (N1) and (N2).
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.ep import sweep
from hs_ppl.engines.ep.iterates import Iterates, record
from hs_ppl.engines.ep.sites import PRECISION, ROWS, SHIFT, SITE_MEAN, SITE_VARIANCE, VARIANCE, Sites, revise
from hs_ppl.numerics import dense, rank_one
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, clear, dot, load, padded, store
from hs_ppl.numerics.native import inline, native, part, variable

_NARROW = variable(False)
_ALLOWED = 0.2
_FIRST_ACTIVE = 31
_TOLERANCE = 0.03
"""A finer one is lost in the error of the common variance."""
_DRIFT = 0.1
"""The common variance follows the mean of the sites' own once they differ by this share."""
_SMALLEST_SIDE = 64
"""Up to so many samples the exact sweep costs no more."""


class Basis(NamedTuple):
    """A network's padded Xᵀ with the samples turned to the singular vectors; and the eigenvalues of XXᵀ."""

    columns: np.ndarray
    spectrum: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Basis | None":
        """From the (n, p) working data; None if the exact sweep is as quick."""
        rows, genes = matrix.shape
        if min(rows, genes) <= _SMALLEST_SIDE:
            return None
        spectrum, vectors = np.linalg.eigh(matrix @ matrix.T if rows < genes else matrix.T @ matrix)
        spectrum = np.maximum(spectrum, 0)
        columns = matrix.T @ vectors if rows < genes else vectors * np.sqrt(spectrum)
        return cls(*(np.pad(own, [(0, padded(k) - k) for k in own.shape]) for own in (columns, spectrum)))

    def strengths(self, genes: np.ndarray) -> np.ndarray:
        """Each column's squared correlation with these, up to a factor."""
        energy = np.einsum("ij,ij->i", self.columns, self.columns)
        return (self.columns[genes] @ self.columns.T) ** 2 / np.maximum(energy, 1e-300)


class _Split(NamedTuple):
    """The sites split into active and common ones.

    Attributes
    ----------
    active, place
        The active sites, and each site's place among them or −1. The gene's own column, whose variance is 0,
        takes the place after theirs.
    common, weight, diagonal
        d₀; the diagonal of M₀⁻¹, where M₀ = I + d₀XXᵀ; and each column's xᵀM₀⁻¹x.
    products
        Each column's xᵀM₀⁻¹x′ with the active columns x′.
    """

    active: np.ndarray
    place: np.ndarray
    common: float
    weight: np.ndarray
    diagonal: np.ndarray
    products: np.ndarray


@native
def solve(
    basis: Basis,
    responses: np.ndarray,
    rows: float,
    own: Iterates,
    prior: sweep.Hierarchy,
    goal: tuple[float, int],
) -> np.ndarray:
    """As `iterates.solve`, given each slot's turned response. Marks the slots that need the exact sweep."""
    left, goal = np.zeros(len(responses), np.bool_), (max(goal[0], _TOLERANCE), goal[1])
    for slot in range(len(left)):
        count, y = own.size[slot], responses[slot]
        sites, order = (
            Sites(own.table[slot], own.group[slot, :count], own.log_precision[slot]),
            own.order[slot],
        )
        course = _solve(basis, y, rows, order, sites, prior, own.level[slot], goal)
        while record(own, slot, course):
            course = _solve(basis, y, rows, order, sites, prior, own.level[slot], goal)
        left[slot] = course.status == sweep.GOING
        if left[slot] and course.sweeps:
            clear(own.table[slot].reshape(-1))
    return left


@part
def _solve(
    basis: Basis,
    y: np.ndarray,
    rows: float,
    order: np.ndarray,
    sites: Sites,
    prior: sweep.Hierarchy,
    level: int,
    goal: tuple[float, int],
) -> sweep.Course:
    """As `sweep.solve`. The gene's own column follows the sites in ``order``."""
    course, count = sweep.begin(sites, prior, level, dot(y, y), rows), len(sites.group)
    split = _Split(np.zeros(0, np.int64), np.zeros(count, np.int64), -1.0, y, y, dense.zeros(0, 0))
    while course.status == sweep.GOING:
        nodes, floor = sweep.nodes_at(prior, sites.log_precision), sweep.floor_of(course, level)
        active, common = _choose(sites, split, course.sweeps < 3)
        if len(active) > min(count / 2, 1.2 * len(y)):
            # Sites of negative precision make many active as they break down, so first try more caution.
            status = sweep.FAILED if sweep.CAUTIONS[level, 0] < 0 else sweep.GOING
            return sweep.Course(
                status, course.sweeps, course.error, course.best, course.waited, course.centred
            )
        split = _resplit(basis, order, split, active, common)
        error, misfit = _sweep(basis, y, order, sites, split, nodes, floor, sweep.CAUTIONS[level, 1])
        course = sweep.proceed(course, sites, prior, level, (error, misfit, rows), goal)
    return course


@inline
def _misfit(table: np.ndarray, t: int, common: float) -> float:
    """The share by which the common variance would change a site's marginal variance."""
    own, precision = table[SITE_VARIANCE, t], table[PRECISION, t]
    return abs((own - common) * precision / (1 + own * precision))


@part
def _choose(sites: Sites, split: _Split, early: bool) -> tuple[np.ndarray, float]:
    """The active sites and the common variance for the next sweep. Sites stay active unless it is early."""
    table, count = sites.table, len(sites.group)
    active, fresh = np.empty(count, np.int64), table[SITE_VARIANCE, 0] == 0
    common, size = split.common, 0
    if not (fresh or common > 0):
        common = 1.0
        for t in range(count):
            common *= abs(table[SITE_VARIANCE, t]) ** (1 / count)
    for _ in range(1 if fresh or split.common > 0 else 2):
        size, total, weights = 0, 0.0, 1e-300
        for t in range(count):
            stays = not early and split.place[t] >= 0
            if t < _FIRST_ACTIVE if fresh else stays or _misfit(table, t, common) > _ALLOWED:
                active[size] = t
                size += 1
            else:
                weight = table[PRECISION, t] / (1 + table[SITE_VARIANCE, t] * table[PRECISION, t])
                total, weights = total + weight * table[SITE_VARIANCE, t], weights + weight
        if not abs(total / weights - common) < _DRIFT * common:
            common = total / weights
    return active[:size], common


@part
def _resplit(basis: Basis, order: np.ndarray, old: _Split, active: np.ndarray, common: float) -> _Split:
    """The new split, with whatever still holds taken from the old."""
    columns, count, size = basis.columns, len(old.place), len(active)
    same, weight, diagonal = common == old.common, old.weight, old.diagonal
    if same and size == len(old.active) and (active == old.active).all():
        return old
    if not same:
        weight, diagonal, scaled = np.empty(len(weight)), np.empty(len(columns)), np.empty(len(weight))
        for i in range(len(weight)):
            weight[i] = 1 / (1 + common * basis.spectrum[i])
        for j in range(len(columns)):
            for i in range(0, len(weight), LANES):
                store(scaled, i, load(weight, i) * load(columns[j], i))
            diagonal[j] = dot(scaled, columns[j])
    place, source, lacking = np.full(count, -1), np.empty(size + 1, np.int64), 0
    for k in range(size + 1):
        source[k] = -1 if not same else old.place[active[k]] if k < size else len(old.active)
        if source[k] < 0:
            lacking += 1
            source[k] = -lacking
        if k < size:
            place[active[k]] = k
    right, new = dense.zeros(len(weight), padded(lacking)), dense.zeros(len(columns), padded(lacking))
    for k in range(size + 1):
        for i in range(len(weight) if source[k] < 0 else 0):
            right[i, -1 - source[k]] = weight[i] * columns[order[active[k] if k < size else count], i]
    dense.multiply(new, columns.T, right, 1.0, False, dense.FULL)
    products = dense.zeros(len(columns), padded(size + 1)) if same else new
    for j in range(len(columns) if same else 0):
        for k in range(size + 1):
            products[j, k] = old.products[j, source[k]] if source[k] >= 0 else new[j, -1 - source[k]]
    return _Split(active, place, common, weight, diagonal, products)


@inline
def _common_mean(table: np.ndarray, t: int, common: float) -> float:
    """The site mean that, with the common variance, gives the same marginal mean as site t itself."""
    own, precision = table[SITE_VARIANCE, t], table[PRECISION, t]
    g = (table[SHIFT, t] - precision * table[SITE_MEAN, t]) / (1 + own * precision)
    return table[SITE_MEAN, t] + (own - common) * g  # (N2)


@inline
def _shift(vector: np.ndarray, move: float, weight: np.ndarray, column: np.ndarray) -> None:
    for i in range(0, len(vector), LANES):
        store(vector, i, load(vector, i) - move * load(weight, i) * load(column, i))


@part
def _sweep(
    basis: Basis,
    y: np.ndarray,
    order: np.ndarray,
    sites: Sites,
    split: _Split,
    nodes: np.ndarray,
    floor: float,
    damping: float,
) -> tuple[float, float]:
    """Revise the active sites and then the rest; give the largest disagreement and yᵀ(y − X mean)."""
    columns, table, count, common = basis.columns, sites.table, len(sites.group), split.common
    residual, centres = y.copy(), np.empty(count)
    for t in range(count):
        centres[t] = table[SITE_MEAN, t] if split.place[t] >= 0 else _common_mean(table, t, common)
    for t in range(count):
        add_multiple(residual, -centres[t], columns[order[t]])
    for i in range(len(y)):
        residual[i] *= split.weight[i]  # M₀⁻¹(y − Xμ) from here on
    error, correction, score = _sweep_active(basis, order, sites, split, residual, nodes, floor, damping)
    if not error < np.inf:
        return error, 0.0

    through, rho = dense.zeros(*split.products.shape), np.exp(sites.log_precision[-1])
    dense.multiply(through, split.products.T, correction, 1.0, False, dense.FULL)
    for t in range(count):
        if split.place[t] >= 0:
            continue
        j, known = order[t], table[SITE_VARIANCE, t] != 0
        p = split.diagonal[j] - dot(through[j], split.products[j])  # (N1)
        g = dot(residual, columns[j]) - dot(through[j], score)
        table[SITE_VARIANCE, t], table[SITE_MEAN, t] = common, centres[t]
        if not revise(table, t, p, g, rho, nodes[sites.group[t]], floor, 1.0) < np.inf:
            return np.inf, 0.0
        move = _common_mean(table, t, common) - centres[t]
        _shift(residual, move, split.weight, columns[j])
        add_multiple(score, -move, split.products[j])
        drift, misfit = (
            abs(move) * (1 - common * p) * np.sqrt(rho / table[VARIANCE, t]),
            _misfit(table, t, common),
        )
        error = max(
            error, min(drift, 1.0) if known else 1.0, min(misfit / 2, 1.0) if misfit > 1.5 * _ALLOWED else 0.0
        )
    own = order[count]
    scale = np.sqrt(dot(y, y) / dot(columns[own], columns[own]))
    return error, dot(y, residual) - scale * dot(through[own], score)


@part
def _sweep_active(
    basis: Basis,
    order: np.ndarray,
    sites: Sites,
    split: _Split,
    residual: np.ndarray,
    nodes: np.ndarray,
    floor: float,
    damping: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The exact sweep on the active sites alone. Returns its disagreement, and B and h of (N1)."""
    size, side, count = len(split.active), split.products.shape[1], len(sites.group)
    few = Sites(np.zeros((ROWS, side)), np.empty(size, np.int32), sites.log_precision)
    matrix, score, excess = dense.zeros(side, side), np.zeros(side), np.zeros(size + 1)
    chosen = np.empty(size + 1, np.int64)
    for k in range(size + 1):
        chosen[k] = order[split.active[k] if k < size else count]
        add_multiple(matrix[k], 1.0, split.products[chosen[k]])
        score[k] = dot(residual, basis.columns[chosen[k]])
        if k < size:
            few.group[k] = sites.group[split.active[k]]
            for row in range(ROWS):
                few.table[row, k] = sites.table[row, split.active[k]]
        excess[k] = few.table[SITE_VARIANCE, k] - split.common
    system = rank_one.system(Design(matrix, score, 0.0, 0.0, _NARROW))
    rank_one.add_all(system, excess, np.zeros(side))
    error = sweep.sweep(system, few, nodes, floor, damping) if size else 0.0
    for k, t in enumerate(split.active):
        move = few.table[SITE_MEAN, k] - sites.table[SITE_MEAN, t]
        _shift(residual, move, split.weight, basis.columns[chosen[k]])
        add_multiple(score, -move, matrix[k])
        excess[k] = few.table[SITE_VARIANCE, k] - split.common
        for row in range(ROWS):
            sites.table[row, t] = few.table[row, k]
    for k in range(size + 1):
        for other in range(k, size + 1):
            entry = excess[k] * ((k == other) - system.matrix[k, other] * excess[other])
            matrix[k, other] = matrix[other, k] = entry
    return error, matrix, score
