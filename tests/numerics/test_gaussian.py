import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from hs_ppl.numerics import gaussian
from hs_ppl.numerics.covariance import Covariance
from hs_ppl.numerics.mixture import NormalMixture, components
from hs_ppl.numerics.precision import float64


def example(rows, size):
    rng = np.random.default_rng(rows)
    X, y, variance = rng.normal(size=(rows, size)), rng.normal(size=rows), np.exp(rng.normal(-2, 3, size))
    return X, y, variance, np.linalg.inv(X.T @ X + np.diag(1 / variance))


@pytest.mark.parametrize(("wide", "samples"), [(False, 70), (True, 70), (True, 460)])
@float64()
def test_both_forms_agree_with_a_dense_inverse(wide, samples):
    X, y, variance, covariance = example(samples, 150)

    @jax.jit
    def solve(X, y, variance):
        design = gaussian.single(X, y, wide)
        return gaussian.moments(design, variance), gaussian.covariance_rows(
            design, variance, jnp.array([3, 90])
        )

    found, rows = solve(X, y, variance)
    marginal = np.eye(samples) + X * variance @ X.T
    np.testing.assert_allclose(found.mean * np.sqrt(variance), covariance @ X.T @ y, atol=1e-9)
    np.testing.assert_allclose(found.retained * variance, np.diag(covariance), rtol=1e-7)
    np.testing.assert_allclose(found.residual, y @ np.linalg.solve(marginal, y), rtol=1e-9)
    np.testing.assert_allclose(found.log_det, np.linalg.slogdet(marginal)[1], rtol=1e-10)
    np.testing.assert_allclose(rows, (covariance / np.sqrt(np.outer(variance, variance)))[[3, 90]], atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 9), (9, 4)])
def test_covariance_agrees_with_a_dense_inverse(shape):
    X, _, variance, dense = example(*shape)
    covariance = Covariance(X, variance, noise_sd=2.0)
    root = covariance.colour(np.eye(shape[1]))
    np.testing.assert_allclose(root.T @ root, 4 * dense, atol=1e-10)
    np.testing.assert_allclose(covariance.cholesky(), np.linalg.cholesky(4 * dense), atol=1e-9)
    np.testing.assert_allclose(covariance.variance(X), np.diag(4 * X @ dense @ X.T))


def test_mixture_weights_are_the_components_evidence():
    variance, weight = np.array([0.01, 1.0, 30.0]), np.array([0.7, 0.2, 0.1])
    found, _ = components(np.array(5.0), np.array(4.0), 2.0, variance, weight)
    expected = weight * stats.norm.pdf(4 / 5, scale=np.sqrt((variance + 1 / 5) / 2))
    np.testing.assert_allclose(found, expected / expected.sum())


def test_mixture_quantiles_and_draws_follow_its_density():
    mixture = NormalMixture(np.array([[0.6, 0.4]]), np.array([[0.0, 5.0]]), np.array([[0.01, 1.0]]))
    for probability in (0.025, 0.5, 0.9):
        end = mixture.quantile(probability)[0]
        points = [point for point in (-0.1, 0.1) if point < end]
        mass, _ = integrate.quad(lambda x: mixture.pdf(np.array([x]))[0], -10, end, points=points)
        assert mass == pytest.approx(probability, abs=1e-5)
    draws = mixture.sample(4000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(draws, lambda x: mixture.cdf(x[:, None])[:, 0]).pvalue > 0.01
