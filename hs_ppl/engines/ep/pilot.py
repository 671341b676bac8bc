"""A quick sampler of the posterior that EP approximates, for measuring EP's error.

β is integrated out, and each prior variance is drawn from a short grid. All variances too small to matter
share the grid's first point, so most draws change nothing and cost no linear algebra. That merging makes the
sampler slightly inexact: it serves as a check, never as an answer.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics import dense, lanes, rank_one
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, load, set_multiple, store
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
_MASS, _DIRECTION, _HELD, _FREE = range(4)
"""The rows of a chain's room: two to work in, each column's variance, and whether that is the first point."""


class Grid(NamedTuple):
    """A regression with every variance at the first point. Each vector's lanes hold neighbouring columns.

    Attributes
    ----------
    columns
        In the n × n form, a row for each `LANES` columns that holds them sample by sample; else no rows.
    diagonal, score, residual
        Each p and g of `rank_one`, and yᵀM⁻¹y.
    variance, weight
        (points, columns): the prior on the grid.
    """

    columns: np.ndarray
    matrix: np.ndarray
    diagonal: np.ndarray
    score: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, design: Design, variance: np.ndarray, weight: np.ndarray) -> "Grid":
        """Given the (points, s) prior from `on_points`."""
        columns, first = design.matrix[: len(design.matrix) * design.wide], np.array(variance[0])
        matrix, vector = under_prior(design, first)
        if design.wide:
            diagonal = np.einsum("ij,ij->i", columns @ matrix, columns)
            views = diagonal, columns @ vector, np.array([design.target @ vector])
        else:
            residual = design.total - (design.target * vector)[: len(first)] @ first
            views = np.diagonal(matrix).copy(), vector, np.array([residual])
        side = len(design.target)
        tiled = columns.reshape(-1, LANES, side).swapaxes(1, 2).reshape(-1, LANES * side)
        spare = (0, 0), (0, len(design.matrix) - len(first))
        return cls(
            _aligned(tiled),
            matrix,
            *views,
            *(_aligned(np.pad(own, spare, "edge")) for own in (variance, weight)),
        )


def _aligned(matrix: np.ndarray) -> np.ndarray:
    spare = np.empty(matrix.size + LANES)
    found = spare[-(spare.ctypes.data // 8) % LANES :][: matrix.size].reshape(matrix.shape)
    found[:] = matrix
    return found


def on_points(
    energy: np.ndarray,
    private: np.ndarray,
    group: np.ndarray,
    nodes: tuple[np.ndarray, np.ndarray],
    widest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The mixtures of `Nodes.at` on a grid that reaches past ``widest``, with the same means.

    ``energy`` is each column's squared length. The part ``private`` that a sketch leaves out acts as a slab.
    """
    lowest = _SMALLEST / energy.max()
    highest = np.clip(100 * widest, 1e4 / energy.min(), _LARGEST / energy.min())
    points = lowest * np.exp(np.arange(np.ceil(np.log(highest / lowest)) + 2))
    points, merged = np.tile(points, (len(nodes[0]), 1)), np.zeros((len(nodes[0]), len(points)))
    for own, total, variance, mass in zip(points, merged, *nodes, strict=True):
        small = variance <= lowest
        own[0] = np.average(variance[small], weights=mass[small] + 1e-300) if small.any() else lowest
        place = np.interp(np.where(small, 0, variance), own, np.arange(len(own)))
        below = np.minimum(place.astype(int), len(own) - 2)
        np.add.at(total, [below, below + 1], [mass * (below + 1 - place), mass * (place - below)])
    kept = 1 / (1 + private * points[group].T)
    return points[group].T * kept, np.maximum(merged[group].T * np.sqrt(kept), 1e-100)


