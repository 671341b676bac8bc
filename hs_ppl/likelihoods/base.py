"""What a likelihood must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from hs_ppl.problem import Data
from hs_ppl.problem.frame import Frame

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

VAGUE = 1e3
"""The sd that stands for a flat prior on a standardised unshrunk coefficient, where one must be proper."""


class Terms(NamedTuple):
    """Each sample's likelihood as exp(−precision (target − η)² / 2σ²), in its linear predictor η."""

    precision: np.ndarray
    target: np.ndarray

    def towards(self, other: "Terms", share: float) -> "Terms":
        """A step of this share, in the natural parameters."""
        kept, taken = (1 - share) * self.precision, share * other.precision
        return Terms(kept + taken, (kept * self.target + taken * other.target) / (kept + taken))


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of a response given its linear predictor η and the noise scale σ.

    Attributes
    ----------
    name
        What ``likelihood=`` and saved fits call it.
    conjugate
        Whether β and σ can be integrated out in closed form, and the unshrunk columns projected out.
    binary
        Whether the response is one of two classes. There is then no σ, and a weight counts as repeats of
        a sample; otherwise it divides σ².
    unshrunk_sd
        That of the normal prior on the intercept and on each standardised covariate's coefficient.
    slab_scale
        That of a slab which every prior gets; see `hs_ppl.priors.Prior`.
    """

    name: ClassVar[str]
    conjugate: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    unshrunk_sd: ClassVar[float] = inf
    slab_scale: float = inf

    @abstractmethod
    def distribution(self, linear: Any, sigma: Any) -> "Distribution":
        """The NumPyro distribution of each response, for ``linear`` of shape (..., n) and σ of (..., 1)."""

    def question(self, source: Sequence[Data]) -> None:  # noqa: B027
        """Warn of responses that this likelihood does not suit, or refuse them."""

    def prepare(self, data: Data) -> Data:
        """The data as this likelihood takes them. The weights' own unit does not matter."""
        return data if data.weights is None else replace(data, weights=data.weights / data.weights.mean())

    def on(self, frame: Frame) -> Self:
        """With its slab in the units of this regression's working columns."""
        return self if self.slab_scale == inf else replace(self, slab_scale=self.slab_scale / frame.spread)

    def slab_precision(self, frame: Frame) -> float:
        """What its slab adds to the prior precision of each of this regression's working coefficients."""
        return self.on(frame).slab_scale ** -2

    def log_density(self, y: np.ndarray, linear: np.ndarray, sigma: Any, weights: np.ndarray) -> np.ndarray:
        """Of each response, in NumPy. Override it and `draw` to do without JAX."""
        from hs_ppl.numerics.precision import float64

        with float64():
            return np.asarray(self.distribution(linear, sigma / np.sqrt(weights)).log_prob(y))

    def draw(
        self, rng: np.random.Generator, linear: np.ndarray, sigma: Any, weights: np.ndarray
    ) -> np.ndarray:
        """New responses."""
        import jax

        key = jax.random.key(rng.integers(2**31))
        return np.asarray(self.distribution(linear, sigma / np.sqrt(weights)).sample(key), float)


class Linearisable(Likelihood):
    """A likelihood that is not conjugate, and that VB, EP and Gibbs serve by way of Gaussian `Terms`.

    Every method takes the responses and their weights first. Moments are those of η.

    Attributes
    ----------
    least_precision
        The floor on a term's precision, for a sample of weight 1.
    noise_information
        What a sample says of log σ, as a share of what a Gaussian one does.
    """

    least_precision: ClassVar[float]
    noise_information: ClassVar[float] = 1.0

    @abstractmethod
    def start(self, y: np.ndarray, weights: np.ndarray) -> Terms:
        """The terms of a model with no predictors."""

    @abstractmethod
    def draw_terms(
        self, y: np.ndarray, weights: np.ndarray, linear: np.ndarray, sigma: float, rng: np.random.Generator
    ) -> Terms:
        """For Gibbs: a draw of the latent variables given which the likelihood is Gaussian."""

    @abstractmethod
    def bound(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        terms: Terms,
        mean: np.ndarray,
        variance: np.ndarray,
        sigma: float,
    ) -> tuple[float, Terms]:
        """For VB: what turns a bound for these terms into one for the likelihood, and the next terms."""

    @abstractmethod
    def tilted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For EP: the log integral of each likelihood times a normal density, and that product's moments."""

    @abstractmethod
    def predicted(
        self, y: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each response's expectation, and the probability of a lower one; NaN if it is not continuous."""
