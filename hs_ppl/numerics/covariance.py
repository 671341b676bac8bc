"""The full covariance of a fitted Gaussian, for predictions and draws."""

import numpy as np


class Covariance:
    """σ²(XᵀX + D⁻¹)⁻¹, held as a diagonal and a correction of rank min(n, s)."""

    def __init__(self, X: np.ndarray, prior_variance: np.ndarray, noise_sd: float) -> None:
        _, singular, self._directions = np.linalg.svd(X * np.sqrt(prior_variance), full_matrices=False)
        self._shrink = 1 - 1 / np.sqrt(1 + singular**2)
        self._scale = noise_sd * np.sqrt(prior_variance)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Give rows of standard normal noise this covariance."""
        return self._contract(noise) * self._scale

    def variance(self, contrasts: np.ndarray) -> np.ndarray:
        """The variance of each row's product with the coefficients."""
        return (self._contract(contrasts * self._scale) ** 2).sum(axis=1)

    def row(self, index: int) -> np.ndarray:
        """One coefficient's covariance with each."""
        return self.colour(self._contract(self._scale * (np.arange(len(self._scale)) == index)))

    def cholesky(self) -> np.ndarray:
        """The dense lower-triangular factor."""
        upper = np.linalg.qr(self.colour(np.eye(len(self._scale)))).R
        return upper.T * np.sign(np.diagonal(upper))

    def _contract(self, rows: np.ndarray) -> np.ndarray:
        return rows - ((rows @ self._directions.T) * self._shrink) @ self._directions