@native
def under_prior(design: Design, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole matrix and the vector of `rank_one.System` under centred priors with these variances."""
    system = rank_one.system(design)
    rank_one.add_all(system, variance, np.zeros(len(variance)))
    dense.mirror(system.matrix)
    return system.matrix, system.vector


class Chain:
    """One chain, from the given points of the grid.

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
        self._point = start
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
    side, growth = len(grid.matrix), grid.variance[new, t] - grid.variance[point[t], t]
    point[t], direction, wide = new, room[_DIRECTION, :side], len(grid.columns) > 0
    room[_HELD, t], room[_FREE, t] = grid.variance[new, t], new == 0
    if wide:
        lanes.clear(direction)
        for i in range(side):
            add_multiple(direction, grid.columns[t // LANES, i * LANES + t % LANES], grid.matrix[i])
    else:
        set_multiple(direction, 1.0, grid.matrix[t])
    weight = growth / max(1 + growth * grid.diagonal[t], 1e-12)
    pull = weight * grid.score[t]
    grid.residual[0] -= pull * grid.score[t]
    for u in range(0, len(grid.score), LANES):
        row = _products(grid.columns[u // LANES], direction) if wide else load(direction, u)
        store(grid.score, u, load(grid.score, u) - pull * row)
        store(grid.diagonal, u, load(grid.diagonal, u) - weight * row * row)
    for i in range(side):
        add_multiple(grid.matrix[i], -weight * direction[i], direction)


@inline
def _products(tile: np.ndarray, direction: np.ndarray) -> float:
    first = second = third = fourth = lanes.fill(0.0)
    for i in range(0, len(direction), 4):
        first = first + direction[i] * load(tile, i * LANES)
        second = second + direction[i + 1] * load(tile, (i + 1) * LANES)
        third = third + direction[i + 2] * load(tile, (i + 2) * LANES)
        fourth = fourth + direction[i + 3] * load(tile, (i + 3) * LANES)
    return (first + second) + (third + fourth)


@inner
def _move(grid: Grid, point: np.ndarray, t: int, rho: float, uniform: float, room: np.ndarray) -> int:
    """Draw which predictor carries t's variance, among t and those at the first point."""
    held, top = point[t], lanes.fill(-np.inf)
    _set(grid, point, t, _FIRST, room)
    mass, exponent = room[_MASS, : len(grid.score)], room[_DIRECTION]
    for u in range(0, len(mass), LANES):
        growth = load(room[_FREE], u) * (load(grid.variance[held], u) - load(grid.variance[0], u))
        left = 1.0 / (1.0 + growth * lanes.larger(load(grid.diagonal, u), 0.0))
        odds = load(room[_FREE], u) * load(grid.weight[held], u) / load(grid.weight[0], u)
        store(mass, u, lanes.sqrt(left) * odds)
        store(exponent, u, 0.5 * rho * load(grid.score, u) * load(grid.score, u) * growth * left)
        top = lanes.larger(top, load(exponent, u))
    highest = lanes.largest(top)
    for u in range(0, len(mass), LANES):
        store(mass, u, load(mass, u) * lanes.exp(load(exponent, u) - highest))
    chosen = lanes.choose(mass, uniform)
    _set(grid, point, chosen, held, room)
    return chosen


@inner
def _visit(grid: Grid, start: int, rho: float, held: np.ndarray, out: np.ndarray) -> None:
    """For a vector of columns: rows of the points' cumulative masses, and last their mean and mean square."""
    diagonal, points = load(grid.diagonal, start), len(grid.variance)
    inflation = 1.0 / lanes.larger(1.0 - load(held, start) * diagonal, 1e-10)
    precision, shift = lanes.larger(diagonal, 0.0) * inflation, load(grid.score, start) * inflation
    widest = load(grid.variance[points - 1], start)
    reach = rho * shift * shift / (2.0 + 2.0 * precision * widest)
    total = first = second = lanes.fill(0.0)
    for k in range(points):
        variance = load(grid.variance[k], start)
        left = 1.0 / (1.0 + precision * variance)
        own = load(grid.weight[k], start) * lanes.sqrt(left) * lanes.exp(reach * (variance - widest) * left)
        kept = variance * left
        total, first, second = total + own, first + own * kept, second + own * kept * kept
        store(out[k], 0, total)
    store(out[points], 0, shift * first / total)
    store(out[points + 1], 0, (shift * shift * second + first * (1 / rho)) / total)


@native
def _run(grid: Grid, point: np.ndarray, uniform: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Sum over sweeps: each coefficient's mean and mean square at its visit, and their joint mean after."""
    count, points = len(point), len(grid.variance)
    sums, signals, found = np.zeros((3, count)), np.empty(count, np.int64), dense.zeros(points + 2, LANES)
    room = dense.zeros(_FREE + 1, max(len(grid.score), len(grid.matrix)))
    for t in range(count):
        wanted, point[t], room[_HELD, t], room[_FREE, t] = point[t], 0, grid.variance[0, t], 1
        if wanted:
            _set(grid, point, t, wanted, room)
    for turn in range(len(gamma)):
        rho, number, stale = gamma[turn] / (NOISE_RATE + max(grid.residual[0], 0.0) / 2), 0, True
        for t in range(count):
            lane, new = t % LANES, _FIRST
            if stale or lane == 0:
                _visit(grid, t - lane, rho, room[_HELD], found)
            sums[0, t] += found[points, lane]
            sums[1, t] += found[points + 1, lane]
            while new < points - 1 and found[new, lane] <= uniform[turn, t] * found[points - 1, lane]:
                new += 1
            stale = new != point[t]
            if stale:
                _set(grid, point, t, new, room)
            signals[number] = t
            number += new >= _MOVABLE
        for move in range(min(number, _MOST_MOVES)):
            which = int(uniform[turn, count + 2 * move] * number)
            signals[which] = _move(
                grid, point, signals[which], rho, uniform[turn, count + 2 * move + 1], room
            )
        for t in range(count):
            sums[2, t] += room[_HELD, t] * grid.score[t]
    return sums
