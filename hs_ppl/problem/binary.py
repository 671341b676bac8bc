"""A response with two classes, as 0 and 1."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, listing
from hs_ppl.problem.matrices import labels

_CONTROL = re.compile(
    r"controls?|ctrl|ctl|normal|healthy|unaffected|benign|wild[ _-]?type|wt|untreated|placebo|alive|absent"
    r"|well|no|neg(ative)?|false|(non|not|no)[ _-].*|non\w{4,}",
    re.IGNORECASE,
)
_CASE = re.compile(r"cases?|affected|diseased?|ill|sick|tumou?r|cancer|yes|pos(itive)?|true", re.IGNORECASE)


def as_classes(cells: pd.Series, what: str, case: Any = None) -> tuple[np.ndarray, tuple[str, ...]]:
    """1 for a case, 0 for a control and NaN where missing; and the labels of the control and the case.

    Unless ``case`` names it, the case is the larger number, the later level of a categorical column, the
    word that is plainly not the control's, or else the later word in the alphabet.
    """
    present = cells.notna().to_numpy()
    values = np.array([label.strip() for label in labels(cells.tolist())])
    found = sorted(set(values[present].tolist()))
    if len(found) != 2:
        fix = "Give samples of both classes." if len(found) < 2 else "Merge them into two, or leave some out."
        has = f"has {len(found)} class{'es' * (len(found) != 1)} ({listing(found, 5)})"
        raise InputError(f"likelihood='bernoulli' needs two classes, and {what} {has}. {fix}")
    numbers = pd.to_numeric(pd.Series(found), errors="coerce")
    if case is not None:
        (named,) = labels([case])
        if named not in found:
            raise InputError(f"case is '{named}', but the classes of {what} are {listing(found)}.")
        found.sort(key=lambda label: label == named)
    elif numbers.notna().all():
        found.sort(key=float)
    else:
        if isinstance(cells.dtype, pd.CategoricalDtype):
            found.sort(key=[label.strip() for label in labels(cells.cat.categories)].index)
        found.sort(key=lambda label: bool(_CASE.fullmatch(label)) - bool(_CONTROL.fullmatch(label)))
    truth = pd.api.types.infer_dtype(cells) == "boolean"
    shown = tuple({"0": "False", "1": "True"}.get(label, label) if truth else label for label in found)
    return np.where(present, values == found[1], np.nan), shown
