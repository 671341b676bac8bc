"""The model as a scikit-learn regressor and classifier."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from hs_ppl import likelihoods
from hs_ppl.api.fitting import fit
from hs_ppl.errors import InputError
from hs_ppl.problem.regression import FEWEST_ROWS


class _Estimator(BaseEstimator):
    """What the two share."""

    def __init__(
        self,
        *,
        groups: Any = None,
        codata: Any = None,
        prior: Any = None,
        scale: str = "gamma",
        tau: Any = None,
        expected_signals: Any = None,
        method: str = "vb",
        intercept: bool = True,
        standardize: bool = True,
        seed: int = 0,
    ) -> None:
        self.groups = groups
        self.codata = codata
        self.prior = prior
        self.scale = scale
        self.tau = tau
        self.expected_signals = expected_signals
        self.method = method
        self.intercept = intercept
        self.standardize = standardize
        self.seed = seed

    def _checked(self, X: Any, y: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        fewest = FEWEST_ROWS + bool(self.intercept)
        return validate_data(self, X, y, dtype=np.float64, ensure_min_samples=fewest, **options)

    def _fit(
        self, X: np.ndarray, y: np.ndarray, sample_weight: Any, **options: Any
    ) -> tuple[np.ndarray, float]:
        """The posterior means of the coefficients and of the intercept."""
        table = pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None), copy=False)
        weights = None if sample_weight is None else _check_sample_weight(sample_weight, X)
        self.fit_ = fit(table, y, weights=weights, **self.get_params(deep=False), **options)
        regression, coefficients = self.fit_.problem.regressions[0], np.zeros(X.shape[1])
        coefficients[regression.fitted] = regression.to_user(self.fit_.posteriors[0].mean)
        return coefficients, float(self.fit_.unshrunk()["mean"].sum())

    def _rows(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)


class PIncRegressor(RegressorMixin, _Estimator):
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
        codata: Any = None,
        likelihood: str = "normal",
        prior: Any = "horseshoe",
        scale: str = "gamma",
        tau: Any = None,
        expected_signals: Any = None,
        method: str = "vb",
        intercept: bool = True,
        standardize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(
            groups=groups,
            codata=codata,
            prior=prior,
            scale=scale,
            tau=tau,
            expected_signals=expected_signals,
            method=method,
            intercept=intercept,
            standardize=standardize,
            seed=seed,
        )
        self.likelihood = likelihood

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the (n, s) predictors ``X`` to the (n,) response. Weights are precisions, not repeats."""
        if likelihoods.get(self.likelihood).binary:
            raise InputError("For two classes, use hs.PIncClassifier.")
        self.coef_, self.intercept_ = self._fit(*self._checked(X, y, y_numeric=True), sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The posterior mean of the response for each row of ``X``."""
        return self._rows(X) @ self.coef_ + self.intercept_


class PIncClassifier(ClassifierMixin, _Estimator):
    """Sparse logistic regression for two classes. Its parameters and attributes are as in `PIncRegressor`.

    As everywhere in scikit-learn, the coefficients are for ``classes_[1]``, the later label in sorted order.

    Examples
    --------
    >>> import numpy as np, hs_ppl as hs
    >>> X = np.random.default_rng(0).normal(size=(60, 4))
    >>> model = hs.PIncClassifier().fit(X, np.where(X[:, 0] > 0, "tumour", "normal"))
    >>> model.predict([[2.0, 0, 0, 0]]).tolist()
    ['tumour']
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the (n, s) predictors ``X`` to the (n,) labels. A weight counts as so many repeats."""
        X, y = self._checked(X, y)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if (kind := type_of_target(y, input_name="y", raise_unknown=True)) != "binary":
            raise InputError(f"Only binary classification is supported. The type of the target is {kind}.")
        coefficients, intercept = self._fit(
            X, y, sample_weight, likelihood="bernoulli", case=self.classes_[-1]
        )
        self.coef_, self.intercept_ = coefficients[None], np.array([intercept])
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The posterior probability of each of ``classes_``, for each row of ``X``."""
        rows = self._rows(X)
        chance = np.clip(self.fit_.predict(rows), 1e-15, 1 - 1e-15)
        return np.column_stack([1 - chance, chance])

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of `predict_proba`, which allow for the coefficients' uncertainty."""
        return np.diff(np.log(self.predict_proba(X)))[:, 0]

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class."""
        later = self.decision_function(X) > 0
        return self.classes_[later.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
