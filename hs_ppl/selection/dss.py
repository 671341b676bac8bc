"""Decoupled shrinkage and selection (arXiv:1901.10217, 4.3.2).

With β̄ the posterior mean, the estimate minimises ‖Xβ̄ − Xγ‖² / n + λ Σ_t |γ_t| / |β̄_t|.
Folds are rows of the working model, which are independent and need no intercept or covariates.
Under a likelihood that is not conjugate, X is weighted by the fit's Gaussian terms, and folds are samples.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.engines import EP, VB
from hs_ppl.errors import ConvergenceWarning, InputError, warn
from hs_ppl.fitting import fit_problem
from hs_ppl.likelihoods.base import Terms
from hs_ppl.likelihoods.linearised import Linearised
from hs_ppl.posterior import Approximation, Posterior, VBPosterior
from hs_ppl.problem import Problem
from hs_ppl.problem.data import Data
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.result import Result
from hs_ppl.result.prediction import working_design
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection.refitting import closed_form_priors, fixed_scales
from hs_ppl.settings import Settings

_FOLDS, _FEWEST_ROWS = 10, 4
_GRID = np.geomspace(1, 1e-6, 121)
"""The penalties tried, relative to the one at which the first predictor enters."""
_MOST_KNOTS = 500
_MAGNIFY = 1e3
"""scikit-learn's path has absolute tolerances, so it is given columns and a response of this size."""


class Path(NamedTuple):
    """A path: its falling penalties, and the (columns, knots) estimates of the columns that enter."""

    penalties: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def at(self, penalties: np.ndarray) -> np.ndarray:
        """The (columns, penalties) estimates, which are linear between the knots."""
        rows = [np.interp(-penalties, -self.penalties, row) for row in self.values]
        return np.reshape(rows, (len(rows), len(penalties)))


def path(X: np.ndarray, mean: np.ndarray, lowest: float, knots: int = _MOST_KNOTS) -> Path:
    """The adaptive lasso's path from the empty model down to the penalty ``lowest``."""
    from sklearn import exceptions
    from sklearn.linear_model import lars_path

    fitted, reach = X @ mean, np.abs(mean) * np.linalg.norm(X, axis=0)
    # Residuals are never longer than the fitted values, so the other columns cannot enter.
    columns = np.flatnonzero(2 * reach * np.linalg.norm(fitted) / len(X) > lowest)
    if not len(columns):
        return Path(np.zeros(1), columns, np.zeros((0, 1)))
    x_scale, y_scale = _MAGNIFY / reach.max(), _MAGNIFY / np.linalg.norm(fitted)
    weights, unit = x_scale * np.abs(mean[columns]), x_scale * y_scale / 2
    with warnings.catch_warnings():
        # It warns when it passes over a column that those already in the model explain.
        warnings.simplefilter("ignore", exceptions.ConvergenceWarning)
        alphas, _, values = lars_path(
            X[:, columns] * weights, y_scale * fitted, method="lasso", alpha_min=unit * lowest, max_iter=knots
        )
    values[np.abs(values) < 1e-12 * np.abs(values).max(axis=1, keepdims=True)] = 0  # left by a dropped column
    used = values.any(axis=1)
    return Path(alphas / unit, columns[used], values[used] * weights[used, None] / y_scale)


def estimates(
    result: Result,
    execution: Execution | None = None,
    folds: int | None = None,
    max_predictors: int | None = None,
) -> list[np.ndarray]:
    """Each regression's sparse estimate, over its working columns."""
    for name, value, least in (("folds", folds, 2), ("max_predictors", max_predictors, 1)):
        if value is not None and not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if folds and max_predictors:
        raise InputError("max_predictors takes the place of cross-validation; give it or folds, not both.")
    problem, found, execution = result.problem, [], execution or Execution()
    weighted = result.posteriors
    if not (result.likelihood.conjugate or isinstance(weighted[0], VBPosterior)):
        weighted = fit_problem(problem, _settings(result), execution).posteriors
    if not max_predictors:
        penalties = _cross_validate(result, weighted, folds or _FOLDS, execution)
    for index, posterior in enumerate(result.posteriors):
        X, estimate = (
            working_design(problem, index, weighted[index], result.likelihood),
            np.zeros(len(posterior.mean)),
        )
        if max_predictors:
            own = path(X, posterior.mean, 0.0, 4 * max_predictors + 20)
            allowed = np.logical_and.accumulate(np.count_nonzero(own.values, axis=0) <= max_predictors)
            estimate[own.columns] = own.values[:, allowed.sum() - 1]
        elif np.isfinite(penalties[index]):
            own = path(X, posterior.mean, penalties[index])
            estimate[own.columns] = own.values[:, -1]
        found.append(estimate)
    return found


def within_one_error(errors: np.ndarray) -> int:
    """The first column of (folds, penalties) errors whose mean is within a standard error of the least."""
    mean = errors.mean(axis=0)
    best = errors[:, mean.argmin()]
    return int(np.argmax(mean <= mean.min() + best.std(ddof=1) / np.sqrt(len(best))))


def _settings(result: Result) -> Settings:
    """Those of a refit at the fit's hyperparameters."""
    return replace(
        result.settings,
        method=(EP if result.engine.cavities else VB).name,
        hyperparameters=fixed_scales(result),
        tolerance=result.settings.tolerance or 1e-4,
        prior=closed_form_priors(result),
        schedule="default" if result.settings.schedule == "default" else "bound",
        **dict[str, Any](scale="gamma", tau=None, expected_signals=None),
    )


