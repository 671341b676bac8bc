"""Comparing priors by cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hs_ppl.diagnostics.prose import count, joined
from hs_ppl.errors import InputError
from hs_ppl.problem import Problem
from hs_ppl.result import Result

CLEAR = 2.0
"""A difference is clear from this many standard errors."""


def assign_folds(sizes: Sequence[int], folds: int, seed: int) -> list[np.ndarray]:
    """A fold for every sample of each regression; regressions of one size get the same folds."""
    order = np.random.default_rng(seed).permutation(max(sizes))
    return [np.argsort(order[order < size]) % folds for size in sizes]


def stratified_folds(y: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """A fold for every sample, such that each class is spread evenly over them."""
    return np.argsort(np.lexsort((np.random.default_rng(seed).random(len(y)), y))) % folds


def training_problem(problem: Problem, assigned: Sequence[np.ndarray], fold: int) -> Problem:
    """The regressions without one fold, standardised afresh."""
    source = [problem.data(index).rows(own != fold) for index, own in enumerate(assigned)]
    try:
        return Problem(
            source, intercept=problem.intercept, standardize=problem.standardize, groups=problem.groups
        )
    except InputError as error:
        raise InputError(f"With fold {fold + 1} held out: {error} Try more folds.") from error


def score(fit: Result, problem: Problem, assigned: Sequence[np.ndarray], fold: int) -> pd.DataFrame:
    """The log predictive density of a fold's samples, under the fit of its `training_problem`."""
    parts = []
    for own, index in enumerate(fit.problem.positions):
        held = np.flatnonzero(assigned[index] == fold)
        data = problem.data(index).rows(held)
        predictor = fit.predictor(own)
        predicted = predictor.mean(data.X, data.covariates)
        columns = {"observed": data.y, "predicted": predicted, "log_density": predictor.log_density(data)}
        parts.append(pd.DataFrame({"response": data.name, "sample": held, "fold": fold + 1, **columns}))
    return pd.concat(parts, ignore_index=True)


def standard_error(values: pd.Series) -> float:
    """The standard error of the sum of values indexed by response and sample.

    Regressions often share their samples, so those in the same row count as one observation.
    """
    centred = values - values.groupby(level="response").transform("mean")
    by_sample = centred.groupby(level="sample").sum()
    return float(by_sample.std() * np.sqrt(len(by_sample)))


@dataclass(eq=False, repr=False)
class HeldOut:
    """The fits and tables of `hs_ppl.PriorComparison`, where they are described."""

    fits: Mapping[str, Result]
    held_out: pd.DataFrame
    failures: list[str]

    @property
    def converged(self) -> bool:
        """Whether every fit converged, in the folds too."""
        return not self.failures

    def summary(self) -> pd.DataFrame:
        """One row for each prior, the best predictor first.

        ``elpd``, also called ``log_density``, is the held-out log predictive density summed over the samples,
        and ``difference`` is its distance from the best; each has its standard error (``_se``), that of the
        difference from paired samples. ``effects`` counts the 95% intervals that exclude zero in the fit of
        all the data.
        """
        wide = self.held_out.pivot(index=["response", "sample"], columns="prior", values="log_density")
        order = wide.sum().sort_values(ascending=False, kind="stable").index
        rows = []
        for name in order:
            difference = wide[name] - wide[order[0]]
            effects = int((_conclusions(self.fits[name]) != "unclear").sum())
            sums = wide[name].sum(), standard_error(wide[name]), difference.sum(), standard_error(difference)
            rows.append((name, *sums, effects))
        table = pd.DataFrame(
            rows, columns=["prior", "log_density", "log_density_se", "difference", "difference_se", "effects"]
        )
        return table.assign(elpd=table["log_density"], elpd_se=table["log_density_se"])

    def changes(self) -> pd.DataFrame:
        """The coefficients whose conclusion depends on the prior, the clearest first.

        Each prior's column says whether its 95% interval is "positive", "negative" or holds zero: "unclear".
        """
        table = pd.DataFrame({name: _conclusions(fit) for name, fit in self.fits.items()})
        kappa = np.max([fit.summary()["kappa"] for fit in self.fits.values()], axis=0)
        table = table.iloc[np.argsort(-kappa, kind="stable")]
        return table[table.ne(table.iloc[:, 0], axis=0).any(axis=1)].reset_index()

    @property
    def verdict(self) -> str:
        """Which priors predict best, and how much depends on the choice."""
        table, changed = self.summary(), len(self.changes())
        behind = table["difference"] < -CLEAR * table["difference_se"]
        best, worse = table.loc[~behind, "prior"], table.loc[behind, "prior"]
        if worse.empty:
            ranking = "Cross-validation cannot tell these priors apart."
        elif len(best) == 1:
            ranking = f"The {best.iloc[0]} prior predicts best."
        else:
            ranking = f"The {joined(best)} priors predict about equally well, and {joined(worse)} worse."
        depends = (
            f"changes the conclusion for {count(changed, 'coefficient')}"
            if changed
            else "changes no conclusion"
        )
        return f"{'' if self.converged else 'Not every fit converged. '}{ranking} The choice {depends}."


def _conclusions(fit: Result) -> pd.Series:
    table = fit.summary().set_index(["response", "predictor"])
    sides = np.select([table["lower"] > 0, table["upper"] < 0], ["positive", "negative"], "unclear")
    return pd.Series(sides, table.index)
