import numpy as np
import pytest
from scipy import special, stats

from hs_ppl import priors
from hs_ppl.diagnostics.exact import exact_posterior
from hs_ppl.diagnostics.plain_vb import plain_vb
from hs_ppl.priors.scales import Scales

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 2)) @ [[1, 0.6], [0, 1]]
y = X[:, 0] + rng.normal(size=12)


def test_ridge_matches_the_multivariate_t():
    tau = np.array([0.4, 2.0])
    exact = exact_posterior(X, y, [0, 1], [priors.Ridge()] * 2, Scales.pinned(tau))
    marginal = np.eye(12) + X * tau**2 @ X.T
    assert exact.log_evidence == pytest.approx(
        stats.multivariate_t(shape=marginal, df=0.002).logpdf(y), abs=1e-8
    )
    np.testing.assert_allclose(exact.mean, tau**2 * (X.T @ np.linalg.solve(marginal, y)), rtol=1e-8)
    _, bound = plain_vb(X, y, np.arange(2), [priors.Ridge()] * 2, Scales.pinned(tau))
    # The only gap is the dependence of β on σ. It follows from the shapes of p(σ⁻² | y) and q(σ⁻²).
    shapes = 0.001 + np.array([12, 12 + 2]) / 2
    true, fitted = special.gammaln(shapes) + shapes - shapes * np.log(shapes)
    assert exact.log_evidence - bound == pytest.approx(true - fitted, abs=1e-8)


@pytest.mark.parametrize(
    ("codes", "half_cauchy", "slab"), [([0, 0], False, np.inf), ([0, 0], True, 0.7), ([0, 1], True, np.inf)]
)
def test_matches_importance_sampling_from_the_prior(codes, half_cauchy, slab):
    rng, count = np.random.default_rng(1), 60_000
    scales = Scales(np.array([0.3, 1.0]), np.array([1.5, 1.5]), half_cauchy)
    relative = (
        np.abs(rng.standard_cauchy((count, 2)))
        if half_cauchy
        else rng.gamma(1.5, 1 / 1.5, (count, 2)) ** -0.5
    )
    tau = (scales.tau * relative)[:, codes]
    spread = tau * np.abs(rng.standard_cauchy((count, 2)))
    precision = X.T @ X + (spread**-2 + slab**-2)[:, None] * np.eye(2)
    covariance = np.linalg.inv(precision)
    mean = covariance @ (X.T @ y)
    rate = 0.001 + (y @ y - mean @ (X.T @ y)) / 2
    weight = rate**-6.001 / spread.prod(axis=1) / np.sqrt(np.linalg.det(precision))
    weight /= weight.sum()
    square = mean**2 + np.einsum("kii->ki", covariance) * rate[:, None] / 5.001
    values = np.column_stack([mean, square, np.log(tau), 6.001 / rate])
    estimate = weight @ values
    error = np.sqrt(weight**2 @ (values - estimate) ** 2)

    prior = priors.Horseshoe() if np.isinf(slab) else priors.RegularizedHorseshoe(slab)
    exact = exact_posterior(X, y, codes, [prior] * 2, scales)
    expected = np.hstack([exact.mean, exact.mean**2 + exact.sd**2, exact.log_tau, exact.noise_precision])
    assert np.all(np.abs(estimate - expected) < 4 * error)