def _cross_validate(
    result: Result, weighted: Sequence[Posterior], folds: int, execution: Execution
) -> np.ndarray:
    """Each regression's penalty; infinity stands for the empty model."""
    problem, seed, likelihood = result.problem, result.settings.seed, result.likelihood
    fewest = min(problem.regressions, key=lambda each: each.rows)
    if fewest.rows < _FEWEST_ROWS:
        raise InputError(f"'{fewest.name}' has too few samples to cross-validate. Give max_predictors.")
    folds, settings = min(folds, fewest.rows), _settings(result)
    grids = np.full((len(problem), 1 + len(_GRID)), np.inf)
    for index, posterior in enumerate(result.posteriors):
        X = working_design(problem, index, weighted[index], likelihood)
        grids[index, 1:] = _GRID * 2 * np.abs(posterior.mean * (X @ posterior.mean @ X)).max() / len(X)
    errors, unconverged = np.zeros((len(problem), folds, grids.shape[1])), 0
    for fold in range(folds):
        training = _Training(problem, fold, folds, seed, likelihood.conjugate).as_problem(execution)
        refitted = fit_problem(training, settings, execution)
        unconverged += sum(not each.converged for each in refitted.posteriors)
        places = {position: place for place, position in enumerate(training.positions)}
        for index, grid in enumerate(grids):
            mean = np.zeros(problem.regressions[index].size)
            if index in places:  # Otherwise these rows hold no variation, and predict zero.
                regression = training.regressions[places[index]]
                mean[regression.fitted] = regression.to_user(refitted.posteriors[places[index]].mean)
            if likelihood.conjugate:
                X, y = problem.design(index)
                held = _held_out(len(y), fold, folds, seed)
                own = path(X[~held], mean, grid[-1])
                errors[index, fold] = ((y[held, None] - X[held][:, own.columns] @ own.at(grid)) ** 2).mean(0)
            elif index in places:
                errors[index, fold] = _losses(
                    result, index, refitted, places[index], mean, grid, (fold, folds, seed)
                )
    if unconverged:
        message = f"{unconverged} of the {folds * len(problem)} refits for cross-validation did not converge."
        warn(message, ConvergenceWarning)
    return np.array([grid[within_one_error(own)] for grid, own in zip(grids, errors, strict=True)])


def _losses(
    result: Result,
    index: int,
    refitted: Result,
    place: int,
    mean: np.ndarray,
    grid: np.ndarray,
    fold: tuple[int, int, int],
) -> np.ndarray:
    """Minus the mean log likelihood of a fold's samples, at each penalty."""
    frame, posterior, likelihood = result.problem.frame(index), refitted.posteriors[place], result.likelihood
    assert isinstance(posterior, Approximation) and posterior.terms is not None
    held, training = _held_out(len(frame.y), *fold), refitted.problem.frame(place)
    terms = Terms(posterior.terms[0], training.origin + training.unit * posterior.terms[1])
    linear = Linearised(frame.X[~held], frame.unshrunk[~held], terms, likelihood.unshrunk_sd)
    own = path(linear.X, mean, grid[-1])
    contrasts = (frame.X[held] - frame.unshrunk[held] @ linear.overlap)[:, own.columns]
    predicted = frame.unshrunk[held] @ linear.baseline + (contrasts @ own.at(grid)).T
    sigma = posterior.noise_sd * training.unit
    return -likelihood.log_density(frame.y[held], predicted, sigma, frame.weights[held]).mean(axis=1)


def _held_out(rows: int, fold: int, folds: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(rows) % folds == fold


@dataclass(frozen=True)
class _Training(Sequence):
    """The working regressions without one fold, read as they are needed."""

    problem: Problem
    fold: int
    folds: int
    seed: int
    projected: bool = True

    def __len__(self) -> int:
        return len(self.problem)

    def __getitem__(self, index: Any) -> Any:
        regression = self.problem.regressions[index]
        names = tuple(np.take(regression.predictors, regression.source).tolist())
        labels = tuple(np.take(regression.labels, regression.source).tolist())
        if self.projected:
            X, y = self.problem.design(index)
            return Data(regression.name, X, y, names, labels, np.zeros((len(y), 0)), ()).rows(
                self._kept(len(y))
            )
        frame, data = self.problem.frame(index), self.problem.data(index)
        working = replace(data, X=frame.X, y=frame.y, predictors=names, groups=labels, unit=1.0, codata=None)
        return working.rows(self._kept(len(frame.y)))

    def _kept(self, rows: int) -> np.ndarray:
        return ~_held_out(rows, self.fold, self.folds, self.seed)

    def as_problem(self, execution: Execution) -> Problem:
        whole = self.problem
        # Otherwise the responses are not the columns of the working matrix, but scaled.
        if isinstance(whole, SharedProblem) and whole.scale_responses == whole.standardize:
            rows = whole.working[self._kept(len(whole.working))]
            return SharedProblem(
                rows, whole.names, whole.classes, whole.groups, intercept=False, standardize=False
            )
        intercept = whole.intercept and not self.projected
        return Problem(
            self, intercept=intercept, standardize=False, groups=whole.groups, mapper=execution.mapper
        )
