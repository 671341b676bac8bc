"""How much worse VB's means should predict than the posterior's."""

import numpy as np

from hs_ppl.runtime.blocks import Block


def excess_errors(block: Block, gaps: list[tuple[np.ndarray, float]]) -> tuple[None, list[float]]:
    """A runner's task: each rise in squared prediction error, from the gap to a guide's mean and its error.

    In posterior expectation the rise is gapᵀ C gap, where C is the covariance of a new row of X.
    """
    return None, [
        _quadratic(block.part.design(slot)[0], gap) / error for slot, (gap, error) in enumerate(gaps)
    ]


def _quadratic(X: np.ndarray, gap: np.ndarray) -> float:
    """With Ledoit and Wolf's estimate of C, since the sample's own misses most directions when s > n.

    scikit-learn's estimate takes s² n operations, which is too many here.
    """
    (rows, size), sd = X.shape, np.sqrt(np.einsum("ij,ij->j", X, X) / len(X))
    unit = X / sd
    square = ((unit @ unit.T if size > rows else unit.T @ unit) ** 2).sum() / rows**2
    noise = (np.mean(np.einsum("ij,ij->i", unit, unit) ** 2) - square) / rows
    share = np.clip(noise / max(square - size, 1e-12), 0, 1)
    return float((1 - share) * np.mean((X @ gap) ** 2) + share * np.sum((sd * gap) ** 2))
