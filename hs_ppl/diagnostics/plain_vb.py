"""The mean-field updates of arXiv:1901.10217 written out plainly: a yardstick for the VB engine.

It shares nothing with that engine. There are no tables, closed forms for q(λ) or accelerated steps,
and the bound is added up term by term from its definition. It is slow, and meant for small problems.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, logsumexp

from hs_ppl.errors import NumericalError
from hs_ppl.guide import Solution
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales

_MOST_SWEEPS = 20_000


class _GammaFactor(NamedTuple):
    """A gamma q(x) for a precision x: E[x], E[log x], and E[log p(x) − log q(x)]."""

    mean: np.ndarray
    mean_log: np.ndarray
    term: np.ndarray


def plain_vb(
    X: np.ndarray,
    y: np.ndarray,
    group_codes: np.ndarray,
    priors: Sequence[Prior],
    scales: Scales,
    start: np.ndarray | float = 1.0,
) -> tuple[Solution, float]:
    """Iterate to a fixed point from a first guess at each E[β²], and return it with its bound."""
    (samples, size), random = X.shape, np.isfinite(scales.shape)
    log_lambda, log_weight = np.array([prior.discretise(1000, 20.0, 30.0) for prior in priors])[
        group_codes
    ].transpose(1, 0, 2)
    slab_precision = np.array([prior.slab_scale**-2 for prior in priors])[group_codes]
    prior_shape = np.where(random, scales.shape, 1.0)
    prior_rate = prior_shape * scales.tau**2
    tau_shape = prior_shape + np.bincount(group_codes, minlength=len(priors)) / 2
    noise_shape = NOISE_SHAPE + (samples + size) / 2

    square, noise_precision, tau_precision = np.ones(size) * start, samples / (y @ y), scales.tau**-2
    for _ in range(_MOST_SWEEPS):
        tilt = noise_precision * tau_precision[group_codes] * square / 2
        log_q = log_weight - log_lambda - tilt[:, None] * np.exp(-2 * log_lambda)
        log_q -= logsumexp(log_q, axis=1, keepdims=True)
        local_precision = np.exp(log_q - 2 * log_lambda).sum(axis=1)

        tau_rate = (
            prior_rate + np.bincount(group_codes, noise_precision * square * local_precision, len(priors)) / 2
        )
        tau = _gamma_factor(tau_shape, tau_rate, prior_shape, prior_rate)
        tau_precision = np.where(random, tau.mean, scales.tau**-2)

        precision = X.T @ X + np.diag(tau_precision[group_codes] * local_precision + slab_precision)
        covariance = np.linalg.inv(precision) / noise_precision
        mean = np.linalg.solve(precision, X.T @ y)
        previous, square = square, mean**2 + np.diag(covariance)

        quadratic = y @ y - 2 * mean @ X.T @ y + np.sum(precision * (covariance + np.outer(mean, mean)))
        noise_rate = NOISE_RATE + quadratic / 2
        noise = _gamma_factor(noise_shape, noise_rate, NOISE_SHAPE, NOISE_RATE)
        noise_precision = noise.mean
        if np.allclose(square, previous, rtol=1e-10, atol=0):
            break
    else:
        raise NumericalError(f"The plain mean-field iteration did not settle in {_MOST_SWEEPS:,} sweeps.")

    log_tau_precision = np.where(random, tau.mean_log, -2 * np.log(scales.tau))
    normals = (
        (samples + size) / 2 * (noise.mean_log - np.log(2 * np.pi))
        + log_tau_precision[group_codes].sum() / 2
        - np.sum(np.exp(log_q) * log_lambda)
        - noise.mean * quadratic / 2
    )
    entropy = (size + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    local_terms = np.sum(
        np.exp(log_q) * np.where(np.isfinite(log_q), log_weight - np.maximum(log_q, -1e300), 0)
    )
    bound = normals + entropy + local_terms + noise.term + tau.term[random].sum()
    solution = Solution(
        mean, np.linalg.cholesky(covariance), np.log(tilt), tau_shape, tau_rate, noise_shape, noise_rate
    )
    return solution, float(bound)


def _gamma_factor(
    shape: np.ndarray | float,
    rate: np.ndarray | float,
    prior_shape: np.ndarray | float,
    prior_rate: np.ndarray | float,
) -> _GammaFactor:
    mean, mean_log = np.divide(shape, rate), digamma(shape) - np.log(rate)
    log_prior = (
        prior_shape * np.log(prior_rate) - gammaln(prior_shape) + prior_shape * mean_log - prior_rate * mean
    )
    log_q = shape * np.log(rate) - gammaln(shape) + shape * mean_log - shape
    return _GammaFactor(mean, mean_log, log_prior - log_q)
