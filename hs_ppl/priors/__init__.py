"""Local shrinkage priors. Pass one, or its name, as ``prior=``."""

from hs_ppl.priors.adaptive import Adaptive
from hs_ppl.priors.base import Prior
from hs_ppl.priors.builtin import (
    HalfT,
    Horseshoe,
    HorseshoePlus,
    Laplace,
    NormalGamma,
    RegularizedHorseshoe,
    Ridge,
    StudentT,
)
from hs_ppl.priors.choice import NAMES, resolve
from hs_ppl.priors.mixture import ScaleMixture
from hs_ppl.priors.saving import describe, restore
from hs_ppl.priors.signals import tau_from_signals

__all__ = [
    "NAMES",
    "Adaptive",
    "HalfT",
    "Horseshoe",
    "HorseshoePlus",
    "Laplace",
    "NormalGamma",
    "Prior",
    "RegularizedHorseshoe",
    "Ridge",
    "ScaleMixture",
    "StudentT",
    "describe",
    "resolve",
    "restore",
    "tau_from_signals",
]
