"""Special functions in stable forms: the exponential integral E₁ as the horseshoe needs it, and log Γ.

Each function takes a NumPy or a JAX array and returns the same kind. NumPy input compiles nothing;
JAX input can be differentiated.
"""

from importlib import import_module
from math import factorial, pi
from typing import Any

import numpy as np

# The power series serves below the switch and the continued fraction above it. With these lengths
# both have converged to double precision there.
_SWITCH = 2.0
_SERIES = tuple((-1) ** (k + 1) / (k * factorial(k)) for k in range(24, 0, -1))
_DEPTH = 48


def scaled_exp1(x: Any) -> Any:
    """Compute eˣE₁(x) for x > 0, without the overflow of eˣ."""
    xp, small, large = _split(x)
    return xp.where(x < _SWITCH, _series(xp, small), 1 / (large + 1 - _fraction(large)))


def horseshoe_precision(x: Any) -> Any:
    """Compute 1 / (x eˣE₁(x)) − 1 for x > 0, without cancellation at large x.

    This is E[λ⁻²] under the horseshoe's variational factor q(λ) with parameter x (the paper's l).
    """
    xp, small, large = _split(x)
    return xp.where(x < _SWITCH, 1 / (small * _series(xp, small)) - 1, (1 - _fraction(large)) / large)


def stirling_gap(a: Any) -> Any:
    """Compute log Γ(a) − a log a + a, without cancellation for large a."""
    xp = _namespace(a)
    log_gamma = import_module("scipy.special" if xp is np else "jax.scipy.special").gammaln
    small, large = xp.where(a < 20, a, 20.0), xp.where(a < 20, 20.0, a)
    square = large**-2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / large
    return xp.where(
        a < 20, log_gamma(small) - small * xp.log(small) + small, series + xp.log(2 * pi / large) / 2
    )


def _namespace(x: Any) -> Any:
    return x.__array_namespace__() if hasattr(x, "__array_namespace__") else np


def _split(x: Any) -> tuple[Any, Any, Any]:
    """Give each branch arguments that it can take, so that the unused one cannot spoil a gradient."""
    xp = _namespace(x)
    return xp, xp.where(x < _SWITCH, x, _SWITCH), xp.where(x < _SWITCH, _SWITCH, x)


def _series(xp: Any, x: Any) -> Any:
    """eˣE₁(x) from E₁(x) = −γ − log x − Σ (−x)ᵏ / (k k!)."""
    total = 0.0
    for coefficient in _SERIES:
        total = (total + coefficient) * x
    return xp.exp(x) * (total - float(np.euler_gamma) - xp.log(x))


def _fraction(x: Any) -> Any:
    """The tail t of the continued fraction eˣE₁(x) = 1 / (x + 1 − t)."""
    tail = 0.0
    for k in range(_DEPTH, 0, -1):
        tail = k * k / (x + (2 * k + 1) - tail)
    return tail
