"""A network's values for each regression as one matrix, and back."""

from collections.abc import Iterable, Sequence

import numpy as np


def to_matrix(values: Sequence[np.ndarray]) -> np.ndarray:
    """The (p, p) matrix whose row i holds regression i's values, with a zero diagonal."""
    matrix = np.zeros((len(values), len(values)), values[0].dtype)
    matrix[~np.eye(len(values), dtype=bool)] = np.concatenate(values)
    return matrix


def symmetrised(values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each value averaged with that of the same pair in the other node's regression."""
    matrix = to_matrix(values)
    return list(((matrix + matrix.T) / 2)[~np.eye(len(values), dtype=bool)].reshape(len(values), -1))


def first_places(nodes: int) -> np.ndarray:
    """Where each node's pairs with the later nodes begin, in the order of `numpy.triu_indices`."""
    node = np.arange(nodes)
    return node * (2 * nodes - node - 1) // 2


def both_ways(values: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Each pair's value in its first node's regression and in its second's, as in `numpy.triu_indices`."""
    for node, own in enumerate(values):
        if node == 0:
            starts = first_places(len(own) + 1)
            found = np.empty((2, starts[-1]), dtype)
        found[0, starts[node] : starts[node] + len(own) - node] = own[node:]
        found[1, starts[:node] + node - 1 - np.arange(node)] = own[:node]
    return found
