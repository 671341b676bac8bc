"""Projecting the intercept and the covariates out of a regression."""

import numpy as np
from scipy import linalg

_NEGLIGIBLE = 1e-8
"""A column is explained by others when less than this share of its length is left."""


def is_constant(columns: np.ndarray) -> np.ndarray:
    """Whether each column is constant up to rounding."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    return high - low <= 8 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))


def lengths(columns: np.ndarray) -> np.ndarray:
    """Euclidean column lengths, also of values whose squares overflow or underflow."""
    with np.errstate(over="ignore"):
        result = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    for column in np.flatnonzero((result > 1e150) | (result < 1e-150)):
        result[column] = linalg.norm(columns[:, column])
    return result


class Projection:
    """The k independent unshrunk columns, and a rotation onto the n − k directions that they leave.

    With a flat prior on the unshrunk coefficients, the rotated data follow the plain model with
    n − k observations. A covariate that earlier ones explain is left out and costs no observation.
    """

    def __init__(self, covariates: np.ndarray, intercept: bool) -> None:
        self.intercept = intercept
        self.kept = self._independent(self.centre(covariates))
        self.columns = self.unshrunk(covariates)
        self.rank = self.columns.shape[1]
        if self.rank:
            centred = self.unshrunk(self.centre(covariates))
            (self._reflectors, self._factors), _ = linalg.qr(centred, mode="raw", check_finite=False)

    def unshrunk(self, covariates: np.ndarray) -> np.ndarray:
        """The intercept column, if any, and the independent covariates."""
        return np.column_stack([np.ones((len(covariates), int(self.intercept))), covariates[:, self.kept]])

    def centre(self, columns: np.ndarray) -> np.ndarray:
        """A column-major copy, centred if there is an intercept; constant columns become exactly zero."""
        centred = np.array(columns, order="F")
        if self.intercept:
            centred -= columns.mean(axis=0)
            centred[:, is_constant(columns)] = 0
        return centred

    def residuals(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotate the columns; also return their lengths after centring.

        Columns that the unshrunk ones explain come back as exact zeros.
        """
        rotated = self.centre(columns)
        before = lengths(rotated)
        if self.rank and rotated.size:
            workspace = 64 * (rotated.shape[1] + 65)
            rotated, _, _ = linalg.lapack.dormqr(
                "L", "T", self._reflectors, self._factors, rotated, workspace, overwrite_c=True
            )
        rotated = rotated[self.rank :]
        rotated[:, lengths(rotated) <= _NEGLIGIBLE * before] = 0
        return rotated, before

    def solver(self) -> np.ndarray:
        """The (k, n) matrix that takes a vector to its least-squares unshrunk coefficients."""
        scale = lengths(self.columns)
        orthogonal, triangle = np.linalg.qr(self.columns / scale)
        return np.linalg.solve(triangle, orthogonal.T) / scale[:, None]

    @staticmethod
    def _independent(columns: np.ndarray) -> np.ndarray:
        basis = np.zeros_like(columns)
        kept: list[int] = []
        for index, length in enumerate(lengths(columns)):
            rest = columns[:, index] / (length or 1.0)
            for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
                rest = rest - basis @ (basis.T @ rest)
            if (left := np.linalg.norm(rest)) > _NEGLIGIBLE:
                basis[:, index] = rest / left
                kept.append(index)
        return np.array(kept, dtype=int)
