"""A quick sampler of the posterior that EP approximates, for measuring EP's error.

β is integrated out, and each prior variance is drawn from a short grid. All variances too small to matter
share the grid's first point, so most draws change nothing and cost no linear algebra. That merging makes the
sampler slightly inexact: it serves as a check, never as an answer.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics import dense, lanes, rank_one
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, dot, load, set_multiple, store
from hs_ppl.numerics.native import inline, inner, native, variable
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

_FIRST = variable(0)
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

    ``diagonal``, ``score`` and ``residual`` are each p and g of `rank_one`, and yᵀM⁻¹y.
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
    def of(
        cls, design: Design, group: np.ndarray, variance: np.ndarray, weight: np.ndarray, widest: float
    ) -> "Grid":
        """Put the mixtures of `Nodes.at` on one grid that reaches past ``widest``, keeping their means."""
        columns = design.matrix[: len(design.matrix) * design.wide]
        energy = design.energy()[: len(group)]
        lowest = _SMALLEST / energy.max()
        highest = np.clip(100 * widest, 1e4 / energy.min(), _LARGEST / energy.min())
        points = lowest * np.exp(np.arange(8 * np.ceil(np.log(highest / lowest) / 8)))
        points, merged = np.tile(points, (len(variance), 1)), np.zeros((len(variance), len(points)))
        for own, total, nodes, mass in zip(points, merged, variance, weight, strict=True):
            small = nodes <= lowest
            own[0] = np.average(nodes[small], weights=mass[small] + 1e-300) if small.any() else lowest
            place = np.interp(np.where(small, 0, nodes), own, np.arange(len(own)))
            below = np.minimum(place.astype(int), len(own) - 2)
            np.add.at(total, [below, below + 1], [mass * (below + 1 - place), mass * (place - below)])
        matrix, vector = under_prior(design, points[group, 0])
        if design.wide:
            diagonal = np.einsum("ij,ij->i", columns @ matrix, columns)
            views = diagonal, columns @ vector, np.array([design.target @ vector])
        else:
            residual = design.total - (design.target * vector)[: len(group)] @ points[group, 0]
            views = np.diagonal(matrix).copy(), vector, np.array([residual])
        return cls(columns, matrix, *views, group, points, np.maximum(merged, 1e-100))


@native
def under_prior(design: Design, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole matrix and the vector of `rank_one.System` under centred priors with these variances."""
    system = rank_one.system(design)
    rank_one.add_all(system, variance, np.zeros(len(variance)))
    dense.mirror(system.matrix)
    return system.matrix, system.vector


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


@inner
def _set(grid: Grid, point: np.ndarray, t: int, new: int, room: np.ndarray) -> None:
    """Move one prior variance to another point of the grid."""
    growth = grid.variance[grid.group[t], new] - grid.variance[grid.group[t], point[t]]
    point[t], row, direction = new, room[0, : len(grid.score)], room[0, : len(grid.matrix)]
    if len(grid.columns):
        direction = room[1, : len(grid.matrix)]
        for i in range(len(direction)):
            direction[i] = dot(grid.matrix[i], grid.columns[t])
        for u in range(len(row)):
            row[u] = dot(direction, grid.columns[u])
    else:
        set_multiple(row, 1.0, grid.matrix[t])
    weight = growth / max(1 + growth * row[t], 1e-12)
    pull = weight * grid.score[t]
    grid.residual[0] -= pull * grid.score[t]
    add_multiple(grid.score, -pull, row)
    for u in range(0, len(row), LANES):
        store(grid.diagonal, u, load(grid.diagonal, u) - weight * load(row, u) * load(row, u))
    for i in range(len(direction)):
        add_multiple(grid.matrix[i], -weight * direction[i], direction)


@inner
def _move(grid: Grid, point: np.ndarray, t: int, rho: float, uniform: float, room: np.ndarray) -> int:
    """Draw which predictor carries t's variance, among t and those at the first point."""
    held, top = point[t], -np.inf
    _set(grid, point, t, _FIRST, room)
    mass, exponent = room[0, : len(grid.score)], room[1]
    for u in range(len(mass)):
        mass[u] = exponent[u] = 0
        if u < len(point) and point[u] == 0:
            code = grid.group[u]
            growth = grid.variance[code, held] - grid.variance[code, 0]
            left = 1 / (1 + growth * max(grid.diagonal[u], 0.0))
            mass[u] = np.sqrt(left) * grid.weight[code, held] / grid.weight[code, 0]
            exponent[u] = rho * grid.score[u] ** 2 * growth * left / 2
            top = max(top, exponent[u])
    for u in range(0, len(mass), LANES):
        store(mass, u, load(mass, u) * lanes.exp(load(exponent, u) - top))
    chosen = lanes.choose(mass, uniform)
    _set(grid, point, chosen, held, room)
    return chosen


@inline
def _visit(grid: Grid, point: np.ndarray, t: int, rho: float, mass: np.ndarray) -> tuple[float, float]:
    """Fill in the probabilities of t's variance, and give its coefficient's mean and mean square."""
    variance, weight = grid.variance[grid.group[t]], grid.weight[grid.group[t]]
    retained = max(1 - variance[point[t]] * grid.diagonal[t], 1e-10)
    precision, shift = max(grid.diagonal[t], 0.0) / retained, grid.score[t] / retained
    reach = rho * shift * shift / (2 + 2 * precision * variance[-1])
    total = first = second = lanes.fill(0.0)
    for k in range(0, len(mass), LANES):
        left = 1.0 / (1.0 + precision * load(variance, k))
        own = (
            load(weight, k) * lanes.sqrt(left) * lanes.exp(reach * (load(variance, k) - variance[-1]) * left)
        )
        store(mass, k, own)
        kept = load(variance, k) * left
        total, first, second = total + own, first + own * kept, second + own * kept * kept
    average = lanes.total(first) / lanes.total(total)
    return shift * average, shift * shift * lanes.total(second) / lanes.total(total) + average / rho


@native
def _run(grid: Grid, point: np.ndarray, uniform: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Sum over sweeps: each coefficient's mean and mean square at its visit, and their joint mean after."""
    count, mass = len(point), np.empty(grid.variance.shape[1])
    sums, signals = np.zeros((3, count)), np.empty(count, np.int64)
    room = dense.zeros(2, max(len(grid.score), len(grid.matrix)))
    for t in range(count):
        wanted = point[t]
        if wanted:
            point[t] = 0
            _set(grid, point, t, wanted, room)
    for turn in range(len(gamma)):
        rho, found = gamma[turn] / (NOISE_RATE + max(grid.residual[0], 0.0) / 2), 0
        for t in range(count):
            mean, square = _visit(grid, point, t, rho, mass)
            sums[0, t] += mean
            sums[1, t] += square
            new = lanes.choose(mass, uniform[turn, t])
            if new != point[t]:
                _set(grid, point, t, new, room)
            if point[t] >= _MOVABLE:
                signals[found] = t
                found += 1
        for move in range(min(found, _MOST_MOVES)):
            which = int(uniform[turn, count + 2 * move] * found)
            signals[which] = _move(
                grid, point, signals[which], rho, uniform[turn, count + 2 * move + 1], room
            )
        for t in range(count):
            sums[2, t] += grid.variance[grid.group[t], point[t]] * grid.score[t]
    return sums
