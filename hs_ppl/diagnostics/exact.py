"""The exact posterior of a regression on two predictors, by quadrature: a yardstick for every engine.

Given the two prior scales τλ, the coefficients and the noise integrate out in closed form, and what
is left is a smooth function of the two log scales. It is evaluated on a grid. Each pair of nodes for
τ and λ hands its prior weight to the grid points around it through the weights of polynomial
interpolation, so point masses, bounded supports and narrow priors need no special care.
"""

from collections.abc import Sequence
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

from hs_ppl.errors import InputError
from hs_ppl.priors import Horseshoe, Prior, Ridge, StudentT
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales

_GRID = 500
_STENCIL = np.arange(-3, 5)
# Of log(τλ × column norm). Below, a coefficient is zero; above, the evidence has fallen by e⁻²².
_LOWEST, _HIGHEST = -12.0, 22.0


class ExactPosterior(NamedTuple):
    """Posterior moments in the working model.

    Attributes
    ----------
    mean, sd
        Of the two coefficients.
    noise_precision
        E[σ⁻²].
    log_tau
        E[log τ] for the group of each of the two predictors.
    log_evidence
        log p(y), which no variational bound can exceed.
    """

    mean: np.ndarray
    sd: np.ndarray
    noise_precision: float
    log_tau: np.ndarray
    log_evidence: float


def exact_posterior(
    X: np.ndarray,
    y: np.ndarray,
    group_codes: Sequence[int] | np.ndarray,
    priors: Sequence[Prior],
    scales: Scales,
) -> ExactPosterior:
    """Integrate the posterior of y ~ N(Xβ, σ²) for an X of two columns, with no intercept."""
    if X.shape[1] != 2:
        raise InputError(f"Quadrature needs exactly two predictors; X has {X.shape[1]}.")
    first, second = (
        _spread(priors[group], scales, group, float(np.linalg.norm(column)))
        for column, group in zip(X.T, group_codes, strict=True)
    )

    def joint(first_factor: np.ndarray | float = 1.0, second_factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The grid's prior weights, times a function of each predictor's τ."""
        if group_codes[0] == group_codes[1]:
            return (first.weights.T * first.tau_weight * first_factor * second_factor) @ second.weights
        return np.outer(
            (first.tau_weight * first_factor) @ first.weights,
            (second.tau_weight * second_factor) @ second.weights,
        )

    log_scales = first.grid[:, None], second.grid[None, :]
    log_likelihood, mean, variance, noise_precision = _conjugate(
        X, y, log_scales, [priors[g] for g in group_codes]
    )
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    mass = joint() * likelihood
    total = mass.sum()
    posterior_mean = (mean * mass).sum(axis=(1, 2)) / total
    spread = variance + (mean - posterior_mean[:, None, None]) ** 2
    log_tau = [(weights * likelihood).sum() for weights in (joint(first.log_tau), joint(1.0, second.log_tau))]
    return ExactPosterior(
        mean=posterior_mean,
        sd=np.sqrt((spread * mass).sum(axis=(1, 2)) / total),
        noise_precision=float((noise_precision * mass).sum() / total),
        log_tau=np.array(log_tau) / total,
        log_evidence=float(np.log(total) + log_likelihood.max()),
    )


class _Spread(NamedTuple):
    grid: np.ndarray
    log_tau: np.ndarray
    tau_weight: np.ndarray
    weights: np.ndarray  # (τ nodes, grid): the distribution of log τλ given τ


def _spread(prior: Prior, scales: Scales, group: int, column_norm: float) -> _Spread:
    # τ over its typical value is distributed as λ is under one of the built-in priors.
    if scales.random[group]:
        relative = Horseshoe() if scales.half_cauchy else StudentT(2 * scales.shape[group])
        log_tau, log_tau_weight = relative.discretise(300, below=20.0, above=20.0)
    else:
        log_tau, log_tau_weight = Ridge().nodes(1)
    log_tau = log_tau + np.log(scales.tau[group])
    log_lambda, log_weight = prior.discretise(500, below=25.0, above=25.0)
    atoms = np.clip(log_tau[:, None] + log_lambda, _LOWEST - log(column_norm), _HIGHEST - log(column_norm))

    grid, step = np.linspace(atoms.min() - 0.5, atoms.max() + 0.5, _GRID, retstep=True)
    cell, offset = np.divmod((atoms - grid[0]) / step, 1)
    index = cell.astype(int) + _GRID * np.arange(len(log_tau))[:, None]
    weights = np.zeros(len(log_tau) * _GRID)
    for point in _STENCIL:
        share = np.exp(log_weight)
        for other in _STENCIL[point != _STENCIL]:
            share = share * (offset - other) / (point - other)
        weights += np.bincount((index + point).ravel(), share.ravel(), weights.size)
    return _Spread(grid, log_tau, np.exp(log_tau_weight), weights.reshape(-1, _GRID))


def _conjugate(
    X: np.ndarray, y: np.ndarray, log_scales: Sequence[np.ndarray], priors: Sequence[Prior]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Given the two prior scales: log p(y), the means and variances of β, and E[σ⁻²]."""
    gram, score = X.T @ X, X.T @ y
    first, second = (gram[t, t] + np.exp(-2 * log_scales[t]) + priors[t].slab_scale ** -2 for t in (0, 1))
    determinant = first * second - gram[0, 1] ** 2
    inverse_diagonal = np.stack([second / determinant, first / determinant])
    mean = inverse_diagonal * score[:, None, None] - gram[0, 1] / determinant * score[::-1, None, None]
    shape = NOISE_SHAPE + len(y) / 2
    rate = NOISE_RATE + (y @ y - np.tensordot(score, mean, 1)) / 2
    constant = NOISE_SHAPE * log(NOISE_RATE) - lgamma(NOISE_SHAPE) + lgamma(shape) - len(y) / 2 * log(2 * pi)
    log_likelihood = constant - log_scales[0] - log_scales[1] - np.log(determinant) / 2 - shape * np.log(rate)
    return log_likelihood, mean, inverse_diagonal * rate / (shape - 1), shape / rate
