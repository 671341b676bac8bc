"""Decoupled shrinkage and selection (arXiv:1901.10217, 4.3.2).

With β̄ the posterior mean, the estimate minimises ‖Xβ̄ − Xγ‖² / n + λ Σ_t |γ_t| / |β̄_t|.
Folds are rows of the working model, which are independent and need no intercept or covariates.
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
from hs_ppl.problem import Problem
from hs_ppl.problem.data import Data
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection.refitting import fixed_scales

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
    problem, found = result.problem, []
    if not max_predictors:
        penalties = _cross_validate(result, folds or _FOLDS, execution or Execution())
    for index, posterior in enumerate(result.posteriors):
        X, estimate = problem.design(index)[0], np.zeros(len(posterior.mean))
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


def _cross_validate(result: Result, folds: int, execution: Execution) -> np.ndarray:
    """Each regression's penalty; infinity stands for the empty model."""
    problem, seed = result.problem, result.settings.seed
    fewest = min(problem.regressions, key=lambda each: each.rows)
    if fewest.rows < _FEWEST_ROWS:
        raise InputError(f"'{fewest.name}' has too few samples to cross-validate. Give max_predictors.")
    folds = min(folds, fewest.rows)
    settings = replace(
        result.settings,
        method=(EP if result.engine.cavities else VB).name,
        hyperparameters=fixed_scales(result),
        tolerance=result.settings.tolerance or 1e-4,
        prior=dict(zip(problem.groups, result.priors, strict=True)),
        schedule="default" if result.settings.schedule == "default" else "bound",
        **dict[str, Any](scale="gamma", tau=None, expected_signals=None),
    )
    grids = np.full((len(problem), 1 + len(_GRID)), np.inf)
    errors, unconverged = np.zeros((len(problem), folds, grids.shape[1])), 0
    for fold in range(folds):
        refitted = fit_problem(
            _Training(problem, fold, folds, seed).as_problem(execution), settings, execution
        )
        unconverged += sum(not each.converged for each in refitted.posteriors)
        places = {position: place for place, position in enumerate(refitted.problem.positions)}
        for index, posterior in enumerate(result.posteriors):
            (X, y), mean = problem.design(index), np.zeros(len(posterior.mean))
            if fold == 0:
                grids[index, 1:] = (
                    _GRID * 2 * np.abs(posterior.mean * (X @ posterior.mean @ X)).max() / len(y)
                )
            if index in places:  # Otherwise these rows hold no variation, and predict zero.
                regression = refitted.problem.regressions[places[index]]
                mean[regression.fitted] = regression.to_user(refitted.posteriors[places[index]].mean)
            held = _held_out(len(y), fold, folds, seed)
            own = path(X[~held], mean, grids[index, -1])
            errors[index, fold] = (
                (y[held, None] - X[held][:, own.columns] @ own.at(grids[index])) ** 2
            ).mean(0)
    if unconverged:
        message = f"{unconverged} of the {folds * len(problem)} refits for cross-validation did not converge."
        warn(message, ConvergenceWarning)
    return np.array([grid[within_one_error(own)] for grid, own in zip(grids, errors, strict=True)])


def _held_out(rows: int, fold: int, folds: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(rows) % folds == fold


@dataclass(frozen=True)
class _Training(Sequence):
    """The working regressions without one fold, read as they are needed."""

    problem: Problem
    fold: int
    folds: int
    seed: int

    def __len__(self) -> int:
        return len(self.problem)

    def __getitem__(self, index: Any) -> Any:
        (X, y), regression = self.problem.design(index), self.problem.regressions[index]
        names = tuple(np.take(regression.predictors, regression.source).tolist())
        labels = tuple(np.take(regression.labels, regression.source).tolist())
        return Data(regression.name, X, y, names, labels, np.zeros((len(y), 0)), ()).rows(self._kept(len(y)))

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
        return Problem(self, intercept=False, standardize=False, groups=whole.groups, mapper=execution.mapper)
