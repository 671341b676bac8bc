"""One regression as the user gave it."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Data:
    """Aligned, finite float64 arrays in the user's units.

    Attributes
    ----------
    name
        The response's name.
    X, y
        The (n, s) predictors and the (n,) response.
    predictors, groups
        A name and a group label for each column of ``X``.
    covariates, covariate_names
        The (n, k) unshrunk columns, without the intercept; k may be 0.
    """

    name: str
    X: np.ndarray
    y: np.ndarray
    predictors: tuple[str, ...]
    groups: tuple[str, ...]
    covariates: np.ndarray
    covariate_names: tuple[str, ...]

    def rows(self, index: np.ndarray) -> "Data":
        """The same regression on some of its samples."""
        return replace(self, X=self.X[index], y=self.y[index], covariates=self.covariates[index])
