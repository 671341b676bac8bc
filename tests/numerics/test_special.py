import jax
import mpmath
import numpy as np
import pytest

from hs_ppl.numerics.precision import float64
from hs_ppl.numerics.special import horseshoe_precision, scaled_exp1, stirling_gap

POINTS = np.concatenate([np.logspace(-300, 300, 61), np.linspace(0.5, 6, 23), [np.nextafter(2, 0), 710]])


@pytest.fixture(scope="module")
def exact():
    rows = []
    for x in map(mpmath.mpf, POINTS):
        with mpmath.workdps(40 + int(max(mpmath.log10(x), 0))):
            g = mpmath.exp(x) * mpmath.e1(x)
            rows.append([float(g), float(1 / (x * g) - 1), float(g - 1 / x)])
    return np.array(rows).T


def test_numpy_matches_mpmath(exact):
    assert isinstance(scaled_exp1(POINTS), np.ndarray)
    np.testing.assert_allclose(scaled_exp1(POINTS), exact[0], rtol=5e-14)
    np.testing.assert_allclose(horseshoe_precision(POINTS), exact[1], rtol=2e-13)


@float64()
def test_jax_values_and_gradient_match_mpmath(exact):
    (value, precision), (slope, _) = jax.jit(
        lambda x: jax.jvp(lambda x: (scaled_exp1(x), horseshoe_precision(x)), (x,), (np.ones(len(x)),))
    )(POINTS)
    np.testing.assert_allclose(value, exact[0], rtol=5e-14)
    np.testing.assert_allclose(precision, exact[1], rtol=2e-13)
    np.testing.assert_allclose(slope, exact[2], rtol=1e-12, atol=1e-305)


@float64()
@pytest.mark.parametrize("compute", [stirling_gap, jax.jit(stirling_gap)])
def test_the_stirling_gap_matches_mpmath(compute):
    shapes = np.r_[np.logspace(-3, 15, 19), 19.999, 20]
    with mpmath.workdps(50):
        expected = [float(mpmath.loggamma(a) - a * mpmath.log(a) + a) for a in map(mpmath.mpf, shapes)]
    np.testing.assert_allclose(compute(shapes), expected, rtol=1e-13)
