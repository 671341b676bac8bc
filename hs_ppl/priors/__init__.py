"""Local shrinkage priors. Pass one, or its name, as ``prior=``."""

from hs_ppl.priors.adaptive import Adaptive
from hs_ppl.priors.base import Prior
from hs_ppl.priors.builtin import (
    FinnishHorseshoe,
    HalfT,
    Horseshoe,
    HorseshoePlus,
    Laplace,
    NormalGamma,
    RegularizedHorseshoe,
    Ridge,
    StudentT,
    TripleGamma,
)
from hs_ppl.priors.choice import NAMES, resolve
from hs_ppl.priors.laplace_mixtures import R2D2, DirichletLaplace, DoublePareto
from hs_ppl.priors.mixture import ScaleMixture
from hs_ppl.priors.saving import describe, restore
from hs_ppl.priors.signals import tau_from_signals
from hs_ppl.priors.spike_and_slab import SpikeAndSlab

__all__ = [
    "NAMES",
    "R2D2",
    "Adaptive",
    "DirichletLaplace",
    "DoublePareto",
    "FinnishHorseshoe",
    "HalfT",
    "Horseshoe",
    "HorseshoePlus",
    "Laplace",
    "NormalGamma",
    "Prior",
    "RegularizedHorseshoe",
    "Ridge",
    "ScaleMixture",
    "SpikeAndSlab",
    "StudentT",
    "TripleGamma",
    "describe",
    "resolve",
    "restore",
    "tau_from_signals",
]
