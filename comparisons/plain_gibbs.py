"""The baseline: a horseshoe Gibbs sampler as one would write it in NumPy and LAPACK.

τ is fixed. β is integrated out of the σ step, and λ is drawn through the inverse-gamma mixture of
Makalic and Schmidt (2016). An iteration takes one Cholesky factorisation, of the smaller of the two forms.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE


def sample(
    X: np.ndarray, y: np.ndarray, tau: ArrayLike, *, warmup: int, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One chain's draws of β and σ, with no intercept; ``tau`` is one number or one for each predictor."""
    rows, size = X.shape
    wide, shape = size > rows, NOISE_SHAPE + rows / 2
    gram, score, total = None if wide else np.asfortranarray(X.T @ X), X.T @ y, y @ y
    tau = np.broadcast_to(tau, size)
    precision = np.ones(size)  # λ⁻²
    betas, sigmas = np.empty((draws, size)), np.empty(draws)
    for iteration in range(-warmup, draws):
        variance = tau**2 / precision
        if wide:
            matrix = blas.dsyrk(1.0, (X * np.sqrt(variance)).T, trans=1, lower=1)
            matrix.flat[:: rows + 1] += 1
        else:
            matrix = gram.copy(order="F")
            matrix.flat[:: size + 1] += 1 / variance
        cholesky, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("The plain sampler's matrix is not positive definite.")
        whitened = blas.dtrsv(cholesky, y if wide else score, lower=1)
        residual = whitened @ whitened if wide else total - whitened @ whitened
        sigma = np.sqrt((NOISE_RATE + residual / 2) / rng.standard_gamma(shape))
        noise = sigma * rng.standard_normal(size)
        if wide:
            beta = np.sqrt(variance) * noise
            gap = y - X @ beta - sigma * rng.standard_normal(rows)
            beta += variance * (lapack.dpotrs(cholesky, gap, lower=1)[0] @ X)
        else:
            beta = blas.dtrsv(cholesky, whitened + noise, lower=1, trans=1)
        first, second = rng.standard_exponential((2, size))
        precision = second / (first / (1 + precision) + (beta / (sigma * tau)) ** 2 / 2)
        if iteration >= 0:
            betas[iteration], sigmas[iteration] = beta, sigma
    return betas, sigmas
