"""Two classes, with the logit link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from hs_ppl.errors import InputError
from hs_ppl.likelihoods.base import Linearisable, Terms
from hs_ppl.problem import Data
from hs_ppl.problem.screening import announce

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

NODES = np.linspace(-9, 9, 145)
LOG_WEIGHTS = special.log_softmax(-(NODES**2) / 2)
"""The trapezoid rule for a standard normal. Unlike Gauss and Hermite's, it resolves a step off the centre."""
_SERIES = (np.arange(16) + 0.5) ** 2


@dataclass(frozen=True)
class Bernoulli(Linearisable):
    """P(case) = 1 / (1 + exp(−η)).

    If a predictor separates the classes, as some always do when s > n, a heavy-tailed prior leaves its
    coefficient without a mean. Hence the slab, and the proper prior on the unshrunk coefficients.
    """

    name = "bernoulli"
    binary = True
    unshrunk_sd = 5.0
    least_precision = 1e-4
    slab_scale: float = 5.0

    def distribution(self, linear: Any, sigma: Any) -> "Distribution":
        import numpyro.distributions as dist

        return dist.BernoulliLogits(linear)

    def question(self, source: Sequence[Data]) -> None:
        if len(source) == 1 and np.ptp(source[0].y) == 0:
            raise InputError(
                f"likelihood='bernoulli' needs two classes, and all the samples that are left of "
                f"'{source[0].name}' are of one class, '{source[0].classes[int(source[0].y[0])]}'."
            )
        for data in source[:3]:
            announce(describe_classes(data))

    def prepare(self, data: Data) -> Data:
        return replace(data, unit=1.0)

    def log_density(self, y: np.ndarray, linear: np.ndarray, sigma: Any, weights: np.ndarray) -> np.ndarray:
        return weights * special.log_expit((2 * y - 1) * linear)

    def draw(
        self, rng: np.random.Generator, linear: np.ndarray, sigma: Any, weights: np.ndarray
    ) -> np.ndarray:
        return (rng.logistic(linear) > 0).astype(float)

    def start(self, y: np.ndarray, weights: np.ndarray) -> Terms:
        rate = np.average(y, weights=weights)
        return Terms(weights * rate * (1 - rate), special.logit(rate) + (y - rate) / (rate * (1 - rate)))

    def draw_terms(
        self, y: np.ndarray, weights: np.ndarray, linear: np.ndarray, sigma: float, rng: np.random.Generator
    ) -> Terms:
        precision = np.maximum(polya_gamma(rng, weights, linear), 1e-300)
        return Terms(precision, weights * (y - 0.5) / precision)

    def bound(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        terms: Terms,
        mean: np.ndarray,
        variance: np.ndarray,
        sigma: float,
    ) -> tuple[float, Terms]:
        """The expected log likelihood itself, by (G3): Jaakkola and Jordan's bound on it overshrinks."""
        linear, mass = mean[:, None] + np.sqrt(variance)[:, None] * NODES, np.exp(LOG_WEIGHTS)
        expected = self.log_density(y[:, None], linear, sigma, weights[:, None]) @ mass
        gap = expected + terms.precision * ((terms.target - mean) ** 2 + variance) / 2
        chance = special.expit(linear)
        curvature = np.maximum((chance * (1 - chance)) @ mass, self.least_precision)
        return float(gap.sum()), Terms(weights * curvature, mean + (y - chance @ mass) / curvature)

    def tilted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sd = np.sqrt(variance)
        log_mass = self.log_density(y[:, None], mean[:, None] + sd[:, None] * NODES, sigma, weights[:, None])
        log_mass += LOG_WEIGHTS
        top = log_mass.max(axis=1)
        total, first, second = NODES ** np.arange(3)[:, None] @ np.exp(log_mass - top[:, None]).T
        shift = first / total
        return top + np.log(total), mean + sd * shift, variance * np.maximum(second / total - shift**2, 1e-3)

    def predicted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray]:
        chance = special.expit(mean[:, None] + np.sqrt(variance)[:, None] * NODES) @ np.exp(LOG_WEIGHTS)
        return chance, np.full(len(y), np.nan)


def describe_classes(data: Data) -> str:
    """Which class a binary response's probabilities are of."""
    cases, (control, case) = int(data.y.sum()), data.classes
    return (
        f"In '{data.name}' the case is '{case}' ({cases:,} samples) and the control is '{control}' "
        f"({len(data.y) - cases:,})."
    )


def polya_gamma(rng: np.random.Generator, shape: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """Pólya-Gamma draws from their series of gamma variables (Polson, Scott and Windle 2013).

    One gamma variable with the same mean and variance stands for all terms after the sixteenth.
    """
    size = np.maximum(np.abs(tilt), 0.02)
    factors = 1 / (2 * np.pi**2 * _SERIES + size[:, None] ** 2 / 2)
    half = np.tanh(size / 2)
    mean = half / (2 * size) - factors.sum(axis=1)
    variance = (2 * half - size * (1 - half**2)) / (4 * size**3) - (factors**2).sum(axis=1)
    terms = (
        rng.standard_exponential(factors.shape)
        if (shape == 1).all()
        else rng.standard_gamma(shape[:, None], factors.shape)
    )
    return (terms * factors).sum(axis=1) + rng.standard_gamma(shape * mean**2 / variance) * variance / mean
