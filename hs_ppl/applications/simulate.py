"""Seeded Gaussian graphical models, as in the simulations of arXiv:1901.10217.

Every ``seed`` is a number, a sequence of numbers or a NumPy generator.
"""

from collections.abc import Sequence
from math import ceil
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from hs_ppl.errors import InputError, NumericalError, require_choice

__all__ = ["GRAPHS", "Simulation", "g_wishart", "graph", "network", "partial_auc", "prior_network"]

GRAPHS = ("band", "cluster", "hub", "empty")
_BANDWIDTH = 4
_BATCH_ENTRIES = 2**16
_MOST_BATCHES = 20_000

Seed = int | Sequence[int] | np.random.Generator


class Simulation(NamedTuple):
    """The (n, p) data, the (p, p) boolean adjacency matrix, and the precision matrix Ω."""

    data: np.ndarray
    graph: np.ndarray
    precision: np.ndarray

    @property
    def coefficients(self) -> np.ndarray:
        """Row i holds node i's true regression on the others, −Ω_it / Ω_ii; the diagonal is zero."""
        return np.where(self.graph, -self.precision / np.diag(self.precision)[:, None], 0.0)


def network(kind: str = "band", samples: int = 100, nodes: int = 100, seed: Seed = 0) -> Simulation:
    """Draw a `graph`, a `g_wishart` precision matrix Ω on it, and samples from N(0, Ω⁻¹).

    With one seed, a larger ``samples`` gives the same model and further rows.
    """
    _require_count("samples", samples, 1)
    rng = np.random.default_rng(seed)
    adjacency = graph(kind, nodes, rng)
    precision = g_wishart(adjacency, seed=rng)
    noise = rng.standard_normal((samples, nodes))
    data = solve_triangular(np.linalg.cholesky(precision), noise.T, lower=True, trans="T").T
    return Simulation(data, adjacency, precision)


