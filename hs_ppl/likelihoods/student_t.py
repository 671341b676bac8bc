"""Noise with heavy tails."""

from dataclasses import replace
from math import lgamma, log
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from hs_ppl.likelihoods.base import Linearisable, Terms
from hs_ppl.numerics.mixture import NormalMixture
from hs_ppl.problem import Data

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

DEGREES = 4.0
_HALF, _SHAPE = DEGREES / 2, (DEGREES + 1) / 2
PRECISIONS = np.exp(np.arange(-70, 3.3, 0.4))
LOG_WEIGHTS = special.log_softmax(_HALF * (np.log(PRECISIONS) - PRECISIONS))
"""The gamma distribution of a sample's own precision ω, on a grid that reaches errors of 10¹⁵ σ."""


class StudentT(Linearisable):
    """(y − η) / σ is Student's t with 4 degrees of freedom: normal with a precision ω ~ Gamma(2, 2)."""

    name = "student-t"
    least_precision = 0.02
    noise_information = DEGREES / (DEGREES + 3)

    def distribution(self, linear: Any, sigma: Any) -> "Distribution":
        import numpyro.distributions as dist

        return dist.StudentT(DEGREES, linear, sigma)

    def prepare(self, data: Data) -> Data:
        """In units of an sd that one wild value had set, σ would come from its prior."""
        return replace(super().prepare(data), unit=_spread(data.y) or None)

    def log_density(self, y: np.ndarray, linear: np.ndarray, sigma: Any, weights: np.ndarray) -> np.ndarray:
        kernel = _SHAPE * np.log1p(weights * ((y - linear) / sigma) ** 2 / DEGREES)
        return np.log(weights / DEGREES) / 2 - kernel - np.log(sigma) - special.betaln(0.5, _HALF)

    def draw(
        self, rng: np.random.Generator, linear: np.ndarray, sigma: Any, weights: np.ndarray
    ) -> np.ndarray:
        return linear + sigma / np.sqrt(weights) * rng.standard_t(DEGREES, linear.shape)

    def start(self, y: np.ndarray, weights: np.ndarray) -> Terms:
        return Terms(weights * _SHAPE / (_HALF + ((y - np.median(y)) / (_spread(y) or 1)) ** 2 / 2), y)

    def draw_terms(
        self, y: np.ndarray, weights: np.ndarray, linear: np.ndarray, sigma: float, rng: np.random.Generator
    ) -> Terms:
        rate = _HALF + weights * ((y - linear) / sigma) ** 2 / 2
        return Terms(weights * rng.standard_gamma(_SHAPE, len(y)) / rate, y)

    def bound(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        terms: Terms,
        mean: np.ndarray,
        variance: np.ndarray,
        sigma: float,
    ) -> tuple[float, Terms]:
        """Each ω has its own gamma factor."""
        own = terms.precision / weights
        constant = lgamma(_SHAPE) - lgamma(_HALF) + _HALF * log(_HALF) + _SHAPE * (1 - log(_SHAPE))
        gap = constant + _SHAPE * np.log(own) - _HALF * own + np.log(weights) / 2
        rate = _HALF + weights * ((y - mean) ** 2 + variance) / (2 * sigma**2)
        return float(gap.sum()), Terms(weights * _SHAPE / rate, y)

    def tilted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        noise, error = sigma**2 / (weights[:, None] * PRECISIONS), y - mean
        total = variance[:, None] + noise
        log_mass = LOG_WEIGHTS - (np.log(2 * np.pi * total) + error[:, None] ** 2 / total) / 2
        log_total, gain = special.logsumexp(log_mass, axis=1), variance[:, None] / total
        mass = np.exp(log_mass - log_total[:, None])
        pull = (mass * gain).sum(axis=1)
        spread = (mass * (gain * noise + (error[:, None] * (gain - pull[:, None])) ** 2)).sum(axis=1)
        return log_total, mean + pull * error, spread

    def predicted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(weights)
        return mean, self.with_noise(root * mean, weights * variance, sigma).cdf(root * y)

    def with_noise(self, mean: np.ndarray, variance: np.ndarray, sigma: float) -> NormalMixture:
        """The distribution of new responses, given the moments of their linear predictors."""
        some = PRECISIONS > 1e-7
        sd = np.sqrt(variance[:, None] + sigma**2 / PRECISIONS[some][::-1])
        return NormalMixture(*np.broadcast_arrays(np.exp(LOG_WEIGHTS[some][::-1]), mean[:, None], sd))


def _spread(y: np.ndarray) -> float:
    """An sd from the median absolute deviation of the values that differ from the median."""
    distance = np.abs(y - np.median(y))
    return float(np.median(distance[distance > 0]) / special.ndtri(0.75)) if distance.any() else 0.0
