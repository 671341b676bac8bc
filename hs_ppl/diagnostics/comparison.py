"""Measuring one regression's posteriors against the reference, coefficient by coefficient."""

import numpy as np
import pandas as pd
from scipy import special

from hs_ppl.diagnostics import arviz
from hs_ppl.diagnostics.chains import Chains
from hs_ppl.diagnostics.marginals import EFFECTS, LEVEL, STRONG_KAPPA, WEAK_KAPPA, cdf
from hs_ppl.posterior import Posterior, SampledPosterior
from hs_ppl.problem.regression import Regression

_ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_GRID = (np.arange(100) + 0.5) / 100
_COLUMNS_AT_ONCE, _FITTED_VALUES = 256, 200
_FALSE_ALARM, _MEAN_SLACK, _DISTANCE_SLACK = 1e-3, 0.1, 0.02


class Reference:
    """One regression's reference posterior, with its Monte Carlo errors. ``X`` is the working design."""

    def __init__(self, regression: Regression, X: np.ndarray, chains: Chains) -> None:
        self._regression, self._chains, self._posterior = regression, chains, chains.posterior
        draws = chains.posterior.beta_draws
        self._grid = np.quantile(draws, _GRID, axis=(0, 1))
        self._ends = np.quantile(draws, _ENDS, axis=(0, 1))
        self._ends_mcse = np.array([arviz.mcse(draws, end) for end in _ENDS])
        self._sd_mcse = arviz.mcse(draws, "sd")
        rows = X[X.any(axis=1)]
        self._rows = rows[:: -(-len(rows) // _FITTED_VALUES)]
        fitted = draws @ self._rows.T
        self._fitted_sd, self._fitted_mcse = fitted.std(axis=(0, 1), ddof=1), arviz.mcse(fitted, "mean")

    def coefficients(self, other: Posterior) -> pd.DataFrame:
        """One row for each fitted predictor; the columns are described at `hs_ppl.Validation`."""
        own, regression = self._posterior, self._regression
        ends = np.array([other.quantile(end) for end in _ENDS])
        width, own_width = np.ptp(ends, axis=0), np.ptp(self._ends, axis=0)
        # A user's draws have their own Monte Carlo error, which excuses them as the reference's does.
        ends_mcse = self._ends_mcse
        if isinstance(other, SampledPosterior):
            ends_mcse = np.hypot(
                ends_mcse, np.nan_to_num([arviz.mcse(other.beta_draws, end) for end in _ENDS])
            )
        # The reference's interval is clearly on one side of zero, or clearly holds it, or is too near to say.
        inner, outer = (self._ends + sign * ends_mcse * [[2], [-2]] for sign in (1, -1))
        measures = {
            "sd_ratio": other.sd / own.sd,
            "width_ratio": width / own_width,
            "distance": self._distance(other),
            "mass": np.diff(cdf(own, ends, np.arange(regression.size)), axis=0)[0],
            "mean_error_mcse": np.sqrt(_noise(own) + _noise(other)),
            "sd_ratio_mcse": other.sd * self._sd_mcse / own.sd**2,
            "width_ratio_mcse": width * np.hypot(*ends_mcse) / own_width**2,
            "mass_mcse": np.sqrt(LEVEL * (1 - LEVEL) * (1 / self._chains.ess_least + _noise(other))),
            "overstated": (_side(ends) != 0) & (_side(ends) != _side(inner)) & (_side(ends) != _side(outer)),
            "missed": (_side(ends) == 0) & (_side(outer) != 0),
        }
        effect = np.array(EFFECTS, dtype=object)[np.digitize(own.kappa, [WEAK_KAPPA, STRONG_KAPPA])]
        values, own_values = self._in_user_units(other, ends), self._in_user_units(own, self._ends)
        return pd.DataFrame(
            {
                "response": regression.name,
                "predictor": np.array(regression.predictors, dtype=object)[regression.fitted],
                "group": np.array(regression.labels, dtype=object)[regression.fitted],
                "effect": regression.expand(effect),
                **values,
                **{f"reference_{name}": column for name, column in own_values.items()},
                "mean_error": (values["mean"] - own_values["mean"]) / own_values["sd"],
                **{name: regression.expand(column) for name, column in measures.items()},
            }
        )

    def fitted_values(self, other: Posterior) -> pd.DataFrame:
        """The error of the posterior mean of up to 200 rows of the working Xβ, in posterior sd."""
        error = self._rows @ (other.mean - self._posterior.mean)
        return pd.DataFrame(
            {
                "response": self._regression.name,
                "mean_error": error / self._fitted_sd,
                "mean_error_mcse": np.sqrt(
                    (self._fitted_mcse / self._fitted_sd) ** 2 + np.median(_noise(other))
                ),
            }
        )

    def disagreements(self, other: Chains, tests: int) -> int:
        """The number of coefficients whose mean or distribution differs in another sampler's chains.

        Monte Carlo error is allowed for at a false alarm rate of 0.001 over so many ``tests``, with some
        slack because effective sample sizes are themselves estimates.
        """
        own, theirs, rate = self._posterior, other.posterior, _FALSE_ALARM / (2 * tests)
        # The larger sd, as a chain that has missed a heavy tail understates its own error.
        error = np.abs(theirs.mean - own.mean) / np.maximum(own.sd, theirs.sd)
        mean_noise = -special.ndtri(rate / 2) * np.sqrt(_noise(own) + _noise(theirs))
        distance_noise = special.kolmogi(rate) * np.sqrt(1 / self._chains.ess_least + 1 / other.ess_least)
        apart = (error > mean_noise + _MEAN_SLACK) | (
            self._distance(theirs) > distance_noise + _DISTANCE_SLACK
        )
        return int(apart.sum())

    def _distance(self, other: Posterior) -> np.ndarray:
        """The Kolmogorov distance, taken at 100 quantiles of the reference."""
        size = self._regression.size
        batches = np.array_split(np.arange(size), -(-size // _COLUMNS_AT_ONCE))
        gaps = [cdf(other, self._grid[:, columns], columns) - _GRID[:, None] for columns in batches]
        return np.abs(np.hstack(gaps)).max(axis=0)

    def _in_user_units(self, posterior: Posterior, ends: np.ndarray) -> dict[str, np.ndarray]:
        to_user = self._regression.to_user
        lower, upper = np.sort(to_user(ends), axis=0)
        return {
            "mean": to_user(posterior.mean),
            "sd": np.abs(to_user(posterior.sd)),
            "lower": lower,
            "upper": upper,
        }


def _noise(posterior: Posterior) -> np.ndarray:
    """The Monte Carlo variance of each mean, over the posterior variance."""
    return (
        1 / posterior.ess.clip(1)
        if isinstance(posterior, SampledPosterior)
        else np.zeros_like(posterior.mean)
    )


def _side(ends: np.ndarray) -> np.ndarray:
    """1 for an interval above zero, −1 for one below, and 0 for one that holds it."""
    return (ends[0] > 0).astype(int) - (ends[1] < 0)
