"""Local shrinkage priors. Pass one, or its name, as ``prior=``."""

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

__all__ = [
    "NAMES",
    "HalfT",
    "Horseshoe",
    "HorseshoePlus",
    "Laplace",
    "NormalGamma",
    "Prior",
    "RegularizedHorseshoe",
    "Ridge",
    "StudentT",
    "resolve",
]
