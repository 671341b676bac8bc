"""What a likelihood must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from hs_ppl.problem import Data

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of a response given its linear predictor Xβ and the noise scale σ.

    Attributes
    ----------
    name
        What ``likelihood=`` and saved fits call it.
    conjugate
        Whether β and σ can be integrated out in closed form. The engines that are not `Engine.general` need
        that, and so does projecting the intercept and the covariates out of the data.
    """

    name: ClassVar[str]
    conjugate: ClassVar[bool] = False

    @abstractmethod
    def distribution(self, linear: Any, sigma: Any) -> "Distribution":
        """The NumPyro distribution of each response, for ``linear`` of shape (..., n) and σ of (..., 1)."""

    def question(self, source: Sequence[Data]) -> None:  # noqa: B027
        """Warn of responses that this likelihood does not suit, or refuse them."""
