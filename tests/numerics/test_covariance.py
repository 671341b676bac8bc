import numpy as np
import pytest

from hs_ppl.numerics.covariance import Covariance


@pytest.mark.parametrize("rows", [12, 4])
@pytest.mark.parametrize("negative", [0, 2])
def test_it_is_the_inverse_of_the_precision(rows, negative):
    rng = np.random.default_rng(0)
    X, variance = rng.normal(size=(rows, 7)), rng.uniform(0.01, 0.1, 7)
    variance[:negative] = -3.0
    dense = 4 * np.linalg.inv(X.T @ X + np.diag(1 / variance))
    found, contrasts = Covariance(X, variance, 2.0), rng.normal(size=(3, 7))
    np.testing.assert_allclose(found.cholesky(), np.linalg.cholesky(dense), atol=1e-10)
    np.testing.assert_allclose(found.row(1), dense[1], atol=1e-10)
    np.testing.assert_allclose(found.variance(contrasts), np.diag(contrasts @ dense @ contrasts.T))
