"""Priors under which β / (στ) is Laplace with a random scale S, so that λ = S √(2E) for an exponential E."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from math import log
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.numerics import quadrature
from hs_ppl.priors.builtin import BuiltIn, log_beta_prime_root, log_gamma_root

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

KNOTS = np.linspace(-30, 30, 1201)
_DEEPEST = -1e7


@dataclass(frozen=True)
class LaplaceMixture(BuiltIn):
    """The density of log λ is a convolution, which is tabulated once."""

    @property
    @abstractmethod
    def factors(self) -> list[tuple[Any, Any, float]]:
        """S as a product of powers of independent gamma variables: the shape, rate and power of each."""

    @abstractmethod
    def log_scale_density(self, log_scale: np.ndarray) -> np.ndarray:
        """The log of the density of log S."""

    def has_base(self, centered: bool) -> bool:
        return self.sampled or super().has_base(centered)

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        table = spline(self)
        inside = np.clip(log_lambda, table.x[0], table.x[-1])
        return table(inside) + table(inside, 1) * (log_lambda - inside)


@lru_cache(maxsize=32)
def spline(prior: LaplaceMixture) -> "CubicSpline":
    """The log density of log λ. Beyond its ends that is a straight line, or out of the data's reach."""
    from scipy.interpolate import CubicSpline

    def integrand(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (log_gamma_root(x, 1.0, 0.5) + prior.log_scale_density(KNOTS[rows, None] - x))[None]

    (values,), _ = quadrature.integrate(integrand, np.minimum(KNOTS, 0) - 40, np.maximum(KNOTS, 0) + 10)
    return CubicSpline(KNOTS[values > _DEEPEST], values[values > _DEEPEST])


@dataclass(frozen=True)
class R2D2(LaplaceMixture):
    """The marginal form of R2-D2 (Zhang and others, arXiv:1609.00046): 2S² ~ BetaPrime(a, b).

    Each coefficient has its own such variance, in place of a Dirichlet share of a common one.

    Parameters
    ----------
    a, b
        The paper's a_π, which sharpens the spike as it falls; and its b, which thickens the tails.
    """

    name = "r2d2"
    a: float = 0.5
    b: float = 0.5

    @property
    def factors(self) -> list[tuple[Any, Any, float]]:
        return [(self.a, 2.0, 0.5), (self.b, 1.0, -0.5)]

    def log_scale_density(self, log_scale: np.ndarray) -> np.ndarray:
        return log_beta_prime_root(log_scale + log(2) / 2, self.a, self.b)


@dataclass(frozen=True)
class DirichletLaplace(LaplaceMixture):
    """Bhattacharya, Pati, Pillai and Dunson's prior (arXiv:1401.5398), in its marginal form: S ~ Gamma(a, ½).

    Parameters
    ----------
    a
        The Dirichlet's concentration. Smaller values put more mass near zero.
    """

    name = "dirichlet-laplace"
    a: float = 0.5

    @property
    def factors(self) -> list[tuple[Any, Any, float]]:
        return [(self.a, 0.5, 1.0)]

    def log_scale_density(self, log_scale: np.ndarray) -> np.ndarray:
        return log_gamma_root(log_scale / 2, self.a, 0.5) - log(2)


@dataclass(frozen=True)
class DoublePareto(LaplaceMixture):
    """The generalised double Pareto (Armagan, Dunson and Lee, arXiv:1104.0861): 1 / S ~ Gamma(alpha, eta).

    Parameters
    ----------
    alpha, eta
        The density of b = β / (στ) is proportional to (1 + |b| / eta)^−(alpha + 1).
    """

    name = "double-pareto"
    alpha: float = 1.0
    eta: float = 1.0

    @property
    def factors(self) -> list[tuple[Any, Any, float]]:
        return [(self.alpha, self.eta, -1.0)]

    def log_scale_density(self, log_scale: np.ndarray) -> np.ndarray:
        return log_gamma_root(-log_scale / 2, self.alpha, self.eta) - log(2)
