"""Linear combinations of one regression's coefficients, shrunk and unshrunk, in the user's units."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hs_ppl.errors import InputError
from hs_ppl.likelihoods import NORMAL, Likelihood, Linearisable, bernoulli
from hs_ppl.likelihoods.base import Terms
from hs_ppl.likelihoods.linearised import Linearised
from hs_ppl.likelihoods.student_t import StudentT
from hs_ppl.posterior import Approximation, Posterior, SampledPosterior
from hs_ppl.posterior.marginals import Draws
from hs_ppl.problem import Data, Problem
from hs_ppl.problem.frame import Frame

_NORMAL_DEGREES = 10**8


class Spread(NamedTuple):
    """Student t distributions: exact for the ridge prior with τ fixed, and matched by moments otherwise."""

    mean: np.ndarray
    scale: np.ndarray
    degrees: int

    def columns(self, level: float) -> dict[str, np.ndarray]:
        """The mean, the scale, and the ends of the central interval."""
        reach = self.scale * special.stdtrit(self.degrees, (1 + level) / 2)
        return {"mean": self.mean, "sd": self.scale, "lower": self.mean - reach, "upper": self.mean + reach}

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log density of each at its value."""
        kernel = (self.degrees + 1) / 2 * np.log1p(((values - self.mean) / self.scale) ** 2 / self.degrees)
        return -kernel - np.log(self.scale * np.sqrt(self.degrees)) - special.betaln(0.5, self.degrees / 2)


def linearised(frame: Frame, posterior: Posterior, likelihood: Likelihood) -> Linearised:
    """The Gaussian regression that an approximation rests on. For Gaussian noise it is the model itself."""
    terms = posterior.terms if isinstance(posterior, Approximation) else None
    own = Terms(frame.weights, frame.y) if terms is None else Terms(*terms)
    return Linearised(frame.X, frame.unshrunk, own, likelihood.unshrunk_sd)


def working_design(problem: Problem, index: int, posterior: Posterior, likelihood: Likelihood) -> np.ndarray:
    """The design of that regression."""
    return (
        problem.design(index)[0]
        if likelihood.conjugate
        else linearised(problem.frame(index), posterior, likelihood).X
    )


