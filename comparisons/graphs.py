"""What the network comparisons share: a network as regressions, and scores as matrices."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs

GRAPHS = ("band", "cluster", "hub")
SAMPLES = (10, 100, 200, 500)
SCHEDULES: dict[str, dict[str, Any]] = {
    "paper": {"schedule": "paper", "intercept": False, "standardize": False},
    "default": {},
}
"""The paper's model, which neither centres nor standardises, with its algorithm; and our defaults."""


def regressions(data: np.ndarray, nodes: Any = None) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """X and y for each node, or for those given, on all the others."""
    nodes = range(data.shape[1]) if nodes is None else nodes
    return [np.delete(data, node, axis=1) for node in nodes], [data[:, node] for node in nodes]


def fit_nodes(
    data: np.ndarray, prior_network: np.ndarray | None = None, nodes: Any = None, **options: Any
) -> hs.Fit:
    """`hs.fit` of those regressions, grouped by a prior network. Failures show in the fit alone."""
    groups = None if prior_network is None else list(off_diagonal(np.where(prior_network, "in", "out")))
    return quietly(hs.fit, *regressions(data, nodes), groups, **options)


def quietly(function: Any, *args: Any, **options: Any) -> Any:
    """Call a function of the package without its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.ConvergenceWarning)
        warnings.simplefilter("ignore", hs.DataWarning)
        return function(*args, **options)


def off_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The (p, p − 1) entries that the regressions estimate."""
    return matrix[~np.eye(len(matrix), dtype=bool)].reshape(len(matrix), -1)


def symmetric(values: Any, nodes: int) -> np.ndarray:
    """A column of a network's summary as a matrix, averaged over each pair's two directions."""
    matrix = np.zeros((nodes, nodes))
    matrix[~np.eye(nodes, dtype=bool)] = np.ravel(values)
    return (matrix + matrix.T) / 2


def pair_matrix(network: hs.Network, column: str) -> np.ndarray:
    """A column of `Network.edges` as a symmetric matrix."""
    pairs, matrix = network.edges(all_pairs=True), np.zeros((len(network.genes),) * 2)
    source, target = (pd.Index(network.genes).get_indexer(pairs[end]) for end in ("source", "target"))
    matrix[source, target] = pairs[column]
    return matrix + matrix.T


def with_reference(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A real data set, and its reference network as a symmetric matrix."""
    folder /= name
    data = hs.read_table(folder / ("cells.csv.gz" if name == "sachs" else "expression.csv.gz"))
    if name == "ecoli_tf153":
        graph = (
            hs.read_table(folder / "regulondb_adjacency.csv.gz").loc[data.columns, data.columns].to_numpy()
            > 0
        )
    else:
        edges, graph = pd.read_csv(folder / "edges.csv.gz"), np.zeros((data.shape[1],) * 2, bool)
        ends = [data.columns.get_indexer(edges[column]) for column in edges.columns[:2]]
        assert min(map(min, ends)) >= 0
        graph[tuple(ends)] = True
    return np.log(data.to_numpy()) if name == "sachs" else data.to_numpy(), graph | graph.T
