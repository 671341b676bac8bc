"""The prior whose shape is learnt from the data."""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi, sin
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.errors import InputError
from hs_ppl.priors.builtin import BuiltIn, Horseshoe

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

CENTRES = -4 + 0.45 * np.arange(48)
"""The components' centres in log λ."""
WIDTH = 0.11
"""Their logistic scale: about the least at which neighbours merge into one smooth density."""
_FLAT_FROM = 5.0
"""This far beyond the last centre the log density is a straight line, to double precision."""


@dataclass(frozen=True)
class Adaptive(BuiltIn):
    """A mixture over a grid of scales, whose weights `hs_ppl.fit` learns for each group by empirical Bayes.

    log λ is a mixture of 48 narrow logistic distributions. Weight on the smallest and on a few large scales
    makes a sparse prior, and weight on one scale makes ridge.

    Parameters
    ----------
    weights
        The 48 weights, as in a fit's ``priors``; given these, nothing is learnt. Without them the shape is
        the horseshoe's until a fit has learnt it, and stays so inside your own NumPyro model.
    """

    name = "adaptive"
    wall = 0
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.weights is None:
            return
        try:
            weights = np.array(self.weights, dtype=float)
        except (TypeError, ValueError):
            weights = np.zeros(0)
        if weights.shape != CENTRES.shape or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise InputError(
                f"The adaptive prior's weights must be {len(CENTRES)} finite numbers, none negative and not "
                "all zero. Leave them out to have them learnt."
            )
        object.__setattr__(self, "weights", tuple(weights.tolist()))

    @property
    def unlearnt(self) -> bool:
        return self.weights is None

    @property
    def label(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return "Adaptive()" if self.weights is None else "Adaptive(weights=(...))"

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The weights in use, which are positive and sum to one."""
        given = np.exp(Horseshoe().log_density(CENTRES)) if self.weights is None else np.array(self.weights)
        return np.maximum(given / given.sum(), 1e-30)

    @cached_property
    def mode(self) -> float:
        return float(CENTRES[self.probabilities.argmax()])

    @property
    def distribution(self) -> "Distribution":
        """The NumPyro distribution of λ."""
        import numpyro.distributions as dist

        mixture = dist.MixtureSameFamily(
            dist.Categorical(logits=np.log(self.probabilities)), dist.Logistic(CENTRES, WIDTH)
        )
        return dist.TransformedDistribution(mixture, dist.transforms.ExpTransform())

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        inside = np.clip(log_lambda, CENTRES[0] - _FLAT_FROM, CENTRES[-1] + _FLAT_FROM)
        odds, total = np.exp(inside / WIDTH), np.zeros(np.shape(inside))
        for weight, centre in zip(self.probabilities, np.exp(CENTRES / WIDTH), strict=True):
            total += weight * centre / (odds + centre) ** 2
        return np.log(total / WIDTH) + (inside - np.abs(log_lambda - inside)) / WIDTH

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """With as many nodes as components, one for each, at its root mean square."""
        if count != len(CENTRES):
            return super().nodes(count)
        return CENTRES + log(2 * pi * WIDTH / sin(2 * pi * WIDTH)) / 2, np.log(self.probabilities)

    def bulk(self, drop: float) -> tuple[float, float]:
        # The density may have several narrow peaks, which the general search can step over.
        reach = _FLAT_FROM + drop * WIDTH
        x = np.linspace(CENTRES[0] - reach, CENTRES[-1] + reach, 2049)
        density = self.log_density(x)
        lower, upper = x[density >= density.max() - drop][[0, -1]]
        return float(lower - (x[1] - x[0])), float(upper + (x[1] - x[0]))
