"""`hs_ppl.compare_priors` and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any, Self

import pandas as pd

from hs_ppl.api.fitting import Fit, build_problem
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.diagnostics.held_out import HeldOut, assign_folds, score, stratified_folds, training_problem
from hs_ppl.errors import ConvergenceWarning, DataWarning, InputError, listing, warn
from hs_ppl.fitting import fit_options, fit_problem, split_options
from hs_ppl.priors import Prior, resolve
from hs_ppl.progress import progress_bar
from hs_ppl.result import Result

_SHOWN = ["prior", "elpd", "elpd_se", "difference", "difference_se", "effects"]


class PriorComparison(HeldOut):
    """Priors compared on held-out data: see `verdict`, `summary`, `changes`, `report` and `save`.

    Attributes
    ----------
    fits
        Each prior's `hs_ppl.Fit` of all the data.
    held_out
        For each prior, response and sample (its row, from 0): the fold, the observed and the predicted
        value, and the log predictive density.
    failures
        The fits that did not converge, in words.
    """

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from hs_ppl.report.page import write_page

        write_page("priors.html", path, comparison=self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fits, tables and data to a netCDF file that `hs_ppl.load` opens."""
        from hs_ppl.storage.saved import save

        save(self.fits[self.summary()["prior"].iloc[0]], path, {"kind": "prior comparison", **vars(self)})

    @classmethod
    def from_saved(cls, fit: Result, extras: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote; ``fit`` is among the extras too."""
        return cls(**extras)

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import card

        notes = [*self.failures, *next(iter(self.fits.values())).data_notes]
        return card(self.verdict, {"Warnings": notes}, self.summary()[_SHOWN])

    def __repr__(self) -> str:
        return (
            f"{self.verdict}\n{self.summary()[_SHOWN].to_string(index=False, float_format='{:.1f}'.format)}"
        )


@spell_checked
def compare_priors(
    X: Any,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    *,
    priors: Sequence[Any] | Mapping[str, Any] = ("horseshoe", "laplace", "ridge"),
    folds: int = 5,
    method: Method = "auto",
    intercept: bool = True,
    standardize: bool = True,
    missing: str = "error",
    scale: str = "gamma",
    tau: ByGroup | None = None,
    seed: int = 0,
    expected_signals: ByGroup | None = None,
    hyperparameters: pd.DataFrame | None = None,
    schedule: str = "default",
    tolerance: float | None = None,
    max_sweeps: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    keep_draws: int | None = None,
    codata: Any = None,
    weights: Any = None,
    likelihood: str = "normal",
    case: Any = None,
    progress: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    resume: bool = False,
    memory_limit: float | str | None = None,
) -> PriorComparison:
    """Fit several priors, and compare their predictions of held-out samples and their conclusions.

    Standardising and empirical Bayes are repeated in every fold. Evidence bounds play no part: how far a
    bound lies below the evidence depends on the prior.

    Parameters
    ----------
    X, y, groups, covariates, intercept, standardize, missing
        As in `hs_ppl.fit`.
    priors
        Two or more values of `hs_ppl.fit`'s ``prior``, or a dict of them by the names to show.
    folds
        The number of folds. Each prior is fitted once more than that.
    method
        As in `hs_ppl.fit`. The default is not "vb", whose narrow intervals overstate conclusions.
    scale, tau, seed, ...
        The other keywords of `hs_ppl.fit`; ``seed`` also decides the folds.

    Returns
    -------
    PriorComparison
        Each prior's fit, and its predictions of the held-out samples.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.

    Examples
    --------
    >>> import numpy as np, hs_ppl as hs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(40, 6))
    >>> y = 2 * X[:, 0] + rng.normal(size=40)
    >>> found = hs.compare_priors(X, y, priors=["ridge", "horseshoe"], method="ep")
    >>> found.summary()["prior"].tolist()
    ['horseshoe', 'ridge']
    """
    settings, execution = split_options(**fit_options(locals()))
    problem, notes = build_problem(locals())
    named = _named(priors, problem.groups)
    sizes = [len(problem.data(index).y) for index in range(len(problem))]
    if not (isinstance(folds, Integral) and 2 <= folds <= min(sizes)):
        raise InputError(f"folds must be a whole number from 2 to the {min(sizes)} samples; got {folds!r}.")
    for note in problem.notes:
        warn(note, DataWarning)
    assigned = assign_folds(sizes, folds, settings.seed)
    if problem.data(0).classes:
        assigned = [
            stratified_folds(problem.data(index).y, folds, settings.seed) for index in range(len(problem))
        ]
    fits: dict[str, Fit] = {}
    scores, failures = [], []
    with (
        execution.connect() as execution,
        progress_bar("Priors", len(named) * (folds + 1), execution.progress, " fits") as bar,
    ):
        for fold in (*range(folds), None):
            part = problem if fold is None else training_problem(problem, assigned, fold)
            if fold is not None and part.skipped:
                lost = f"With fold {fold + 1} held out, {listing(part.skipped)} cannot be fitted"
                warn(f"{lost}; no prior is scored on it there.", DataWarning)
            for name, prior in named.items():
                fit = fit_problem(part, replace(settings, prior=prior), execution)
                where = "all the data" if fold is None else f"fold {fold + 1}"
                failures += [f"Prior '{name}', {where}: {failure}" for failure in fit.failures]
                if fold is None:
                    fits[name] = (
                        replace(Fit.of(fit), notes=next(iter(fits.values())).notes)
                        if fits
                        else Fit.of(fit).noting(notes)
                    )
                else:
                    scores.append(score(fit, problem, assigned, fold).assign(prior=name))
                bar.update()
    if failures:
        more = f" ({len(failures) - 1} more are in .failures.)" * (len(failures) > 1)
        warn(failures[0] + more, ConvergenceWarning)
    for name, fit in fits.items():
        for doubt in fit.doubts:
            warn(f"Prior '{name}': {doubt}", ConvergenceWarning)
    table = pd.concat(scores, ignore_index=True)
    return PriorComparison(fits, table[["prior", *table.columns[:-1]]], failures)


def _label(priors: Sequence[Prior], groups: Sequence[str]) -> str:
    if len(set(priors)) == 1:
        return priors[0].label
    return (
        " / ".join(prior.label for prior in priors)
        if len(groups) < 5
        else " / ".join(dict.fromkeys(prior.label for prior in priors))
    )


def _named(priors: Sequence[Any] | Mapping[str, Any], groups: Sequence[str]) -> dict[str, Any]:
    """The priors by name, checked."""
    if isinstance(priors, str | Prior) or not hasattr(priors, "__len__") or len(priors) < 2:
        raise InputError(f"priors must be a list or a dict of at least two priors; got {priors!r}.")
    choices = list(priors.values() if isinstance(priors, Mapping) else priors)
    resolved = [resolve(choice, groups) for choice in choices]
    names = [_label(own, groups) for own in resolved]
    if len(set(resolved)) == len(resolved):  # They differ in what no label shows.
        names = [
            f"{name} #{names[:at].count(name) + 1}" if names.count(name) > 1 else name
            for at, name in enumerate(names)
        ]
    names = [str(name) for name in priors] if isinstance(priors, Mapping) else names
    if len({*names, "response", "predictor"}) < len(names) + 2:
        raise InputError(
            f"The priors are named {listing(names)}. Give a dict with a different name for each, "
            "other than 'response' and 'predictor'."
        )
    return dict(zip(names, choices, strict=True))