def graph(kind: str = "band", nodes: int = 100, seed: Seed = 0) -> np.ndarray:
    """A symmetric boolean adjacency matrix.

    "band" joins nodes that are at most 4 apart. "cluster" and "hub" follow the defaults of the R package
    huge, which splits the nodes into g = max(2, ⌈p / 20⌉) runs: "cluster" joins each pair within a run with
    probability 6g / p (0.3 at p = 100), and "hub" joins a run's first node to its others.
    "empty" has no edge.
    """
    require_choice("kind of graph", kind, GRAPHS)
    _require_count("nodes", nodes, 2)
    index, count = np.arange(nodes), max(2, ceil(nodes / 20))
    run = np.repeat(np.arange(count), nodes // count + (np.arange(count) >= count - nodes % count))
    together = run[:, None] == run
    if kind == "band":
        joined = index - index[:, None] <= _BANDWIDTH
    elif kind == "cluster":
        joined = together & (np.random.default_rng(seed).random((nodes, nodes)) < 6 * count / nodes)
    elif kind == "hub":
        joined = together & (np.diff(run, prepend=-1) > 0)[:, None]
    else:
        joined = np.zeros((nodes, nodes), bool)
    upper = np.triu(joined, 1)
    return upper | upper.T


def g_wishart(graph: np.ndarray, df: float = 4.0, seed: Seed = 0) -> np.ndarray:
    """An exact draw from the density ∝ |Ω|^((df − 2) / 2) exp(−tr Ω / 2) on matrices with the graph's zeros.

    In Ω = ΦᵀΦ with Φ upper triangular, Φ's diagonal is proposed from χ distributions and its entries on
    edges from N(0, 1). The zeros of Ω determine the other entries, and the proposal is accepted with
    probability exp(−½ their sum of squares). Band and hub graphs have no such entries.

    Raises
    ------
    NumericalError
        If a connected component is so large and so far from decomposable that no proposal is accepted.
    """
    adjacency, rng = _adjacency(graph), np.random.default_rng(seed)
    if not df > 2:
        raise InputError(f"df must be above 2; got {df!r}.")
    precision = np.zeros(adjacency.shape)
    count, component = connected_components(adjacency, directed=False)
    for members in (np.flatnonzero(component == label) for label in range(count)):
        order, filled = _eliminate(adjacency[np.ix_(members, members)])
        block = np.ix_(members[order], members[order])
        factor = _draw_factor(adjacency[block], filled, df, rng)
        precision[block] = factor.T @ factor
    return np.where(adjacency | np.eye(len(adjacency), dtype=bool), precision, 0.0)


def prior_network(graph: np.ndarray, right: float | None = 0.5, seed: Seed = 0) -> np.ndarray:
    """A graph with as many edges as the true one, of which the share ``right`` are true.

    The others are moved to random pairs that are not edges. With ``right=None`` all edges are placed at
    random, whatever the truth.
    """
    adjacency, rng = _adjacency(graph), np.random.default_rng(seed)
    pairs = np.triu_indices(len(adjacency), 1)
    edges = adjacency[pairs]
    if right is None:
        rng.shuffle(edges)
    elif 0 <= right <= 1:
        present, absent = np.flatnonzero(edges), np.flatnonzero(~edges)
        moved = round((1 - right) * len(present))
        if moved > len(absent):
            raise InputError(f"The graph has {len(absent)} free pairs, too few to move {moved} edges to.")
        edges[rng.choice(present, moved, replace=False)] = False
        edges[rng.choice(absent, moved, replace=False)] = True
    else:
        raise InputError(f"right must lie between 0 and 1, or be None; got {right!r}.")
    upper = np.zeros_like(adjacency)
    upper[pairs] = edges
    return upper | upper.T


def partial_auc(score: np.ndarray, truth: np.ndarray, limit: float = 0.2) -> float:
    """The mean true positive rate over false positive rates from 0 to ``limit``; chance gives ``limit / 2``.

    ``score`` and ``truth`` are vectors, or symmetric matrices of which the pairs above the diagonal count.
    Higher scores rank first, and ties count as in random order.
    """
    score, truth = np.asarray(score, float), np.asarray(truth, bool)
    if score.shape != truth.shape or not 0 < limit <= 1:
        raise InputError("score and truth must have one shape, and limit must lie in (0, 1].")
    if score.ndim == 2:
        pairs = np.triu_indices(len(score), 1)
        score, truth = score[pairs], truth[pairs]
    if np.isnan(score).any() or truth.all() or not truth.any():
        raise InputError("A partial AUC needs a score for every pair, and both edges and pairs without one.")
    _, level = np.unique(-score, return_inverse=True)
    hits, misses = (np.bincount(level, kind) / kind.sum() for kind in (truth, ~truth))
    width = np.clip(limit - (misses.cumsum() - misses), 0, misses)
    rise = hits * np.divide(width, misses, out=np.zeros_like(width), where=misses > 0)
    return float(width @ (hits.cumsum() - hits + rise / 2) / limit)


def _eliminate(adjacency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimum-degree order, and the pattern of the Cholesky factor in that order."""
    filled, left = adjacency.copy(), np.ones(len(adjacency), bool)
    degree, order = filled.sum(axis=1), []
    while left.any():
        node = np.flatnonzero(left)[degree[left].argmin()]
        left[node] = False
        near = np.flatnonzero(filled[node] & left)
        filled[np.ix_(near, near)] = near[:, None] != near
        degree[near] = (filled[near] & left).sum(axis=1)
        order.append(node)
    return np.array(order), np.triu(filled[np.ix_(order, order)])


def _draw_factor(
    adjacency: np.ndarray, filled: np.ndarray, df: float, rng: np.random.Generator
) -> np.ndarray:
    size, free, bound = len(adjacency), filled & adjacency, filled & ~adjacency
    batch = min(max(_BATCH_ENTRIES // size**2, 1), 4 * bound.sum() + 1)
    diagonal = np.arange(size)
    for _ in range(_MOST_BATCHES):
        factor = np.zeros((batch, size, size))
        factor[:, diagonal, diagonal] = np.sqrt(rng.chisquare(df + free.sum(axis=1), (batch, size)))
        factor[:, free] = rng.standard_normal((batch, free.sum()))
        for row in np.flatnonzero(bound.any(axis=1)):
            above = np.einsum("bk,bkj->bj", factor[:, :row, row], factor[:, :row, bound[row]])
            factor[:, row, bound[row]] = -above / factor[:, row, row, None]
        accepted = (factor[:, bound] ** 2).sum(axis=1) / 2 < rng.standard_exponential(batch)
        if accepted.any():
            return factor[accepted.argmax()]
    raise NumericalError(
        f"No exact G-Wishart draw was found for a component of {size} nodes: it is too far from decomposable."
    )


def _adjacency(graph: np.ndarray) -> np.ndarray:
    adjacency = np.array(graph, bool)
    if adjacency.ndim != 2 or not np.array_equal(adjacency, adjacency.T):
        raise InputError("graph must be a symmetric adjacency matrix.")
    np.fill_diagonal(adjacency, False)
    return adjacency


def _require_count(name: str, value: int, least: int) -> None:
    if not (isinstance(value, Integral) and value >= least):
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
