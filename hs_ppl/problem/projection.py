"""Projecting the intercept and the covariates out of a regression."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from hs_ppl.numerics.native import inner, native

_ROUNDING = 8 * np.finfo(float).eps
_NEGLIGIBLE = 1e-8
"""A column is explained by others when less than this share of its length is left."""


def is_constant(columns: np.ndarray) -> np.ndarray:
    """Whether each column is constant up to rounding."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    return high - low <= _ROUNDING * np.maximum(np.abs(low), np.abs(high))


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
    With ``weights``, each row is first multiplied by the root of its own.
    """

    def __init__(self, covariates: np.ndarray, intercept: bool, weights: np.ndarray | None = None) -> None:
        self.intercept, self.weights = intercept, weights
        self._root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        self.kept = self._independent(self.centre(covariates))
        self.columns = self.unshrunk(covariates)
        self.rank = self.columns.shape[1]
        self._reflectors, self._factors = np.zeros((0, 0)), np.zeros(0)
        if self.rank:
            centred = self._root * self.unshrunk(self.centre(covariates))
            (packed, self._factors), _ = linalg.qr(centred, mode="raw", check_finite=False)
            self._reflectors = np.ascontiguousarray(np.triu(packed.T, 1) + np.eye(*packed.T.shape))

    @classmethod
    def of(cls, covariates: np.ndarray, intercept: bool, weights: np.ndarray | None = None) -> "Projection":
        """The same, shared by the regressions that have neither covariates nor weights."""
        if covariates.size or weights is not None:
            return cls(covariates, intercept, weights)
        return _without_covariates(len(covariates), intercept)

    def unshrunk(self, covariates: np.ndarray) -> np.ndarray:
        """The intercept column, if any, and the independent covariates."""
        return np.column_stack([np.ones((len(covariates), int(self.intercept))), covariates[:, self.kept]])

    def centre(self, columns: np.ndarray) -> np.ndarray:
        """A column-major copy, centred if there is an intercept; constant columns become exactly zero."""
        centred = np.array(columns, order="F")
        if self.intercept:
            centred -= np.average(columns, axis=0, weights=self.weights) if columns.size else 0
            centred[:, is_constant(columns)] = 0
        return centred

    def residuals(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotate the columns; also return their lengths after centring.

        Columns that the unshrunk ones explain come back as exact zeros.
        """
        plain = self.weights is None
        rotated = np.array((columns if plain else self._root * self.centre(columns)).T, float, order="C")
        before = np.empty(len(rotated))
        _rotate(rotated, self.intercept and plain, self._reflectors, self._factors, before)
        return rotated.T[self.rank :], before

    def solver(self) -> np.ndarray:
        """The (k, n) matrix that takes a vector to its least-squares unshrunk coefficients."""
        scale = lengths(self.columns)
        orthogonal, triangle = np.linalg.qr(self._root * self.columns / scale)
        return np.linalg.solve(triangle, (self._root * orthogonal).T) / scale[:, None]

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


@lru_cache(maxsize=8)
def _without_covariates(samples: int, intercept: bool) -> Projection:
    return Projection(np.zeros((samples, 0)), intercept)


@native
def _rotate(
    rows: np.ndarray, intercept: bool, reflectors: np.ndarray, factors: np.ndarray, before: np.ndarray
) -> None:
    """`Projection.residuals` in place, for a variable in each row, by Householder reflections."""
    for k, row in enumerate(rows):
        if intercept:
            mean, constant = 0.0, True
            for i in range(len(row)):
                mean += row[i]
            mean /= len(row)
            for value in row:
                if abs(value - row[0]) > _ROUNDING * abs(value):
                    constant = False
                    break
            for i in range(len(row)):
                row[i] = 0.0 if constant else row[i] - mean
        before[k] = _length(row)
        for j, reflector in enumerate(reflectors):
            along = 0.0
            for i in range(len(row)):
                along += reflector[i] * row[i]
            for i in range(len(row)):
                row[i] -= factors[j] * along * reflector[i]
        if _length(row[len(factors) :]) <= _NEGLIGIBLE * before[k]:
            for i in range(len(row)):
                row[i] = 0


@inner
def _length(vector: np.ndarray) -> float:
    """As `lengths`."""
    square = 0.0
    for i in range(len(vector)):
        square += vector[i] ** 2
    if 1e-300 < square < 1e300:
        return np.sqrt(square)
    length = 0.0
    for value in vector:
        length = np.hypot(length, value)
    return length
