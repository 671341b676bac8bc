import numpy as np
from scipy.special import gammaln

from hs_ppl.numerics.quadrature import integrate


def test_finds_narrow_and_wide_peaks():
    centre, width = np.array([0.0, 37.123, -5.0]), np.array([1.0, 1e-6, 8.0])
    (log_integral,), _ = integrate(
        lambda rows, x: -(((x - centre[rows, None]) / width[rows, None]) ** 2)[None] / 2,
        np.full(3, -100),
        np.full(3, 100),
    )
    np.testing.assert_allclose(log_integral, np.log(width * np.sqrt(2 * np.pi)), atol=1e-8)


def test_integrands_of_one_row_may_peak_apart():
    shapes = np.array([0.5, 300.0])
    log_integrals, error = integrate(lambda _, x: shapes[:, None, None] * x - np.exp(x), [-150], [150])
    np.testing.assert_allclose(log_integrals[:, 0], gammaln(shapes), atol=1e-9)
    assert error < 1e-8


def test_a_jump_shows_in_the_error():
    _, error = integrate(lambda _, x: (np.where(x > 0.3, 0, -1) - x**2)[None], [-10], [10])
    assert error > 1e-6
