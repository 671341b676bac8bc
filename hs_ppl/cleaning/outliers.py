"""Noisy samples and stray cells, found by how badly a sample's other genes predict each value.

The predictions are ridge regressions fitted without that sample, for which one decomposition serves.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_ROUNDS = 14
_CELL_RATE = 0.05
"""The false discovery rate among the cells that are called stray."""
_LEADING = 0.7
"""A stray cell spoils its neighbours' predictions, so a round takes only those near a sample's worst."""
_PENALTIES = np.geomspace(1e-3, 30, 10)
_CLIP = 2.5
_CLIPPED_VARIANCE = 0.9776
"""That of a standard normal variable clipped there."""
_CHANCE_SPREAD = 1.5
"""Samples are weighted only if their scales vary so many times more than chance explains."""


class Outliers(NamedTuple):
    """The data with each stray cell replaced by its prediction, which cells those are, and samples' weights.

    ``kurtosis`` is the median gene's excess kurtosis, in the errors of predicting its other cells.
    """

    values: np.ndarray
    stray: np.ndarray
    weights: np.ndarray
    kurtosis: float


def find_outliers(values: np.ndarray, unshrunk: np.ndarray) -> Outliers:
    """For (n, p) data, and the (n, k) intercept and covariates."""
    samples, genes = values.shape
    weights, stray = np.ones(samples), np.zeros(values.shape, bool)
    given = values - fitted(values, unshrunk, weights)
    unit = spread(given - np.median(given, axis=0) * bool(unshrunk.size))
    given, shift, penalty = given / unit, np.zeros(values.shape), 0.0
    for turn in range(_ROUNDS):
        root, current = np.sqrt(weights)[:, None], given + shift
        centred = root * (current - fitted(current, unshrunk, weights))
        ridge = _Ridge(centred)
        if turn % 4 == 0:
            penalty = min(_PENALTIES, key=ridge.loss)
        residual = ridge.residuals(penalty) / root
        scaled = residual / (by_gene := spread(residual * root))
        by_sample = _sample_variances(scaled)
        before, weights = weights, _weights(by_sample, scaled / np.sqrt(by_sample)[:, None])
        z = np.abs(residual - shift) / (by_gene * np.sqrt(by_sample)[:, None])
        cut = _cut(z, min(samples - unshrunk.shape[1], 4 * genes) / 2)
        worst = np.where(stray, 0, z).max(axis=1, keepdims=True)
        found = (z > cut) & (stray | (z >= _LEADING * worst))
        settled = (found == stray).all() and np.allclose(weights, before, rtol=0.05)
        stray, shift = found, np.where(found, shift - residual, 0)
        if settled:
            break
    square, count = np.where(stray, 0, z**2), np.maximum((~stray).sum(axis=0), 1)
    kurtosis = count * (square**2).sum(axis=0) / np.maximum(square.sum(axis=0) ** 2, 1e-300) - 3
    return Outliers(values + shift * unit, stray, weights, float(np.median(kurtosis)))


def fitted(values: np.ndarray, unshrunk: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted least-squares fit of each column."""
    root = np.sqrt(weights)[:, None]
    basis = np.linalg.qr(root * unshrunk)[0]
    return basis @ (basis.T @ (root * values)) / root


def spread(columns: np.ndarray, floor: bool = True) -> np.ndarray:
    """Each column's sd if a tenth of its values may be wild; at least a quarter of the plain sd."""
    rank = int(0.85 * len(columns))
    size = np.partition(np.abs(columns), rank, axis=0)[rank] / special.ndtri(
        (1 + (rank + 1) / (len(columns) + 1)) / 2
    )
    return np.maximum(size, np.sqrt(np.mean(columns**2, axis=0)) / 4 * floor) + 1e-300


class _Ridge:
    """Every gene on the others by ridge, with each sample left out of its own predictions."""

    def __init__(self, data: np.ndarray) -> None:
        self._data, wide = data, data.shape[0] < data.shape[1]
        values, vectors = np.linalg.eigh(data @ data.T if wide else data.T @ data)
        keep = values > 1e-10 * values[-1]
        self._values, vectors, root = values[keep], vectors[:, keep], np.sqrt(values[keep])
        self._left: np.ndarray
        self._right: np.ndarray
        self._left, self._right = (
            (vectors, data.T @ vectors / root) if wide else (data @ vectors / root, vectors)
        )

    def residuals(self, penalty: float, genes: slice = slice(None)) -> np.ndarray:
        """With Ω = (YᵀY + λI)⁻¹ they are (Ωy)_j / Ω_jj, after a rank-one step that takes y out of Ω."""
        ridge, right = penalty * len(self._data), self._right[genes]
        share = self._values / (self._values + ridge)
        # The sample's mean is in its own fit too.
        free = np.maximum(1 - 1 / len(self._data) - self._left**2 @ share, 1e-9)[:, None]
        pull = (self._left * (np.sqrt(self._values) / (self._values + ridge))) @ right.T
        return pull / (free * (1 - right**2 @ share) / ridge + pull**2)

    def loss(self, penalty: float) -> float:
        """The mean log size of the residuals of up to 200 genes."""
        some = slice(None, None, -(-len(self._right) // 200))
        return float(np.log(np.abs(self.residuals(penalty, some)).mean(axis=0)).mean())


def _sample_variances(scaled: np.ndarray) -> np.ndarray:
    """Each row's variance by Huber's method, which a few stray cells hardly move."""
    square = scaled**2
    variance = np.median(square, axis=1) / special.ndtri(0.75) ** 2 + 1e-12
    for _ in range(3):
        variance = np.minimum(square, _CLIP**2 * variance[:, None]).mean(axis=1) / _CLIPPED_VARIANCE + 1e-12
    return variance


def _weights(variance: np.ndarray, standard: np.ndarray) -> np.ndarray:
    """Posterior mean precisions of the samples, under a gamma prior fitted by moments; the median is 1."""
    (samples, genes), log_variance = standard.shape, np.log(variance)
    square = np.minimum(standard**2, _CLIP**2)
    # Correlated residuals count for fewer genes. Their mean squared correlation is 1 / n by chance.
    unit = np.clip(standard, -_CLIP, _CLIP) / np.sqrt(square.sum(axis=0))
    overlap = ((unit @ unit.T if samples < genes else unit.T @ unit) ** 2).sum() / genes - (
        genes - 1
    ) / samples
    degrees = 0.85 * genes / max(overlap, 1)
    chance = special.polygamma(1, degrees / 2)
    if log_variance.var() < (_CHANCE_SPREAD + 3 * np.sqrt(2 / samples)) * chance:
        return np.ones(samples)
    prior = 2 / (log_variance.var() - chance) + 1
    weights = 1 / (prior * np.median(variance) + degrees * variance)
    return weights / np.median(weights)


def _cut(z: np.ndarray, degrees: float) -> float:
    """Benjamini and Hochberg's threshold. The t distribution allows for error in the scales."""
    large = np.sort(z[z > 3])[::-1]
    passed = 2 * special.stdtr(degrees, -large) <= _CELL_RATE * np.arange(1, len(large) + 1) / z.size
    return float(np.nextafter(large[passed][-1], 0)) if passed.any() else np.inf
