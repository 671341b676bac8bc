"""`hs_ppl.fit` and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from hs_ppl import likelihoods
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.errors import DataWarning, InputError, noted, warn
from hs_ppl.fitting import default_prior, fit_options, fit_problem, split_options
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions
from hs_ppl.result import Result, doubts
from hs_ppl.runtime.execution import Execution
from hs_ppl.settings import Settings

if TYPE_CHECKING:
    from xarray import DataTree

    from hs_ppl.guide import MeanFieldGuide
    from hs_ppl.model import PIncModel


class Fit(Result):
    """A fitted model: see `summary`, `predict`, `select`, `status`, `report` and `save`."""

    @classmethod
    def of(cls, result: Result) -> Self:
        """The same result, with this class's methods."""
        return cls(**vars(result))

    def noting(self, notes: Sequence[str]) -> Self:
        """With these warnings about the input, and one of any response that lies far from the fit."""
        wild = doubts.wild_responses(self.problem, self.posteriors) if self.likelihood.conjugate else []
        for note in wild:
            warn(note, DataWarning)
        return replace(self, notes=(*notes, *wild))

    @spell_checked
    def select(
        self,
        rule: str = "threshold",
        *,
        level: float | None = None,
        folds: int | None = None,
        max_predictors: int | None = None,
        fdr: float | None = None,
        execution: Execution | None = None,
    ) -> pd.DataFrame:
        """`summary` with a column ``selected``; see `hs_ppl.selection.select` for the rules and options."""
        from hs_ppl.selection import select

        options = {"level": level, "folds": folds, "max_predictors": max_predictors, "fdr": fdr}
        return select(
            self,
            rule,
            execution=execution,
            **{name: value for name, value in options.items() if value is not None},
        )

    def to_datatree(
        self,
        draws: int = 1000,
        *,
        groups: Sequence[str] | None = None,
        memory_limit: float | str | None = None,
    ) -> "DataTree":
        """The fit for ArviZ, in your units and under your ids: a sampler's draws, or so many new ones.

        Parameters
        ----------
        groups
            Any of "log_likelihood", "posterior_predictive", "prior", "log_prior" and "sample_stats", beside
            the posterior and the data. By default all, unless they would take over 256 MiB.
        memory_limit
            As in `hs_ppl.fit`.
        """
        from hs_ppl.diagnostics.arviz import to_datatree

        return to_datatree(self, draws, groups, memory_limit)

    def loo(self) -> pd.DataFrame:
        """Each sample's prediction from the others, at the fit's hyperparameters.

        The columns are ``observed`` and ``predicted``; ``log_density``, whose sum is the elpd; ``pit``, the
        probability of a lower response; ``influence``, the move in its fitted value when it is left out, in
        posterior sds; and whether the approximation behind the row is ``reliable``.
        """
        from hs_ppl.diagnostics.leave_one_out import leave_one_out

        return leave_one_out(self)

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import fit_card

        return fit_card(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page about this fit."""
        from hs_ppl.report.fit_page import write

        write(self, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to a netCDF file that `hs_ppl.load` opens."""
        from hs_ppl.storage.saved import save

        save(self, path)

    @property
    def model(self) -> "PIncModel":
        """The NumPyro model at this fit's hyperparameters, in working units. Call it with `model_args`."""
        from hs_ppl.api.numpyro_layer import model_of

        return model_of(self)

    @property
    def model_args(self) -> tuple[Any, ...]:
        """The working X and y, which are standardised.

        Under Gaussian noise the intercept and covariates are projected out, so the rows are no longer the
        samples. Under the other likelihoods the unshrunk columns and the weights follow.
        """
        from hs_ppl.api.numpyro_layer import arguments_of

        return arguments_of(self)

    def model_args_at(self, X: Any, covariates: Any = None) -> tuple[Any, ...]:
        """The arguments with which ``Predictive`` answers for new rows, given as to `predict`."""
        from hs_ppl.api.numpyro_layer import new_arguments

        return new_arguments(self, X, covariates)

    def to_user(self, samples: Mapping[str, Any], X: Any = None, covariates: Any = None) -> dict[str, Any]:
        """Samples of `model` with ``beta``, ``sigma``, ``unshrunk`` and ``y`` in your own units.

        ``y`` needs the ``X`` and ``covariates`` that `model_args_at` was given.
        """
        from hs_ppl.api.numpyro_layer import to_user

        return to_user(self, samples, X, covariates)

    @property
    def guide(self) -> "MeanFieldGuide":
        """The NumPyro guide for `model` that holds this fit's VB solution."""
        from hs_ppl.api.numpyro_layer import guide_of

        return guide_of(self, self.model)


@spell_checked
def fit(
    X: Any,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    prior: PriorChoice | None = None,
    scale: str = "gamma",
    tau: ByGroup | None = None,
    method: Method = "vb",
    intercept: bool = True,
    standardize: bool = True,
    seed: int = 0,
    *,
    codata: Any = None,
    weights: Any = None,
    likelihood: str = "normal",
    case: Any = None,
    missing: str = "error",
    expected_signals: ByGroup | None = None,
    hyperparameters: pd.DataFrame | None = None,
    schedule: str = "default",
    tolerance: float | None = None,
    max_sweeps: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    keep_draws: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    resume: bool = False,
    memory_limit: float | str | None = None,
) -> Fit:
    """Fit sparse linear regressions whose coefficients have grouped shrinkage priors.

    Parameters
    ----------
    X, y
        Arrays or DataFrames of shapes (n, s) and (n,), joined by sample id where both have ids. Lists or
        dicts of them, or a ``y`` with several columns, are many regressions that share their hyperparameters.
    groups
        Shape (s,): a label for each predictor, in order or by name; a list of such for many regressions.
    covariates
        Shape (n, k): columns that are not shrunk.
    prior
        A name in `hs_ppl.priors.NAMES`, an object from `hs_ppl.priors`, or a dict of such by group.
        "adaptive" learns its shape, from very sparse to ridge-like. The default is "horseshoe"; for two
        classes with more predictors than samples it is "adaptive", unless you set the scales.
    scale
        The prior on each group's τ: "gamma" (pInc) and "pooled" (pInc2) are estimated by empirical Bayes;
        "half-cauchy" is for the samplers.
    tau
        A number, or one for each group: fixes τ, on the scale of the standardised predictors.
    method
        "vb", the paper's approximation; "ep", expectation propagation; "auto", EP where its checks pass
        and Gibbs elsewhere; "gibbs"; "nuts"; or your own `hs_ppl.engines.Engine`. All use the same
        hyperparameters.
    intercept, standardize
        With both off, the model is exactly that of arXiv:1901.10217. Otherwise the response's unit
        does not matter. Results are in the user's units.
    seed
        For the samplers, and for draws from an approximation.
    likelihood
        "normal"; "student-t", for noise with heavy tails; or "bernoulli", for two classes with the logit
        link.
    case
        Under "bernoulli", the label whose probability is modelled. `Fit.classes` says which it is by default.
    codata
        A table with a row for each predictor, matched by name, and a column for each thing known of them:
        numbers or labels, with cells missing or not. The prior scale is regressed on it; see `Fit.codata`.
    weights
        Shape (n,), as in R's ``glm``: a sample's precision relative to the others or, under "bernoulli", the
        number of times that it counts.
    missing
        "error", "drop" (the sample) or "impute" (the column's mean).

    Other Parameters
    ----------------
    expected_signals
        Sets τ, or its half-Cauchy scale, from the number of signals expected in a regression.
    hyperparameters
        Another fit's `Fit.hyperparameters`, to use as they are.
    schedule
        How τ is learnt: from EP's estimate of the evidence; at the optimum of VB's bound, which is too
        large; or by VB with the paper's start, M-step and stopping rule.
    tolerance
        VB stops when a regression's bound has less than this left to gain. The default is 1e-9 for one
        regression and rises to 1e-5 for a hundred.
    max_sweeps
        The most sweeps at one set of hyperparameters, 1000 by default.
    chains, warmup, draws
        The samplers' chains, 4 by default, and iterations of each.
    keep_draws
        Store only this many draws of each chain. Means, sds and diagnostics still use all.
    progress
        Show progress bars on long work. By default they are shown on a terminal.
    client
        Run on the workers of this client, or of the scheduler at this address.
    workers
        Run on so many Dask processes, started on this machine for this call.
    checkpoint
        A folder for the finished work of a long run, written about every 30 seconds and at Ctrl-C.
    resume
        Continue from ``checkpoint``, if it holds one, to the result of an unbroken run.
    memory_limit
        Refuse a job whose estimated peak is above this, such as "8GB". By default, what is available.

    Returns
    -------
    Fit
        The posteriors and the hyperparameters, read in the user's units.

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
    >>> hs.fit(X, y).summary().query("lower > 0")["predictor"].tolist()
    ['x0']
    """
    settings, execution = split_options(**fit_options(locals()))
    problem, notes = build_problem(locals())
    settings = replace(settings, prior=default_prior(problem, settings)) if prior is None else settings
    result = Fit.of(fit_problem(problem, settings, execution)).noting(notes)
    result.warn()
    return result


def build_problem(arguments: Mapping[str, Any]) -> tuple[Problem, list[str]]:
    """Check the data among a public function's arguments; also give the warnings about them."""
    given = {name: value for name, value in arguments.items() if value is not None}
    likelihood = likelihoods.get(given.get("likelihood", Settings.likelihood))
    if callable(given.get("X")):
        raise InputError("X is a function, and this takes data. For your own model, see hs.validate_model.")
    if "case" in given and not likelihood.binary:
        raise InputError("case names one of two classes, so it needs likelihood='bernoulli'.")
    tables = {name: given.get(name) for name in ("X", "y", "groups", "covariates", "weights", "codata")}
    with noted() as notes:
        source = regressions(
            **tables, missing=given.get("missing", "error"), binary=likelihood.binary, case=given.get("case")
        )
        likelihood.question(source)
    read = (note for table in tables.values() for note in getattr(table, "attrs", {}).get("notes", ()))
    options = {name: given.get(name, True) for name in ("intercept", "standardize")}
    return Problem([likelihood.prepare(data) for data in source], **options), list(
        dict.fromkeys([*read, *notes])
    )
