"""A quick sampler of the posterior that EP approximates, for measuring EP's error.

β is integrated out, and each prior variance is drawn from a short grid. All variances too small to matter
share the grid's first point, so most draws change nothing and cost no linear algebra. That merging makes the
sampler slightly inexact: it serves as a check, never as an answer.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.ep import sweep
from hs_ppl.engines.ep.sweep import System, exp_below_zero
from hs_ppl.numerics.native import native
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

LEG = 16
"""The sweeps in one compiled run."""
_SMALLEST, _LARGEST = 0.15, 1e8
"""The ends of the grid, as prior variance × ‖x‖²."""
LARGEST_Z = 3e3
"""The grid does not reach a clearer effect than this, and a longer one would cancel too many digits."""
_MOVABLE, _MOST_MOVES = 4, 6
"""Variances from this point of the grid on are signals, of which so many are moved after each sweep."""


class Grid(NamedTuple):
    """A regression with every variance at the first point, and the (groups, points) variances and weights.

    ``diagonal``, ``score`` and ``residual`` are each p and g of `sweep`, and yᵀM⁻¹y.
    """

    columns: np.ndarray
    matrix: np.ndarray
    diagonal: np.ndarray
    score: np.ndarray
    residual: np.ndarray
    group: np.ndarray
    variance: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, system: System, variance: np.ndarray, weight: np.ndarray, widest: float) -> "Grid":
        """Put the mixtures of `Nodes.at` on one grid that reaches past ``widest``, keeping their means."""
        lowest = _SMALLEST / system.energy.max()
        highest = np.clip(100 * widest, 1e4 / system.energy.min(), _LARGEST / system.energy.min())
        points = lowest * np.exp(np.arange(8 * np.ceil(np.log(highest / lowest) / 8)))
        points, merged = np.tile(points, (len(variance), 1)), np.zeros((len(variance), len(points)))
        for own, total, nodes, mass in zip(points, merged, variance, weight, strict=True):
            small = nodes <= lowest
            own[0] = np.average(nodes[small], weights=mass[small] + 1e-300) if small.any() else lowest
            place = np.interp(np.where(small, 0, nodes), own, np.arange(len(own)))
            below = np.minimum(place.astype(int), len(own) - 2)
            np.add.at(total, [below, below + 1], [mass * (below + 1 - place), mass * (place - below)])
        filled = system._replace(matrix=system.matrix.copy(), vector=system.vector.copy())
        sites = sweep.Sites.empty(system, np.zeros(len(variance)))._replace(variance=points[system.group, 0])
        sweep.sweep(filled, sites, np.zeros((1, 3, 1)), 0.0, 1.0)
        columns, matrix, vector = filled[:3]
        if len(columns):
            diagonal = np.einsum("ij,ij->i", columns @ matrix, columns)
            views = diagonal, columns @ vector, np.array([system.vector @ vector])
        else:
            residual = system.total - system.vector @ (sites.variance * vector)
            views = np.diagonal(matrix).copy(), vector, np.array([residual])
        return cls(columns, matrix, *views, system.group, points, np.maximum(merged, 1e-100))


class Chain:
    """One chain, from the given prior variances.

    Attributes
    ----------
    moments
        For each leg, the average conditional mean and mean square of every coefficient.
    fitted
        For each leg, the average conditional mean of ``probes`` times the coefficients.
    """

    def __init__(
        self, grid: Grid, start: np.ndarray, rows: float, probes: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._grid, self._shape, self._probes, self._rng = grid, NOISE_SHAPE + rows / 2, probes, rng
        self._point = np.searchsorted(grid.variance[0, 1:], start)
        self.moments: list[np.ndarray] = []
        self.fitted: list[np.ndarray] = []
        self._run(LEG // 2)

    def advance(self, legs: int) -> None:
        """Run on until there are so many legs."""
        while len(self.moments) < legs:
            moments = self._run(LEG)
            self.moments.append(moments[:2])
            self.fitted.append(self._probes @ moments[2])

    def _run(self, sweeps: int) -> np.ndarray:
        # Each leg starts from the grid's matrices, so that rounding errors do not accumulate.
        fresh = {
            name: getattr(self._grid, name).copy() for name in ("matrix", "diagonal", "score", "residual")
        }
        uniform = self._rng.random((sweeps, len(self._point) + 2 * _MOST_MOVES))
        gamma = self._rng.standard_gamma(self._shape, sweeps)
        return _run(self._grid._replace(**fresh), self._point, uniform, gamma) / sweeps


@native
def _change(grid: Grid, t: int, growth: float) -> None:
    """Add to one prior variance."""
    if len(grid.columns):
        direction = np.dot(grid.matrix, grid.columns[t])
        row = np.dot(grid.columns, direction)
    else:
        direction = row = grid.matrix[t].copy()
    weight = growth / max(1 + growth * row[t], 1e-12)
    pull = weight * grid.score[t]
    grid.residual[0] -= pull * grid.score[t]
    for u in range(len(row)):
        grid.score[u] -= pull * row[u]
        grid.diagonal[u] -= weight * row[u] * row[u]
    for i in range(len(direction)):
        scaled, line = weight * direction[i], grid.matrix[i]
        for k in range(len(direction)):
            line[k] -= scaled * direction[k]


@native
def _set(grid: Grid, point: np.ndarray, t: int, new: int) -> None:
    if new != point[t]:
        _change(grid, t, grid.variance[grid.group[t], new] - grid.variance[grid.group[t], point[t]])
        point[t] = new


@native
def _choose(mass: np.ndarray, threshold: float) -> int:
    for k in range(len(mass)):
        threshold -= mass[k]
        if threshold < 0:
            return k
    return np.argmax(mass).item()


@native
def _move(grid: Grid, point: np.ndarray, t: int, rho: float, uniform: float) -> int:
    """Draw which predictor carries t's variance, among t and those at the first point."""
    held, top = point[t], -np.inf
    _set(grid, point, t, 0)
    mass, exponent = np.zeros(len(point)), np.zeros(len(point))
    for u in range(len(point)):
        if point[u] == 0:
            code = grid.group[u]
            growth = grid.variance[code, held] - grid.variance[code, 0]
            left = 1 / (1 + growth * max(grid.diagonal[u], 0.0))
            mass[u] = np.sqrt(left) * grid.weight[code, held] / grid.weight[code, 0]
            exponent[u] = rho * grid.score[u] ** 2 * growth * left / 2
            top = max(top, exponent[u])
    total = 0.0
    for u in range(len(point)):
        mass[u] *= exp_below_zero(exponent[u] - top)
        total += mass[u]
    chosen = _choose(mass, uniform * total)
    _set(grid, point, chosen, held)
    return chosen


