"""From what the user says about priors to one prior for each group."""

from collections.abc import Mapping, Sequence
from typing import Any

from hs_ppl.errors import InputError, listing, require_choice
from hs_ppl.priors.base import Prior
from hs_ppl.priors.builtin import BUILT_IN

PriorChoice = str | Prior | Mapping[Any, str | Prior]
NAMES = tuple(BUILT_IN)
"""The names of the built-in priors."""


def resolve(prior: PriorChoice, groups: Sequence[str]) -> tuple[Prior, ...]:
    """Give each group its prior, from a name, a prior, or a mapping from every group to either."""
    if isinstance(prior, Mapping):
        return tuple(_one(choice) for choice in by_group("prior", prior, groups))
    return (_one(prior),) * len(groups)


def by_group(what: str, mapping: Mapping[Any, Any], groups: Sequence[str]) -> list[Any]:
    """Put a mapping's values in the order of the groups. Its keys must be exactly the groups."""
    named = {str(group): value for group, value in mapping.items()}
    if unknown := [group for group in named if group not in groups]:
        raise InputError(f"{what} names {listing(unknown)}, but the groups are {listing(groups)}.")
    if missing := [group for group in groups if group not in named]:
        raise InputError(f"{what} has no entry for {listing(missing)}; give one for every group.")
    return [named[group] for group in groups]


def _one(prior: object) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, type) and issubclass(prior, Prior):
        raise InputError(f"prior is the class {prior.__name__}; call it, as in {prior.__name__}(...).")
    if hasattr(prior, "log_prob"):
        raise InputError(
            "prior is a distribution. To use it for λ, write hs.priors.ScaleMixture(distribution)."
        )
    require_choice("prior", prior, NAMES)
    return BUILT_IN[str(prior)]()
