"""A regression in working units with a row for each sample, for whatever needs the samples themselves."""

import numpy as np

from hs_ppl.problem.data import Data
from hs_ppl.problem.projection import Projection, lengths
from hs_ppl.problem.regression import Regression


class Frame:
    """The linear predictor is ``X @ β + unshrunk @ α``, and the user's response is ``origin + unit * y``.

    Attributes
    ----------
    X, y
        The (n, s) working columns, centred if there is an intercept, and the response.
    unshrunk, unshrunk_names
        The (n, k) intercept and independent covariates, the latter standardised.
    weights
        Each sample's.
    spread
        The size of a working column, for a prior that is stated for columns of unit variance.
    """

    def __init__(self, data: Data, regression: Regression, intercept: bool, standardize: bool) -> None:
        self._regression, self._intercept = regression, intercept
        self._kept = Projection.of(data.covariates, intercept).kept
        self.weights = np.ones(len(data.y)) if data.weights is None else data.weights
        share, covariates = intercept * self.weights / self.weights.sum(), data.covariates[:, self._kept]
        self._centre, self._covariate_centre = share @ data.X, share @ covariates
        self._covariate_scale = lengths(covariates - self._covariate_centre) / np.sqrt(len(share))
        self.unit = regression.y_scale
        self.origin = float(np.median(data.y)) if intercept and not data.classes else 0.0
        self.X, self.unshrunk = self.rows(data.X, data.covariates)
        self.y = (data.y - self.origin) / self.unit
        self.unshrunk_names = ["intercept"] * intercept + [data.covariate_names[k] for k in self._kept]
        multiplier = np.ones(1) if regression.multiplier is None else regression.multiplier
        least = 1.0 if standardize else (lengths(self.X) / multiplier).min() / np.sqrt(len(share))
        self.spread = float(least * np.sqrt(np.mean(multiplier**2)))

    def rows(self, X: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """New rows of the user's predictors and covariates, as rows of ``X`` and ``unshrunk``."""
        standard = (covariates[:, self._kept] - self._covariate_centre) / self._covariate_scale
        constant = np.ones((len(X), int(self._intercept)))
        return self._regression.fold(X - self._centre) / self.unit, np.hstack([constant, standard])

    def linear(self, beta: np.ndarray, unshrunk: np.ndarray) -> np.ndarray:
        """Each sample's linear predictor, for coefficients along the last axis."""
        return beta @ self.X.T + unshrunk @ self.unshrunk.T

    def coefficients(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `rows`, for the user's intercept and covariates' coefficients; and the ``origin`` of each."""
        X, unshrunk = np.zeros((len(self.unshrunk_names), self.X.shape[1])), np.eye(len(self.unshrunk_names))
        unshrunk[int(self._intercept) :] /= self._covariate_scale[:, None]
        if self._intercept:
            X[0] = self._regression.fold(-self._centre[None])[0] / self.unit
            unshrunk[0, 1:] = -self._covariate_centre / self._covariate_scale
        return X, unshrunk, self.origin * (np.arange(len(X)) == 0)

    def to_user(self, beta: np.ndarray, unshrunk: np.ndarray) -> np.ndarray:
        """Draws of the user's intercept and covariates' coefficients, from the working ones."""
        X, columns, origin = self.coefficients()
        return origin + self.unit * (beta @ X.T + unshrunk @ columns.T)
