"""Sparse regression with grouped shrinkage priors (the pInc model of arXiv:1901.10217).

Public names load on first use, so that importing the package does not import JAX or ArviZ.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {"priors": "priors", "plots": "report.plots", "simulate": "applications.simulate"}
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
    "Gibbs": "inference.gibbs.kernel",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "InputError": "errors",
    "NumericalError": "errors",
}
__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
