"""A regression whose likelihood is replaced by Gaussian terms. See (G1) and (G2) in docs/derivation.md."""

from functools import cached_property
from math import inf

import numpy as np

from hs_ppl.likelihoods.base import Terms
from hs_ppl.numerics.design import Design, is_wide

PINNING_ROWS = 1e8
"""A known σ enters the Gaussian engines as so many observations of noise alone."""


class Linearised:
    """The weighted regression that is left once the unshrunk coefficients α are integrated out.

    Attributes
    ----------
    X, y
        Its design and response: a row for each sample, and one for each α that has a proper prior.
    baseline, overlap, root
        Given β, α is normal with the mean ``baseline − overlap @ β`` and the covariance σ² root rootᵀ.
    """

    def __init__(self, X: np.ndarray, unshrunk: np.ndarray, terms: Terms, unshrunk_sd: float = inf) -> None:
        self.terms, self._scale, (samples, count) = terms, np.sqrt(terms.precision), unshrunk.shape
        spare = count * (unshrunk_sd < inf)
        self.X, self.y = np.zeros((samples + spare, X.shape[1])), np.zeros(samples + spare)
        np.multiply(X, self._scale[:, None], out=self.X[:samples])
        self.y[:samples] = self._scale * terms.target
        columns = np.vstack([self._scale[:, None] * unshrunk, np.eye(spare, count) / unshrunk_sd])
        if count == 1:  # The usual case, in which LAPACK's overhead would be most of a Gibbs iteration.
            self.root = 1 / np.sqrt(columns.T @ columns)
            self._basis = columns * self.root
        else:
            self._basis, triangle = np.linalg.qr(columns)
            self.root = np.linalg.inv(triangle)
        along, height = self._basis.T @ self.X, self._basis.T @ self.y
        self.X -= self._basis @ along
        self.y -= self._basis @ height
        self.baseline, self.overlap, self._rows = self.root @ height, self.root @ along, len(self.y) - count

    def design(self, sigma: float | None = None) -> Design:
        """For the Gaussian engines, which learn σ unless it is given."""
        if sigma is None:
            return Design.of(self.X, self.y)._replace(rows=float(self._rows))
        X, y = np.vstack([self.X, np.zeros(self.X.shape[1])]), np.append(self.y, sigma * PINNING_ROWS**0.5)
        return Design.of(X, y)._replace(rows=PINNING_ROWS)

    @property
    def log_volume(self) -> float:
        """log |root|."""
        return float(np.log(np.abs(np.diagonal(self.root))).sum())

    @cached_property
    def _gram(self) -> np.ndarray:
        return self.X.T @ self.X

    def fit(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Under priors N(mean, σ² variance) on β: each target less the posterior mean of η, and its leverage.

        The posterior variance of η is σ² leverage / precision.
        """
        X, error, samples = self.X, self.y - self.X @ mean, len(self._scale)
        if is_wide(*X.shape):
            inverse = np.linalg.inv(np.eye(len(X)) + (X * variance) @ X.T)
            residual, leverage = inverse @ error, 1 - np.diagonal(inverse)
        else:
            sd = np.sqrt(np.abs(variance))
            inner = np.diag(np.where(variance < 0, -1.0, 1.0)) + sd[:, None] * self._gram * sd
            through = X @ (sd[:, None] * np.linalg.inv(inner) * sd)
            residual, leverage = error - through @ (error @ X), np.einsum("ij,ij->i", through, X)
        return residual[:samples] / self._scale, (leverage + (self._basis**2).sum(axis=1))[:samples]
