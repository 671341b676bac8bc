"""The baseline for VB: the iteration of arXiv:1901.10217 as a plain NumPy/LAPACK loop.

It shares no code with the package, so the tests also use it as an independent answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

VAGUE = 1e-3


class Solution(NamedTuple):
    """Each regression's means, sds and bound in the paper's printed form; a, b and the number of sweeps."""

    mean: list[np.ndarray]
    sd: list[np.ndarray]
    bound: np.ndarray
    shape: np.ndarray
    rate: np.ndarray
    sweeps: int


def fit(
    designs: Sequence[tuple[np.ndarray, np.ndarray]],
    groups: Sequence[np.ndarray] | None = None,
    hyperparameters: tuple[np.ndarray, np.ndarray] | None = None,
    tolerance: float = 1e-3,
    most: int = 1000,
) -> Solution:
    """Run pInc on (X, y) pairs with the paper's start and stopping rule; estimate (a, b) unless given."""
    groups = groups or [np.zeros(X.shape[1], int) for X, _ in designs]
    count = max(group.max() for group in groups) + 1
    sizes = np.array([np.bincount(group, minlength=count) for group in groups])
    a, b = hyperparameters or (np.full(count, VAGUE), np.full(count, VAGUE))
    products = [(X.T @ X, X.T @ y, y @ y, len(y)) for X, y in designs]
    noise_shape = VAGUE + (np.array([len(y) for _, y in designs]) + sizes.sum(axis=1)) / 2
    tau, noise = (VAGUE + sizes / 2) / VAGUE, noise_shape / VAGUE
    local = [np.ones(len(group)) for group in groups]
    means, sds, bound = list(local), list(local), np.full(len(designs), -np.inf)

    for sweep in range(1, most + 1):
        previous, tau_shape = bound.copy(), a + sizes / 2
        for i, ((gram, cross, total, rows), group) in enumerate(zip(products, groups, strict=True)):
            weight = tau[i, group] * local[i]
            factor, _ = lapack.dpotrf(gram + np.diag(weight), lower=True)
            inverse, _ = lapack.dtrtri(factor, lower=True)
            mean, diagonal = inverse.T @ (inverse @ cross), (inverse**2).sum(axis=0)
            variance = diagonal / noise[i]
            log_det = -2 * np.log(np.diag(factor)).sum() - len(mean) * np.log(noise[i])
            misfit = total - mean @ (cross + weight * mean) + (1 - weight * diagonal).sum() / noise[i]
            square = mean**2 + variance

            energy = np.bincount(group, square * local[i], count)
            tau_rate = b + noise[i] * energy / 2
            tau[i] = tau_shape[i] / tau_rate
            noise_rate = VAGUE + (misfit + tau[i] @ energy) / 2
            noise[i] = noise_shape[i] / noise_rate
            tilt = noise[i] * tau[i, group] * square / 2
            scaled = _scaled_exp1(tilt)
            local[i] = 1 / (tilt * scaled) - 1

            means[i], sds[i] = mean, np.sqrt(variance)
            bound[i] = (
                (log_det + len(mean) - rows * np.log(2 * np.pi)) / 2
                - len(mean) * np.log(np.pi)
                + _gamma_terms(a, b, tau_shape[i], tau_rate).sum()
                + _gamma_terms(VAGUE, VAGUE, noise_shape[i], noise_rate)
                + tilt @ local[i]
                + (np.log(scaled) - tilt + 1 / scaled).sum()
            )
        if np.abs(bound - previous).max() < tolerance or sweep == most:
            break
        if hyperparameters is None:
            mean_log = (np.log(tau / tau_shape) + special.digamma(tau_shape)).mean(axis=0)
            a = 0.5 / (np.log(tau.mean(axis=0)) - mean_log)
            b = a / tau.mean(axis=0)
    return Solution(means, sds, bound, a, b, sweep)


def _gamma_terms(
    shape: np.ndarray | float, rate: np.ndarray | float, new_shape: np.ndarray, new_rate: np.ndarray
) -> np.ndarray:
    return (
        shape * np.log(rate)
        - special.gammaln(shape)
        - new_shape * np.log(new_rate)
        + special.gammaln(new_shape)
    )


def _scaled_exp1(x: np.ndarray) -> np.ndarray:
    safe = np.minimum(x, 600)
    fraction = 1 / (x + 1 - 1 / (x + 3 - 4 / (x + 5)))
    return np.where(x < 600, np.exp(safe) * special.exp1(safe), fraction)
