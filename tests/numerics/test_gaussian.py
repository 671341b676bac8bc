import numpy as np
import pytest
from scipy import integrate, stats

from hs_ppl.numerics import gaussian, lanes, rank_one
from hs_ppl.numerics.covariance import Covariance
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.mixture import NormalMixture, components
from hs_ppl.numerics.native import native

SHAPES = [(3, 1), (70, 99), (70, 150), (5, 300), (600, 530), (520, 1100)]
"""Both forms, by tiles and by LAPACK."""


@native
def solve(design, variance, noise):
    work, found = gaussian.workspace(design), np.zeros((4, len(variance)))
    residual, log_det = gaussian.factorise(design, variance, work)
    gaussian.draw(design, work, noise, found[3])
    gaussian.moments(design, work, found[0], found[1], found[2])
    return found, residual, log_det


@native
def with_priors(design, variance, mean):
    system = rank_one.system(design)
    rank_one.add_all(system, variance, mean)
    return system.matrix, system.vector


@native
def exp_and_log(x):
    found = np.zeros((2, len(x)))
    for k in range(0, len(x), lanes.LANES):
        lanes.store(found[0], k, lanes.exp(lanes.load(x, k)))
        lanes.store(found[1], k, lanes.logarithm(lanes.load(found[0], k)))
    return found


def example(rows, size):
    rng = np.random.default_rng(rows)
    X, y, variance = rng.normal(size=(rows, size)), rng.normal(size=rows), np.exp(rng.normal(-2, 3, size))
    return X, y, variance, np.linalg.inv(X.T @ X + np.diag(1 / variance))


@pytest.mark.parametrize(("rows", "size"), SHAPES)
def test_both_forms_agree_with_a_dense_inverse(rows, size):
    X, y, variance, covariance = example(rows, size)
    design = Design.of(X, y)
    padded = np.pad(variance, (0, len(design.matrix) - size))
    found, residual, log_det = solve(design, padded, np.zeros(sum(design.matrix.shape)))
    mean, retained, explained, noiseless_draw = found[:, :size]
    marginal = np.eye(rows) + X * variance @ X.T
    np.testing.assert_allclose(
        [mean * np.sqrt(variance), noiseless_draw], [covariance @ X.T @ y] * 2, atol=1e-7
    )
    np.testing.assert_allclose(retained * variance, np.diag(covariance), rtol=1e-5)
    np.testing.assert_allclose(retained + explained, 1)
    np.testing.assert_allclose(residual, y @ np.linalg.solve(marginal, y), rtol=1e-8)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(marginal)[1], rtol=1e-9)


@pytest.mark.parametrize(("rows", "size"), [(20, 11), (6, 19)])
def test_a_draw_is_linear_in_its_noise_with_the_posteriors_covariance(rows, size):
    X, y, variance, covariance = example(rows, size)
    design = Design.of(X, 0 * y)
    padded = np.pad(variance, (0, len(design.matrix) - size))
    root = np.array([solve(design, padded, unit)[0][3, :size] for unit in np.eye(sum(design.matrix.shape))])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-10)


@pytest.mark.parametrize(("rows", "size"), SHAPES)
def test_changes_of_rank_one_add_up_to_the_dense_inverse(rows, size):
    X, y, variance, _ = example(rows, size)
    design, centre = Design.of(X, y), np.linspace(-1, 1, size)
    matrix, vector = with_priors(design, variance, centre)
    view = np.eye(rows) if design.wide else X
    solved = np.linalg.solve(np.eye(rows) + X * variance @ X.T, view)
    side = view.shape[1]
    np.testing.assert_allclose(np.triu(matrix[:side, :side]), np.triu(view.T @ solved), atol=1e-7)
    np.testing.assert_allclose(vector[:side], (y - X @ centre) @ solved, atol=1e-7)


def test_the_exponential_and_the_logarithm_in_lanes():
    x = np.linspace(-399, 399, 4000)
    np.testing.assert_allclose(exp_and_log(x), [np.exp(x), x], rtol=1e-12)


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
