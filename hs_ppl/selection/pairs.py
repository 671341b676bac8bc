"""A network's values for each regression as one matrix, and back."""

from collections.abc import Sequence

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
