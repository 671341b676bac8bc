"""A regression on linked predictors in few rows: XᵀX ≈ ZᵀZ + diag(private). See (S1) in docs/derivation.md.

yᵀy, Xᵀy and each column's length are kept exactly. What is lost is the overlap of the columns' remainders.
"""

from functools import lru_cache

import numpy as np

from hs_ppl.numerics.design import Design, is_wide

RANK = 48
SMALLEST_SIDE = 128
"""Up to this side of the exact solve, a sketch saves too little."""
_SPARE = 8


def sketch(X: np.ndarray, y: np.ndarray) -> tuple[Design, np.ndarray]:
    """The design of Z, and each column's squared length outside it; or the exact design, and zeros."""
    rows, size = X.shape
    if (rows if is_wide(rows, size) else size) <= SMALLEST_SIDE or rows <= 2 * RANK:
        return Design.of(X, y), np.zeros(size)
    length, energy = np.linalg.norm(y), np.einsum("ij,ij->j", X, X)
    first = y / length
    along = first @ X
    # An error matters in proportion to its coefficient, so columns count by their own z-scores too.
    weighted = (X * np.sqrt((1 + rows * along**2 / energy) / energy)).astype(np.float32)
    basis = np.linalg.qr(np.column_stack([first, _leading(weighted, first)]))[0]
    reduced = basis.T @ X
    private = np.maximum(energy - np.einsum("ij,ij->j", reduced, reduced), 0)
    return Design.of(reduced, basis.T @ y)._replace(rows=float(rows)), private


def _leading(matrix: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Nearly the first left singular vectors apart from ``known`` (Halko, Martinsson and Tropp 2011)."""
    known, span = known.astype(np.float32), matrix @ _directions(matrix.shape[1])
    span = np.linalg.qr(np.column_stack([known, span]))[0][:, 1:]
    right = (span.T @ matrix).astype(float)
    values, vectors = np.linalg.eigh(right @ right.T)
    scale = np.sqrt(np.maximum(values[1 - RANK :], 1e-12 * values[-1]))
    return matrix @ (right.T @ (vectors[:, 1 - RANK :] / scale)).astype(np.float32)


def _directions(size: int) -> np.ndarray:
    return _random_rows(1 << size.bit_length())[:size]


@lru_cache(maxsize=8)
def _random_rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((count, RANK + _SPARE), np.float32)
