"""The posterior of one coefficient under a Gaussian likelihood and a discrete scale mixture prior."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

_BISECTIONS = 24


def components(
    precision: Any, shift: Any, noise_precision: Any, variance: Any, weight: Any
) -> tuple[Any, Any]:
    """The posterior weight of each prior variance, and the share of that variance that is left.

    The likelihood is exp(ρ (shift β − precision β² / 2)) and the prior is Σ weight N(0, variance / ρ).
    Nodes are on the last axis, in increasing order.
    """
    left = 1 / (1 + precision[..., None] * variance)
    # Equal to ρ shift² (variance left − its largest value) / 2, but with no cancellation for strong signals.
    exponent = (
        (noise_precision * shift**2 / 2)[..., None] * (variance - variance[..., -1:]) * left * left[..., -1:]
    )
    unnormalised = weight * np.sqrt(left) * np.exp(exponent)
    return unnormalised / unnormalised.sum(axis=-1, keepdims=True), left


class NormalMixture(NamedTuple):
    """One mixture of normals in each row."""

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def pdf(self, values: np.ndarray) -> np.ndarray:
        """Densities; the last axis of ``values`` runs over the rows."""
        kernel = np.exp(-(self._standardise(values) ** 2) / 2) / (self.sd * np.sqrt(2 * np.pi))
        return (self.weight * kernel).sum(axis=-1)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Distribution functions; the last axis of ``values`` runs over the rows."""
        return (self.weight * special.ndtr(self._standardise(values))).sum(axis=-1)

    def quantile(self, probability: float) -> np.ndarray:
        """By bisection, on a scale that resolves both a spike at zero and a distant mode."""
        mean = (self.weight * self.mean).sum(axis=1)
        variance = (self.weight * (self.sd**2 + (self.mean - mean[:, None]) ** 2)).sum(axis=1)
        reach, unit = np.sqrt(variance / min(probability, 1 - probability)), self.sd[:, 0]
        low, high = np.arcsinh((mean - reach) / unit), np.arcsinh((mean + reach) / unit)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.cdf(unit * np.sinh(middle)) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return unit * np.sinh((low + high) / 2)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, rows) draws, in no particular order within a column."""
        repeats = rng.multinomial(count, self.weight / self.weight.sum(axis=1, keepdims=True)).ravel()
        return rng.normal(np.repeat(self.mean, repeats), np.repeat(self.sd, repeats)).reshape(-1, count).T

    def _standardise(self, values: np.ndarray) -> np.ndarray:
        return (np.asarray(values)[..., None] - self.mean) / self.sd