class Predictor:
    """Given β, the unshrunk coefficients are normal, unless a sampler had to draw them too."""

    def __init__(
        self, problem: Problem, index: int, posterior: Posterior, likelihood: Likelihood = NORMAL
    ) -> None:
        self.frame, self.posterior, self.likelihood = problem.frame(index), posterior, likelihood
        self.linear = linearised(self.frame, posterior, likelihood)
        self.unshrunk_names = self.frame.unshrunk_names
        self._degrees = problem.regressions[index].rows if likelihood.conjugate else _NORMAL_DEGREES

    def mean(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The posterior mean of the regression function at new rows; for two classes, of the probability."""
        if self.likelihood.binary:
            linear, mass = self._nodes(X, covariates)
            return special.expit(linear) @ mass
        return self.frame.origin + self.frame.unit * self._mean(*self.frame.rows(X, covariates))

    def spread(self, X: np.ndarray, covariates: np.ndarray, noise: bool) -> Spread:
        """The distribution of the linear predictor at new rows or, with Gaussian noise, of new responses."""
        return self._spread(*self.frame.rows(X, covariates), self.frame.origin, noise)

    def unshrunk(self) -> Spread:
        """The distribution of the intercept and of each independent covariate's coefficient."""
        return self._spread(*self.frame.coefficients(), noise=False)

    def columns(
        self, X: np.ndarray, covariates: np.ndarray, noise: bool, level: float
    ) -> dict[str, np.ndarray]:
        """The mean, sd and central interval of the regression function or of new responses."""
        ends = (1 - level) / 2, (1 + level) / 2
        if self.likelihood.binary:
            if noise:
                raise InputError(
                    "A new sample's class has no interval. interval='mean' gives its probability's."
                )
            linear, mass = self._nodes(X, covariates)
            chance, spread = special.expit(linear), self.spread(X, covariates, False).columns(level)
            mean, sampled = chance @ mass, isinstance(self.posterior, SampledPosterior)
            lower, upper = (
                np.quantile(linear, ends, axis=1) if sampled else (spread["lower"], spread["upper"])
            )
            sd = np.sqrt((chance - mean[:, None]) ** 2 @ mass)
            return {"mean": mean, "sd": sd, "lower": special.expit(lower), "upper": special.expit(upper)}
        if not (noise and isinstance(self.likelihood, StudentT)):
            return self.spread(X, covariates, noise).columns(level)
        mean, sd, _ = self.spread(X, covariates, False)
        mixture = self.likelihood.with_noise(mean, sd**2, self.frame.unit * self.posterior.noise_sd)
        sd = np.sqrt((mixture.weight * mixture.sd**2).sum(axis=1))
        reach = mixture._replace(mean=0 * mixture.mean).quantile(ends[1])
        return {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}

    def log_density(self, data: Data) -> np.ndarray:
        """The predictive density of each of these samples' responses."""
        weights, sigma = (
            np.ones(len(data.y)) if data.weights is None else data.weights,
            self.posterior.noise_sd,
        )
        if self.likelihood.binary:
            linear, mass = self._nodes(data.X, data.covariates)
            return weights * special.logsumexp(
                special.log_expit((2 * data.y[:, None] - 1) * linear), axis=1, b=mass
            )
        mean, sd, degrees = self.spread(data.X, data.covariates, False)
        if isinstance(self.likelihood, Linearisable):
            return self.likelihood.tilted(data.y, weights, mean, sd**2, self.frame.unit * sigma)[0]
        return Spread(mean, np.hypot(sd, self.frame.unit * sigma / np.sqrt(weights)), degrees).log_density(
            data.y
        )

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """`Posterior.sample`, and the working unshrunk coefficients that go with it."""
        draws = self.posterior.sample(self.linear.X, count, rng)
        if self.likelihood.binary:
            draws = draws._replace(sigma=np.ones(draws.sigma.shape))
        return draws, self.unshrunk_given(
            draws.beta, draws.sigma, rng
        ) if self._drawn is None else self._drawn

    def unshrunk_given(self, beta: np.ndarray, sigma: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the working unshrunk coefficients for each draw of β and σ."""
        linear = self.linear
        noise = rng.standard_normal((*sigma.shape, len(linear.root))) @ linear.root.T
        return linear.baseline - beta @ linear.overlap.T + sigma[..., None] * noise

    @property
    def _drawn(self) -> np.ndarray | None:
        return self.posterior.unshrunk_draws if isinstance(self.posterior, SampledPosterior) else None

    def _at_draws(self, X: np.ndarray, unshrunk: np.ndarray) -> np.ndarray:
        assert isinstance(self.posterior, SampledPosterior) and self._drawn is not None
        linear = self.posterior.beta_draws @ X.T + self._drawn @ unshrunk.T
        return linear.reshape(self.posterior.sigma_draws.size, len(X)).T

    def _nodes(self, X: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values of each row's linear predictor, and the mass of each column of them."""
        if self._drawn is not None:
            linear = self._at_draws(*self.frame.rows(X, covariates))
            return linear, np.full(linear.shape[1], 1 / linear.shape[1])
        mean, sd, _ = self.spread(X, covariates, False)
        return mean[:, None] + sd[:, None] * bernoulli.NODES, np.exp(bernoulli.LOG_WEIGHTS)

    def _mean(self, X: np.ndarray, unshrunk: np.ndarray) -> np.ndarray:
        if self._drawn is not None:
            return self._at_draws(X, unshrunk).mean(axis=1)
        return unshrunk @ self.linear.baseline + (X - unshrunk @ self.linear.overlap) @ self.posterior.mean

    def _spread(self, X: np.ndarray, unshrunk: np.ndarray, origin: Any, noise: bool) -> Spread:
        linear, square = self.linear, self.posterior.noise_sd**2
        if self._drawn is not None:
            variance = self._at_draws(X, unshrunk).var(axis=1, ddof=1)
        else:
            variance = self.posterior.variance(linear.X, X - unshrunk @ linear.overlap)
            variance += square * ((unshrunk @ linear.root) ** 2).sum(axis=1)
        unit = self.frame.unit
        return Spread(
            origin + unit * self._mean(X, unshrunk), unit * np.sqrt(variance + noise * square), self._degrees
        )