@native
def _run(grid: Grid, point: np.ndarray, uniform: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Sum over sweeps: each coefficient's mean and mean square at its visit, and their joint mean after."""
    count, mass = len(point), np.empty(grid.variance.shape[1])
    sums, signals = np.zeros((3, count)), np.empty(count, np.int64)
    for t in range(count):
        wanted, point[t] = point[t], 0
        _set(grid, point, t, wanted)
    for turn in range(len(gamma)):
        rho, found = gamma[turn] / (NOISE_RATE + max(grid.residual[0], 0.0) / 2), 0
        for t in range(count):
            variance, weight = grid.variance[grid.group[t]], grid.weight[grid.group[t]]
            retained = max(1 - variance[point[t]] * grid.diagonal[t], 1e-10)
            precision, shift = max(grid.diagonal[t], 0.0) / retained, grid.score[t] / retained
            widest, total, first, second = variance[-1], 0.0, 0.0, 0.0
            reach = rho * shift * shift / (2 + 2 * precision * widest)
            for k in range(len(mass)):
                left = 1 / (1 + precision * variance[k])
                own = weight[k] * np.sqrt(left) * exp_below_zero(reach * (variance[k] - widest) * left)
                mass[k] = own
                total += own
                first += own * variance[k] * left
                second += own * (variance[k] * left) ** 2
            sums[0, t] += shift * first / total
            sums[1, t] += (shift * shift * second + first / rho) / total
            _set(grid, point, t, _choose(mass, uniform[turn, t] * total))
            if point[t] >= _MOVABLE:
                signals[found] = t
                found += 1
        for move in range(min(found, _MOST_MOVES)):
            which = int(uniform[turn, count + 2 * move] * found)
            signals[which] = _move(grid, point, signals[which], rho, uniform[turn, count + 2 * move + 1])
        for t in range(count):
            sums[2, t] += grid.variance[grid.group[t], point[t]] * grid.score[t]
    return sums
