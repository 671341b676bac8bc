"""Gaussian noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hs_ppl.errors import DataWarning, listing, warn
from hs_ppl.likelihoods.base import Likelihood
from hs_ppl.problem import Data

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Normal(Likelihood):
    """y ~ N(Xβ, σ²)."""

    name = "normal"
    conjugate = True

    def distribution(self, linear: Any, sigma: Any) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Normal(linear, sigma)

    def question(self, source: Sequence[Data]) -> None:
        if binary := [data.name for data in source if len(data.y) > 5 and len(set(data.y.tolist())) == 2]:
            warn(
                f"Only two values occur in {listing(binary)}, and this fit assumes Gaussian noise. "
                "For a logistic regression, give likelihood='bernoulli' (--likelihood bernoulli).",
                DataWarning,
            )

    def log_density(self, y: np.ndarray, linear: np.ndarray, sigma: Any, weights: np.ndarray) -> np.ndarray:
        return -(weights * ((y - linear) / sigma) ** 2 + np.log(2 * np.pi / weights)) / 2 - np.log(sigma)

    def draw(
        self, rng: np.random.Generator, linear: np.ndarray, sigma: Any, weights: np.ndarray
    ) -> np.ndarray:
        return rng.normal(linear, sigma / np.sqrt(weights))
