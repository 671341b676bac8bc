"""The built-in priors. NumPyro is imported only when a prior's ``distribution`` is asked for."""

from dataclasses import dataclass, fields
from math import lgamma, log, pi
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.errors import InputError
from hs_ppl.numerics.special import horseshoe_precision, scaled_exp1
from hs_ppl.priors.base import Prior
from hs_ppl.priors.sampled import is_sampled

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class BuiltIn(Prior):
    """A prior that is known by its name and a few positive parameters."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if is_sampled(value):
                object.__setattr__(self, "sampled", True)
                continue
            value = value.item() if getattr(value, "shape", None) == () else value
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
                raise InputError(
                    f"The {self.name} prior's {field.name} must be a positive, finite number; got {value!r}."
                )
            object.__setattr__(self, field.name, float(value))

    @property
    def label(self) -> str:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        listed = ", ".join(f"{name}={getattr(self, name):g}" for name in changed)
        return f"{self.name}({listed})" if changed else self.name

    @property
    def distribution(self) -> "Distribution":
        """The NumPyro distribution of λ."""
        from hs_ppl.priors.distributions import LOCAL_SCALES

        return LOCAL_SCALES[self.name](self)


@dataclass(frozen=True)
class Horseshoe(BuiltIn):
    """The horseshoe, λ ~ C⁺(0, 1): the prior of arXiv:1901.10217."""

    name = "horseshoe"

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        return log(2 / pi) - np.logaddexp(log_lambda, np.negative(log_lambda))

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        tilt = np.exp(log_l)
        precision = horseshoe_precision(tilt)
        log_local_precision = np.log(precision)
        return log_local_precision, np.log(
            scaled_exp1(tilt) / pi
        ) + tilt * precision - log_local_precision / 2

    def signal_fraction(self, scale: ArrayLike) -> np.ndarray:
        return np.divide(scale, np.add(1, scale))

    def _invert_fraction(self, fraction: np.ndarray) -> np.ndarray:
        return fraction / (1 - fraction)


@dataclass(frozen=True)
class RegularizedHorseshoe(Horseshoe):
    """The horseshoe with a normal slab that shrinks large coefficients (Nishimura and Suchard's form).

    Parameters
    ----------
    slab_scale
        The slab's standard deviation, in units of σ. The prior precision of β / σ is
        1 / (τλ)² + 1 / slab_scale².
    """

    name = "regularized-horseshoe"
    slab_scale: float = 2.0


@dataclass(frozen=True)
class FinnishHorseshoe(Horseshoe):
    """Piironen and Vehtari's regularised horseshoe (arXiv:1707.01694), for NUTS and your own models.

    The prior variance of β / σ is c²τ²λ² / (c² + τ²λ²), with c² ~ InverseGamma(ν / 2, ν slab_scale² / 2).

    Parameters
    ----------
    slab_scale, slab_df
        The scale, in units of σ, and the degrees of freedom ν of the Student t that large coefficients
        follow.
    """

    name = "finnish-horseshoe"
    slab_scale: float = 2.0
    slab_df: float = 4.0


@dataclass(frozen=True)
class TripleGamma(BuiltIn):
    """The triple gamma of Cadonna, Frühwirth-Schnatter and Knaus (arXiv:1912.03100): λ² ~ F(2a, 2c).

    Parameters
    ----------
    a, c
        A smaller ``a`` sharpens the spike, and a smaller ``c`` thickens the tails. ½ and ½ is the horseshoe.
    """

    name = "triple-gamma"
    a: float = 0.25
    c: float = 0.5

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        return log_beta_prime_root(np.add(log_lambda, log(self.a / self.c) / 2), self.a, self.c)


@dataclass(frozen=True)
class HorseshoePlus(BuiltIn):
    """The horseshoe+: λ is the product of two half-Cauchy variables."""

    name = "horseshoe-plus"

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        size = np.maximum(np.abs(log_lambda), 1e-100)
        return log(4 / pi**2) + np.log(size / -np.expm1(-2 * size)) - size


@dataclass(frozen=True)
class HalfT(BuiltIn):
    """λ is half-t: the horseshoe's spike at zero with lighter tails.

    Parameters
    ----------
    df
        Degrees of freedom. One gives the horseshoe.
    """

    name = "half-t"
    df: float = 3.0

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        u, df = np.asarray(log_lambda), self.df
        constant = log(2) + lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * pi) / 2
        return constant + u - (df + 1) / 2 * np.logaddexp(0, 2 * u - log(df))


@dataclass(frozen=True)
class StudentT(BuiltIn):
    """β / (στ) is Student's t: λ⁻² ~ Gamma(df / 2, df / 2). Heavy tails with no spike at zero.

    Parameters
    ----------
    df
        Degrees of freedom.
    """

    name = "student-t"
    df: float = 3.0

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        return log_gamma_root(-np.asarray(log_lambda), self.df / 2, self.df / 2)

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        half = self.df / 2
        growth = np.logaddexp(0, np.subtract(log_l, log(half)))
        log_local_precision = log(1 + 1 / self.df) - growth
        constant = lgamma(half + 0.5) - lgamma(half) - log(half + 0.5) / 2
        return log_local_precision, constant - half * growth + np.exp(np.add(log_l, log_local_precision))


@dataclass(frozen=True)
class NormalGamma(BuiltIn):
    """The normal-gamma prior: λ² ~ Gamma(shape, rate ½). Exponential tails.

    Parameters
    ----------
    shape
        Smaller values put more mass near zero. One gives the Laplace prior.
    """

    name = "normal-gamma"
    shape: float = 0.5

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        return log_gamma_root(np.asarray(log_lambda), self.shape, 0.5)

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import kve

        if self.shape > 20:  # Bessel functions of high order overflow at small l.
            return super().tilted(log_l)
        # q(λ²) is a generalised inverse Gaussian.
        order, log_root = self.shape - 0.5, np.add(log_l, log(2)) / 2
        root = np.exp(log_root)
        bessel = kve(order, root)
        log_local_precision = np.log(kve(order - 1, root) / bessel) - log_root
        constant = (1 - self.shape) * log(2) - lgamma(self.shape)
        log_normaliser = constant + order * log_root + np.log(bessel) - root
        return log_local_precision, log_normaliser + np.exp(
            np.add(log_l, log_local_precision)
        ) - log_local_precision / 2


@dataclass(frozen=True)
class Laplace(BuiltIn):
    """The Bayesian lasso: β is Laplace with scale στ, that is λ² ~ Exponential(rate ½)."""

    name = "laplace"

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        return log_gamma_root(np.asarray(log_lambda), 1.0, 0.5)

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        log_root = np.add(log_l, log(2)) / 2
        return -log_root, (log(pi / 2) + log_root - np.exp(log_root)) / 2


@dataclass(frozen=True)
class Ridge(BuiltIn):
    """No local scale: λ = 1. With gamma scales this is ShrinkNet."""

    name = "ridge"
    has_local_scale = False
    mode = 0.0

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        """The log of a point mass at log λ = 0."""
        return np.where(np.equal(log_lambda, 0), 0.0, -np.inf)

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(np.shape(log_l)), np.zeros(np.shape(log_l))

    def discretise(self, count: int, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(count), np.full(count, -log(count))


def log_beta_prime_root(u: np.ndarray, a: float, b: float) -> np.ndarray:
    """The log density of u = ½ log v, where v is a Gamma(a) variable over a Gamma(b) one."""
    return log(2) + lgamma(a + b) - lgamma(a) - lgamma(b) + 2 * a * u - (a + b) * np.logaddexp(0, 2 * u)


def log_gamma_root(u: np.ndarray, shape: float, rate: float) -> np.ndarray:
    """The log density of u = ½ log v, where v ~ Gamma(shape, rate)."""
    with np.errstate(over="ignore"):
        return log(2) + shape * log(rate) - lgamma(shape) + 2 * shape * u - rate * np.exp(2 * u)
