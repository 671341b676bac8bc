"""From what the user says about priors to one prior for each group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hs_ppl.errors import InputError, listing, require_choice
from hs_ppl.priors import builtin
from hs_ppl.priors.adaptive import Adaptive
from hs_ppl.priors.base import Prior
from hs_ppl.priors.laplace_mixtures import R2D2, DirichletLaplace, DoublePareto
from hs_ppl.priors.spike_and_slab import SpikeAndSlab

PriorChoice = str | Prior | Mapping[Any, str | Prior]
BUILT_IN: dict[str, type[builtin.BuiltIn]] = {
    kind.name: kind
    for kind in (
        builtin.Horseshoe,
        builtin.RegularizedHorseshoe,
        builtin.FinnishHorseshoe,
        builtin.HorseshoePlus,
        builtin.HalfT,
        builtin.Laplace,
        builtin.StudentT,
        builtin.NormalGamma,
        builtin.TripleGamma,
        R2D2,
        DirichletLaplace,
        DoublePareto,
        SpikeAndSlab,
        builtin.Ridge,
        Adaptive,
    )
}
NAMES = tuple(BUILT_IN)
"""The names of the built-in priors."""


def resolve(prior: PriorChoice, groups: Sequence[str]) -> tuple[Prior, ...]:
    """Give each group its prior, from a name, a prior, or a mapping from every group to either."""
    if isinstance(prior, Mapping):
        return tuple(_one(choice) for choice in per_group("prior", prior, groups))
    return (_one(prior),) * len(groups)


def per_group(what: str, value: Any, groups: Sequence[str]) -> list[Any]:
    """One value for each group, from one for all, a sequence in their order, or a mapping by name."""
    if not hasattr(value, "items"):
        values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value] * len(groups)
        if len(values) != len(groups):
            raise InputError(f"{what} has {len(values)} values, but the groups are {listing(groups)}.")
        return values
    named = {str(group): entry for group, entry in value.items()}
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
