"""What each engine knows about one regression, in the units of the working model.

Every field is a number, a string or an array, so that saved fits need no code for each engine.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.numerics.covariance import Covariance
from hs_ppl.numerics.mixture import NormalMixture, components


class Draws(NamedTuple):
    """Draws of β, σ and the groups' τ, each with leading axes (chain, draw)."""

    beta: np.ndarray
    sigma: np.ndarray
    tau: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(ABC):
    """The posterior of one regression.

    Attributes
    ----------
    method
        The engine that answered.
    converged, reason
        Whether it met its stopping rule and its checks; what failed, or why this engine was chosen.
    sweeps
        Passes over the data, each with one Gaussian solve or one NUTS trajectory.
    mean, sd
        Of each coefficient.
    noise_sd, tau
        Point estimates of σ and of each group's τ.
    """

    method: str
    converged: bool
    reason: str = ""
    sweeps: int
    mean: np.ndarray
    sd: np.ndarray
    noise_sd: float
    tau: np.ndarray

    @property
    def kappa(self) -> np.ndarray:
        """The paper's κ = |mean| / sd."""
        return np.abs(self.mean) / self.sd

    @abstractmethod
    def quantile(self, probability: float) -> np.ndarray:
        """That quantile of each coefficient."""

    @abstractmethod
    def sample(self, X: np.ndarray, count: int, rng: np.random.Generator) -> Draws:
        """Joint draws given the working design; a sampler returns the draws that it has."""

    @abstractmethod
    def variance(self, X: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """The variance of each row of ``contrasts`` times the coefficients."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Approximation(Posterior):
    """A posterior built around a Gaussian with covariance σ²(XᵀX + D⁻¹)⁻¹.

    Attributes
    ----------
    prior_variance
        D. Under EP, a coefficient whose marginal has two peaks may have a negative entry.
    tau_shape, noise_shape
        The shapes (VB's a* and c*) of gamma distributions for τ⁻² and σ⁻², whose means are ``tau ** -2``
        and ``noise_sd ** -2``. The first is infinite where τ is pinned.
    terms
        For a likelihood that is not conjugate, the (2, n) precisions and targets of the Gaussian terms that
        stand for it. X is then the design that they give.
    """

    prior_variance: np.ndarray
    tau_shape: np.ndarray
    noise_shape: float
    terms: np.ndarray | None = None

    @abstractmethod
    def pdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Marginal densities; the last axis of ``values`` runs over ``columns``."""

    @abstractmethod
    def cdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Marginal distribution functions; the last axis of ``values`` runs over ``columns``."""

    def covariance(self, X: np.ndarray) -> Covariance:
        """The Gaussian's covariance, given the working design."""
        return Covariance(X, self.prior_variance, self.noise_sd)

    def variance(self, X: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        return self.covariance(X).variance(contrasts)

    def sample(self, X: np.ndarray, count: int, rng: np.random.Generator) -> Draws:
        beta = self.mean + self.covariance(X).colour(rng.standard_normal((count, len(self.mean))))
        sigma = draw_scales(np.array([self.noise_sd]), np.array([self.noise_shape]), count, rng)[:, 0]
        return Draws(beta[None], sigma[None], draw_scales(self.tau, self.tau_shape, count, rng)[None])


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalPosterior(Approximation):
    """An approximation whose marginals are the Gaussian's own."""

    def quantile(self, probability: float) -> np.ndarray:
        return self.mean + self.sd * special.ndtri(probability)

    def pdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        sd = self.sd[columns]
        return np.exp(-0.5 * ((values - self.mean[columns]) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))

    def cdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return special.ndtr((values - self.mean[columns]) / self.sd[columns])


@dataclass(frozen=True, eq=False, kw_only=True)
class VBPosterior(NormalPosterior):
    """The mean-field solution q(β) q(λ) q(τ) q(σ).

    Attributes
    ----------
    log_l
        log l of each q(λ) ∝ λ⁻¹ exp(−l / λ²) p(λ).
    elbo
        This regression's bound.
    excess_error
        The share by which its squared prediction error should exceed the exact posterior's; NaN if that
        was not measured.
    """

    log_l: np.ndarray
    elbo: float
    excess_error: float = np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class EPPosterior(Approximation):
    """Expectation propagation's answer. Each marginal is the tilted one: its cavity times its true prior.

    Attributes
    ----------
    cavity_precision, cavity_shift
        What the data and the other coefficients say of each: exp((shift β − precision β² / 2) / σ²).
    group
        Each coefficient's row in the next two.
    node_variance, node_weight
        Each group's prior as a mixture of N(0, σ² node_variance).
    """

    cavity_precision: np.ndarray
    cavity_shift: np.ndarray
    group: np.ndarray
    node_variance: np.ndarray
    node_weight: np.ndarray

    @property
    def z(self) -> np.ndarray:
        """Each coefficient's z-score, free of its own shrinkage."""
        return self.cavity_shift / (self.noise_sd * np.sqrt(self.cavity_precision))

    @property
    def site_mean(self) -> np.ndarray:
        """Each site's μ, by (E3)."""
        return self.mean + self.prior_variance * (self.cavity_precision * self.mean - self.cavity_shift)

    def marginals(self, columns: np.ndarray | slice = slice(None)) -> NormalMixture:
        """The tilted marginals of some coefficients."""
        group, shift = np.atleast_1d(self.group[columns]), np.atleast_1d(self.cavity_shift[columns])
        variance, precision = self.node_variance[group], np.atleast_1d(self.cavity_precision[columns])
        weight, left = components(precision, shift, self.noise_sd**-2, variance, self.node_weight[group])
        return NormalMixture(
            weight, shift[:, None] * variance * left, self.noise_sd * np.sqrt(variance * left)
        )

    def quantile(self, probability: float) -> np.ndarray:
        return self.marginals().quantile(probability)

    def pdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.marginals(columns).pdf(values)

    def cdf(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.marginals(columns).cdf(values)

    def sample(self, X: np.ndarray, count: int, rng: np.random.Generator) -> Draws:
        """Draws from the tilted marginals, paired so that their ranks are those of the Gaussian's draws."""
        gaussian = super().sample(X, count, rng)
        beta = np.empty_like(gaussian.beta[0])
        np.put_along_axis(
            beta,
            gaussian.beta[0].argsort(axis=0),
            np.sort(self.marginals().sample(count, rng), axis=0),
            axis=0,
        )
        return gaussian._replace(beta=beta[None])


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledPosterior(Posterior):
    """The output of Gibbs or NUTS.

    ``mean``, ``sd``, ``r_hat`` and ``ess`` use every iteration after warm-up, also when the draws kept
    are a thinned few.

    Attributes
    ----------
    beta_draws, sigma_draws, tau_draws
        With leading axes (chain, draw).
    r_hat, ess
        Split R-hat and effective sample size of each coefficient.
    diverging
        (chain, draw) flags of divergent trajectories; all false for Gibbs.
    compile_seconds, run_seconds
        This regression's share of the time.
    unshrunk_draws
        For a likelihood that is not conjugate, those of the coefficients of `Frame.unshrunk`.
    energy
        (chain, draw) values of NUTS's Hamiltonian.
    """

    beta_draws: np.ndarray
    sigma_draws: np.ndarray
    tau_draws: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray
    diverging: np.ndarray
    compile_seconds: float
    run_seconds: float
    unshrunk_draws: np.ndarray | None = None
    energy: np.ndarray | None = None

    def quantile(self, probability: float) -> np.ndarray:
        return np.quantile(self.beta_draws, probability, axis=(0, 1))

    def sample(self, X: np.ndarray, count: int, rng: np.random.Generator) -> Draws:
        return Draws(self.beta_draws, self.sigma_draws, self.tau_draws)

    def variance(self, X: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        return (self.beta_draws @ contrasts.T).var(axis=(0, 1), ddof=1)


def draw_scales(scale: np.ndarray, shape: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of scales whose inverse squares are gamma with these shapes and mean ``scale ** -2``."""
    random = np.isfinite(shape)
    shape = np.where(random, shape, 1.0)
    ratio = np.maximum(rng.gamma(shape, 1 / shape, (count, len(shape))), np.finfo(float).tiny)
    return scale / np.sqrt(np.where(random, ratio, 1.0))
