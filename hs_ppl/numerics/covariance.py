"""The full covariance of a fitted Gaussian, for predictions and draws."""

from typing import NamedTuple

import numpy as np


class Covariance:
    """σ²(XᵀX + D⁻¹)⁻¹, held as a diagonal and a correction of rank min(n, s).

    Some of EP's D are negative. They enter as |D|, and a second correction takes the excess precision away.
    """

    def __init__(self, X: np.ndarray, prior_variance: np.ndarray, noise_sd: float) -> None:
        sd, negative = np.sqrt(np.abs(prior_variance)), np.flatnonzero(prior_variance < 0)
        _, singular, directions = np.linalg.svd(X * sd, full_matrices=False)
        self._scale, self._narrow = noise_sd * sd, _Stretch(directions, (1 + singular**2) ** -0.5)
        units = (negative[:, None] == np.arange(len(sd))).astype(float)
        _, singular, directions = np.linalg.svd(self._narrow.apply(units), full_matrices=False)
        self._widen = _Stretch(directions, np.maximum(1 - 2 * singular**2, 1e-12) ** -0.5)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Give rows of standard normal noise this covariance."""
        return self._narrow.apply(self._widen.apply(noise)) * self._scale

    def variance(self, contrasts: np.ndarray) -> np.ndarray:
        """The variance of each row's product with the coefficients."""
        return (self._loadings(contrasts) ** 2).sum(axis=1)

    def row(self, index: int) -> np.ndarray:
        """One coefficient's covariance with each."""
        return self.colour(self._loadings(np.arange(len(self._scale)) == index))

    def cholesky(self) -> np.ndarray:
        """The dense lower-triangular factor."""
        upper = np.linalg.qr(self.colour(np.eye(len(self._scale)))).R
        return upper.T * np.sign(np.diagonal(upper))

    def _loadings(self, contrasts: np.ndarray) -> np.ndarray:
        """The transpose of `colour`."""
        return self._widen.apply(self._narrow.apply(contrasts * self._scale))


class _Stretch(NamedTuple):
    """The symmetric map that multiplies orthonormal directions by factors, and leaves the rest alone."""

    directions: np.ndarray
    factors: np.ndarray

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return rows + ((rows @ self.directions.T) * (self.factors - 1)) @ self.directions
