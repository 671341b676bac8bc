"""Sparse regression with grouped shrinkage priors (the pInc model of arXiv:1901.10217).

Public names load on first use, so that importing the package does not import JAX or ArviZ.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "engines": "engines",
    "priors": "priors",
    "plots": "report.plots",
    "simulate": "applications.simulate",
}
_HOMES = {
    "fit": "api.fitting",
    "Fit": "api.fitting",
    "load": "applications.loading",
    "read_table": "io.tables",
    "validate": "api.validation",
    "Validation": "api.validation",
    "compare_priors": "api.prior_comparison",
    "PriorComparison": "api.prior_comparison",
    "check_prior": "api.prior_checks",
    "PIncRegressor": "api.estimator",
    "network": "applications.network",
    "Network": "applications.network",
    "eqtl": "applications.eqtl",
    "Eqtl": "applications.eqtl",
    "PIncModel": "model",
    "shrinkage": "model",
    "MeanFieldGuide": "guide",
    "Gibbs": "engines.gibbs.kernel",
    "GibbsStep": "engines.gibbs.within",
    "PIncClassifier": "api.estimator",
    "validate_model": "api.model_validation",
    "ModelValidation": "api.model_validation",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "InputError": "errors",
    "NumericalError": "errors",
}
__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Eqtl",
    "Fit",
    "Gibbs",
    "GibbsStep",
    "InputError",
    "MeanFieldGuide",
    "ModelValidation",
    "Network",
    "NumericalError",
    "PIncClassifier",
    "PIncModel",
    "PIncRegressor",
    "PriorComparison",
    "Validation",
    "check_prior",
    "compare_priors",
    "engines",
    "eqtl",
    "fit",
    "load",
    "network",
    "plots",
    "priors",
    "read_table",
    "shrinkage",
    "simulate",
    "validate",
    "validate_model",
]

if TYPE_CHECKING:  # Editors and type checkers see the names themselves, and no others.
    from hs_ppl import engines, priors
    from hs_ppl.api.estimator import PIncClassifier, PIncRegressor
    from hs_ppl.api.fitting import Fit, fit
    from hs_ppl.api.model_validation import ModelValidation, validate_model
    from hs_ppl.api.prior_checks import check_prior
    from hs_ppl.api.prior_comparison import PriorComparison, compare_priors
    from hs_ppl.api.validation import Validation, validate
    from hs_ppl.applications import simulate
    from hs_ppl.applications.eqtl import Eqtl, eqtl
    from hs_ppl.applications.loading import load
    from hs_ppl.applications.network import Network, network
    from hs_ppl.engines.gibbs.kernel import Gibbs
    from hs_ppl.engines.gibbs.within import GibbsStep
    from hs_ppl.errors import ConvergenceWarning, DataWarning, InputError, NumericalError
    from hs_ppl.guide import MeanFieldGuide
    from hs_ppl.io.tables import read_table
    from hs_ppl.model import PIncModel, shrinkage
    from hs_ppl.report import plots
else:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"{__name__}.{_MODULES[name]}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
