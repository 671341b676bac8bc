"""Gaussian noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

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
                "For a logistic regression, call hs.shrinkage in your own NumPyro model.",
                DataWarning,
            )
