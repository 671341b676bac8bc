"""Choosing a rule, and its answer as a table."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, listing, require_choice
from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection import dss, threshold
from hs_ppl.selection.fdr import coefficient_q_values

_OPTIONS = {"threshold": ("level",), "dss": ("folds", "max_predictors"), "fdr": ("fdr",)}
RULES = tuple(_OPTIONS)


def select(
    result: Result, rule: str = "threshold", *, execution: Execution | None = None, **options: Any
) -> pd.DataFrame:
    """The fit's summary with a column ``selected``. Identical predictors are selected together.

    Parameters
    ----------
    rule
        "threshold": κ above the cut-off of the credible level whose refitted model has the highest bound.
        The table's ``attrs["level"]`` is that level, 1 for the empty model.
        "dss": the adaptive lasso fitted to the posterior's fitted values; adds its ``sparse_estimate``.
        "fdr": a q-value of at most ``fdr``; adds ``q_value``.
    execution
        Where refits run; by default, on this machine's cores.

    Other Parameters
    ----------------
    level : float
        For "threshold": use this credible level, and refit nothing.
    folds : int
        For "dss": the folds of cross-validation, 10 by default.
    max_predictors : int
        For "dss": take so many predictors in each regression, and do not cross-validate.
    fdr : float
        For "fdr": the false discovery rate, 0.1 by default.
    """
    require_choice("rule", rule, RULES)
    if not (result.likelihood.conjugate or result.settings.linearisable):
        raise InputError(
            f"Selection refits by VB or EP, which the likelihood '{result.likelihood.name}' lacks."
        )
    if unknown := [name for name in options if name not in _OPTIONS[rule]]:
        raise InputError(f"The rule '{rule}' takes {listing(_OPTIONS[rule])}, not {listing(unknown)}.")
    regressions = result.problem.regressions

    def column(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([each.expand(own) for each, own in zip(regressions, values, strict=True)])

    if rule == "threshold":
        choice = threshold.choose(result, execution, **options)
        table = result.summary().assign(selected=column(choice.selected))
        table.attrs["level"] = choice.level
        return table
    if rule == "dss":
        estimates = dss.estimates(result, execution, **options)
        sparse = np.concatenate([each.to_user(own) for each, own in zip(regressions, estimates, strict=True)])
        return result.summary().assign(sparse_estimate=sparse, selected=column(estimates) != 0)
    rate = check_rate(options.get("fdr", 0.1))
    q_value = column(coefficient_q_values(result, execution or Execution()))
    return result.summary().assign(q_value=q_value, selected=q_value <= rate)


def check_rate(fdr: float) -> float:
    """Refuse a false discovery rate that is not a probability."""
    if not (isinstance(fdr, Real) and 0 < fdr < 1):
        raise InputError(f"fdr must lie strictly between 0 and 1, such as 0.1; got {fdr!r}.")
    return float(fdr)
