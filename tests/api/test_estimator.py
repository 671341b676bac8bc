import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hs_ppl as hs

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((30, 4)) + 5, columns=list("abcd"))
Y = 3 * X["a"] + 0.5 * RNG.standard_normal(30)


@pytest.mark.filterwarnings("ignore::hs_ppl.DataWarning")
@pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator", [hs.PIncRegressor(), hs.PIncClassifier(tau=0.3)], ids=["regressor", "classifier"]
)
def test_scikit_learns_checks(estimator):
    reason = (
        "Weights are precisions for the regressor; and to 1e-7, repeats move the classifier's standardising."
    )
    expected = {"check_sample_weight_equivalence_on_dense_data": reason}
    check_estimator(estimator, on_skip=None, expected_failed_checks=expected)


def test_it_predicts_as_the_fit_does():
    table, groups = X.assign(d=1.0), {"d": "rest", "c": "rest", "b": "rest", "a": "known"}
    with pytest.warns(hs.DataWarning, match="constant"):
        estimator, fit = hs.PIncRegressor(groups=groups).fit(table, Y), hs.fit(table, Y, groups)
    np.testing.assert_allclose(estimator.coef_, [*fit.summary()["mean"], 0], atol=1e-8)
    np.testing.assert_allclose(estimator.predict(table + 1), fit.predict(table + 1))


def test_in_a_pipeline_under_cross_validation():
    scores = cross_val_score(make_pipeline(StandardScaler(), hs.PIncRegressor()), X, Y, cv=3)
    assert scores.min() > 0.85  # The true model explains 9 / 9.25 of the variance.
