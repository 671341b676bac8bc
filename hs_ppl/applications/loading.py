"""Reading any saved result back as the object that wrote it."""

from importlib import import_module
from typing import Any

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath
from hs_ppl.storage import saved

KINDS = {
    "network": ("hs_ppl.applications.network", "Network"),
    "eqtl": ("hs_ppl.applications.eqtl", "Eqtl"),
    "validation": ("hs_ppl.api.validation", "Validation"),
    "prior comparison": ("hs_ppl.api.prior_comparison", "PriorComparison"),
}
"""For each kind of result but a plain fit, the module and the class whose ``from_saved`` rebuilds it."""


def load(path: FilePath) -> Any:
    """Read a file written by ``save``, or a command's ``fit.nc``.

    Returns
    -------
    Fit, Validation, PriorComparison, Network or Eqtl
        The object that was saved.

    Examples
    --------
    >>> import numpy as np, hs_ppl as hs
    >>> X = np.random.default_rng(0).normal(size=(20, 3))
    >>> hs.fit(X[:, 1:], X[:, 0], tau=0.1).save("fit.nc")
    >>> len(hs.load("fit.nc").summary())
    2
    """
    fit, extras = saved.load(path)
    kind = extras.pop("kind")
    if kind == "fit":
        return fit
    if kind not in KINDS:
        raise InputError(f"{path} holds a result of the unknown kind '{kind}'. Upgrade hs-ppl.")
    module, name = KINDS[kind]
    return getattr(import_module(module), name).from_saved(fit, extras)
