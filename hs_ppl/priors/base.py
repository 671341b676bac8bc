"""What the engines need from a local prior, and how to get all of it from the density of λ."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import inf, log
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.errors import InputError
from hs_ppl.numerics import quadrature

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# Distances along a prior's coordinate, which is log λ unless the support is bounded.
_SEARCH = 150.0
_REACH = 80.0


class Prior(ABC):
    """A scale mixture of normals: β ~ N(0, σ²τ²λ²), with a distribution for the local scale λ.

    Priors are immutable, and equal when their parameters are. Use `ScaleMixture` to define one.

    Attributes
    ----------
    name
        The name shown in results and reports.
    slab_scale
        If finite, the density of β has the extra factor exp(−β² / (2σ² slab_scale²)).
    slab_df
        If not 0, the slab is instead Piironen and Vehtari's, whose own scale is sampled.
    has_local_scale
        False for ridge, where λ = 1.
    bounds
        The ends of λ's support.
    sampled
        Whether a parameter is a value that the user's model sampled. Only `distribution` is then of use.
    """

    name: str
    slab_scale: float = inf
    slab_df: float = 0.0
    has_local_scale: bool = True
    bounds: tuple[float, float] = (0.0, inf)
    sampled: bool = False

    @property
    def unlearnt(self) -> bool:
        """Whether `hs_ppl.fit` has its shape to learn."""
        return False

    @property
    def label(self) -> str:
        """The name, with whatever tells this prior from others of that name."""
        return self.name

    @property
    def reach(self) -> tuple[float, float]:
        """How far below and above the mode `along` is accurate. Next to a bound λ runs out of digits."""
        return 20.0 if self.bounds[0] > 0 else 60.0, 20.0 if self.bounds[1] < inf else 60.0

    def has_base(self, centered: bool) -> bool:
        """Whether a model samples another variable, of which λ is a function; see `distributions.base_of`."""
        return not (centered or self.sampled) and self.wall != 0

    def expecting(self, fraction: float) -> "Prior":
        """The prior to use if this share of the coefficients should be signals. Most leave that to τ."""
        return self

    def first_scale(self, fraction: float) -> float:
        """The scale from which empirical Bayes starts, given a guess at the share of signals."""
        return float(self.scale_for_fraction(fraction))

    @property
    @abstractmethod
    def distribution(self) -> "Distribution":
        """The NumPyro distribution of λ."""

    @abstractmethod
    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        """The log of the density of log λ."""

    def along(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give log λ, and the log density of x, along a coordinate x that covers the real line.

        The coordinate is that of `from_coordinate`: log λ itself unless the support is bounded.
        """
        if self.bounds == (0.0, inf):
            return x, self.log_density(x)
        local_scale, log_jacobian = from_coordinate(x, self.bounds)
        log_lambda = np.log(local_scale)
        return log_lambda, self.log_density(log_lambda) - log_lambda + log_jacobian

    @cached_property
    def mode(self) -> float:
        """Where the density along the prior's coordinate peaks."""
        lower, upper = self.bulk(1e-3)
        x = np.linspace(lower, upper, 201)
        return float(x[np.argmax(self.along(x)[1])])

    @cached_property
    def wall(self) -> int:
        """The side, 1 or −1, on which the density of log λ falls as steeply as exp(−λ^±1); or 0."""
        if self.bounds != (0.0, inf):
            return 0
        for side, end in zip((-1, 1), self.bulk(quadrature.NEGLIGIBLE), strict=True):
            top, halfway, bottom = self.log_density(np.linspace(self.mode, end, 3))
            # The second half of the way down drops as far as the first in a power tail, and three
            # times as far in a normal one.
            if abs(end - self.mode) < 4.5 and halfway - bottom > 5 * (top - halfway):
                return side
        return 0

    def tilted(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Summarise the variational factor q(λ) = λ⁻¹ exp(−l / λ²) p(λ) / Z.

        Returns
        -------
        log_local_precision
            log z, where z = E[λ⁻²] under q.
        penalty
            log Z + l z − ½ log z: what the bound loses against a normal prior of precision z.
        """
        log_l = np.asarray(log_l, dtype=float)
        (log_normaliser, log_moment), _ = quadrature.integrate(*self._tilted_integrals(log_l.ravel()))
        log_local_precision = (log_moment - log_normaliser).reshape(log_l.shape)
        penalty = (
            log_normaliser.reshape(log_l.shape)
            + np.exp(log_l + log_local_precision)
            - log_local_precision / 2
        )
        return log_local_precision, penalty

    def tilted_limits(self, log_l: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The interval of the prior's coordinate that holds q(λ), for each l."""
        lower, upper = quadrature.bracket(*self._tilted_integrals(np.ravel(log_l)))
        return lower.reshape(np.shape(log_l)), upper.reshape(np.shape(log_l))

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A discrete stand-in for p(λ): log λ at ``count`` nodes, and log weights that sum to one.

        The nodes span at most 1e-3 to 1e7 times the typical λ. The end nodes carry the mass beyond.
        """
        return self.discretise(count, below=np.log(1e3), above=np.log(1e7))

    def discretise(self, count: int, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        """As `nodes`, reaching at most ``below`` and ``above`` the mode along the prior's coordinate."""
        # Data can pull λ far into a light right tail, but never far into the left one.
        lower = max(self.bulk(quadrature.NEGLIGIBLE)[0], self.mode - below)
        upper = min(self.bulk(150.0)[1], self.mode + above)
        step = (upper - lower) / (count - 1)
        log_lambda, log_weight = self.along(lower + step * np.arange(-count, 2 * count))
        inner = log_weight[count : 2 * count].copy()
        inner[0] = _log_tail_sum(log_weight[count::-1])
        inner[-1] = _log_tail_sum(log_weight[2 * count - 1 :])
        return log_lambda[count : 2 * count], inner - np.logaddexp.reduce(inner)

    def signal_fraction(self, scale: ArrayLike) -> np.ndarray:
        """The prior mean of 1 − κ, the share of coefficients that escape shrinkage.

        ``scale`` is τ times the norm of a predictor, and κ = 1 / (1 + scale² λ²) (Piironen and
        Vehtari 2017). A slab is left out of account.
        """
        log_lambda, log_weight = self._fine_nodes
        with np.errstate(divide="ignore"):
            log_odds = 2 * (np.log(np.asarray(scale, dtype=float))[..., None] + log_lambda)
        return np.exp(log_weight - np.logaddexp(0, -log_odds)).sum(axis=-1)

    def scale_for_fraction(self, fraction: ArrayLike) -> np.ndarray:
        """The inverse of `signal_fraction`, for fractions strictly between 0 and 1."""
        fraction = np.asarray(fraction, dtype=float)
        if not np.all((fraction > 0) & (fraction < 1)):
            raise InputError(f"A fraction of signals must lie strictly between 0 and 1; got {fraction}.")
        return self._invert_fraction(fraction)

    def _invert_fraction(self, fraction: np.ndarray) -> np.ndarray:
        log_scale, step = np.zeros_like(fraction), _SEARCH
        while step > 1e-13:
            log_scale += np.where(self.signal_fraction(np.exp(log_scale)) < fraction, step, -step)
            step /= 2
        return np.exp(log_scale)

    @cached_property
    def _fine_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.discretise(768, below=40.0, above=40.0)

    def bulk(self, drop: float) -> tuple[float, float]:
        """Where the log density along the coordinate is within ``drop`` of its peak."""
        ends = np.array([-_SEARCH]), np.array([_SEARCH])
        for _ in range(3):
            ends = quadrature.bracket(lambda _, x: self.along(x)[1][None], *ends, drop)
        return float(ends[0][0]), float(ends[1][0])

    def _tilted_integrals(self, log_l: np.ndarray) -> tuple[quadrature.Integrand, np.ndarray, np.ndarray]:
        """The integrands of Z and of Z z, with limits that hold their mass."""

        def integrand(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
            log_lambda, log_density = self.along(x)
            with np.errstate(over="ignore"):
                tilted = log_density - log_lambda - np.exp(log_l[rows, None] - 2 * log_lambda)
            return np.stack([tilted, tilted - 2 * log_lambda])

        return integrand, np.minimum(self.mode, log_l / 2) - _REACH, np.maximum(self.mode, log_l / 2) + _REACH


def from_coordinate(x: Any, bounds: tuple[float, float]) -> tuple[Any, Any]:
    """Map the real line on to a support: give λ and log dλ/dx, in NumPy or JAX as ``x`` is."""
    xp, (low, high) = x.__array_namespace__(), bounds
    if high == inf:
        return low + xp.exp(x), x
    log_share, log_rest = -xp.logaddexp(0, -x), -xp.logaddexp(0, x)
    return low + (high - low) * xp.exp(log_share), log(high - low) + log_share + log_rest


def _log_tail_sum(log_terms: np.ndarray) -> float:
    """Sum a series, continuing it geometrically: a power tail in λ can outlast floating point."""
    total = np.logaddexp.reduce(log_terms)
    before, last = log_terms[-2:]
    if -inf < last < before:
        total = np.logaddexp(total, last - np.log(np.expm1(before - last)) if before - last < 700 else -inf)
    return float(total)
