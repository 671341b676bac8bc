"""The model as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hs_ppl.api.fitting import fit
from hs_ppl.problem.regression import FEWEST_ROWS


class PIncRegressor(RegressorMixin, BaseEstimator):
    """Sparse linear regression with grouped shrinkage priors, for pipelines and cross-validation.

    The parameters are those of `hs_ppl.fit`. As everywhere in scikit-learn, the rows of ``X`` and ``y``
    are paired by position, not by id.

    Attributes
    ----------
    coef_ : numpy.ndarray
        The posterior mean of each coefficient; 0 for a predictor that was set aside as constant.
    intercept_ : float
        The posterior mean of the intercept.
    fit_ : hs_ppl.Fit
        The whole fit, for intervals, selection and the report.

    Examples
    --------
    >>> import numpy as np, hs_ppl as hs
    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> hs.PIncRegressor().fit(X[:, 1:], 3 * X[:, 1] + X[:, 0]).coef_.argmax().item()
    0
    """

    def __init__(
        self,
        *,
        groups: Any = None,
        prior: Any = "horseshoe",
        scale: str = "gamma",
        tau: Any = None,
        expected_signals: Any = None,
        method: str = "vb",
        intercept: bool = True,
        standardize: bool = True,
        seed: int = 0,
    ) -> None:
        self.groups = groups
        self.prior = prior
        self.scale = scale
        self.tau = tau
        self.expected_signals = expected_signals
        self.method = method
        self.intercept = intercept
        self.standardize = standardize
        self.seed = seed

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model to the (n, s) predictors ``X`` and the (n,) response ``y``."""
        fewest = FEWEST_ROWS + bool(self.intercept)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=fewest)
        table = pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None), copy=False)
        self.fit_ = fit(table, y, **self.get_params(deep=False))
        regression = self.fit_.problem.regressions[0]
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[regression.fitted] = regression.to_user(self.fit_.posteriors[0].mean)
        self.intercept_ = float(np.mean(y - X @ self.coef_)) if self.intercept else 0.0
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The posterior mean of the response for each row of ``X``."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_
