"""Priors as plain data, for saved fits."""

from dataclasses import asdict, dataclass
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from hs_ppl.errors import InputError, require_choice
from hs_ppl.priors.base import Prior
from hs_ppl.priors.builtin import BuiltIn
from hs_ppl.priors.choice import BUILT_IN
from hs_ppl.priors.mixture import ScaleMixture, from_recipe


@dataclass(frozen=True)
class UnsavedPrior(Prior):
    """Stands in a loaded fit for a prior that was defined by the user's code."""

    name: str

    @property
    def distribution(self) -> NoReturn:
        self._refuse()

    def log_density(self, log_lambda: ArrayLike) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"The prior '{self.name}' was defined in code, which a saved fit does not hold. The saved "
            "posterior can be read, but refitting (as in select) and the NumPyro model and guide need the "
            "prior itself: call hs.fit again with the original ScaleMixture."
        )


def describe(prior: Prior) -> dict[str, Any]:
    """Describe a prior with JSON's types, for `restore`."""
    if isinstance(prior, BuiltIn) and BUILT_IN.get(prior.name) is type(prior):
        return {"name": prior.name, "parameters": asdict(prior)}
    return {"name": prior.name, "distribution": prior.recipe if isinstance(prior, ScaleMixture) else None}


def restore(description: dict[str, Any]) -> Prior:
    """Rebuild a prior from `describe`. One defined by the user's code returns as an `UnsavedPrior`."""
    name = description["name"]
    if "parameters" in description:
        require_choice("prior", name, BUILT_IN)
        return BUILT_IN[name](**description["parameters"])
    if description["distribution"] is None:
        return UnsavedPrior(name)
    return ScaleMixture(from_recipe(description["distribution"]), name)
