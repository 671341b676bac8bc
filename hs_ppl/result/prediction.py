"""Linear combinations of one regression's coefficients, shrunk and unshrunk, in the user's units."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.posterior import Posterior
from hs_ppl.problem import Problem
from hs_ppl.problem.projection import Projection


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


class Predictor:
    """Given β, the unshrunk coefficients are the least-squares fit to y − Xβ, with its usual variance."""

    def __init__(self, problem: Problem, index: int, posterior: Posterior) -> None:
        data = problem.data(index)
        self._problem, self._index, self._posterior = problem, index, posterior
        self._regression = problem.regressions[index]
        self._projection = Projection(data.covariates, problem.intercept, data.weights)
        self._solver = self._projection.solver()
        self._baseline, self._overlap = self._solver @ data.y, self._solver @ data.X
        self.covariate_names = data.covariate_names
        self.unshrunk_names = ["intercept"] * problem.intercept + [
            data.covariate_names[k] for k in self._projection.kept
        ]

    def mean(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The posterior mean of the regression function at new rows."""
        unshrunk = self._projection.unshrunk(covariates)
        return unshrunk @ self._baseline + self._contrasts(X, unshrunk) @ self._posterior.mean

    def spread(self, X: np.ndarray, covariates: np.ndarray, noise: bool) -> Spread:
        """The distribution of the regression function at new rows or, with noise, of new responses."""
        return self._spread(X, self._projection.unshrunk(covariates), noise)

    def unshrunk(self) -> Spread:
        """The distribution of the intercept and of each independent covariate's coefficient."""
        count = self._projection.rank
        return self._spread(np.zeros((count, len(self._regression.predictors))), np.eye(count), noise=False)

    def _contrasts(self, X: np.ndarray, unshrunk: np.ndarray) -> np.ndarray:
        return self._regression.fold(X - unshrunk @ self._overlap)

    def _spread(self, X: np.ndarray, unshrunk: np.ndarray, noise: bool) -> Spread:
        contrasts, unit = self._contrasts(X, unshrunk), self._regression.y_scale
        variance = self._posterior.variance(self._problem.design(self._index)[0], contrasts / unit)
        variance += self._posterior.noise_sd**2 * (((unshrunk @ self._solver) ** 2).sum(axis=1) + noise)
        mean = unshrunk @ self._baseline + contrasts @ self._posterior.mean
        return Spread(mean, unit * np.sqrt(variance), self._regression.rows)
