"""Transforms that make expression data closer to normal."""

import numpy as np
import pandas as pd
from scipy import special

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.problem.matrices import Matrix

TRANSFORMS = ("none", "log", "rank-normal")

_LARGEST_LOG = 30
"""No logarithm of an expression value is above this."""


def rank_normal(columns: np.ndarray) -> np.ndarray:
    """Each column's normal scores. Ties share one."""
    return special.ndtri((pd.DataFrame(columns).rank().to_numpy() - 0.5) / len(columns))


def transformed(matrix: Matrix, transform: str) -> Matrix:
    """A finite table as it is, as log2(1 + value), or as normal scores.

    Left as it is, a table that looks unnormalised gets a warning.
    """
    if transform == "rank-normal":
        return matrix._replace(values=rank_normal(matrix.values))
    if transform == "none":
        _question(matrix)
        return matrix
    if (negative := np.argwhere(matrix.values < 0)).size:
        raise InputError(
            f"{matrix.what} is negative at {matrix.place(*negative[0])}, so it has no logarithm."
        )
    return matrix._replace(values=np.log2(1 + matrix.values))


def _question(matrix: Matrix) -> None:
    values = matrix.values
    if values.min() < 0 or values.max() <= _LARGEST_LOG:
        return
    if np.array_equal(values, np.round(values)):
        doubt = "looks like raw counts. Normalise them for library size."
    elif np.mean(values.mean(axis=0) - np.median(values, axis=0) > 0.1 * values.std(axis=0)) > 0.5:
        doubt = "is positive and skewed to the right, like values that were not logged."
    else:
        return
    fix = "The model is Gaussian: give transform 'log' or 'rank-normal' (--transform)."
    warn(f"{matrix.what} {doubt} {fix}", DataWarning)
