"""`hs_ppl.fit` and what it returns."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from hs_ppl import likelihoods
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.errors import InputError
from hs_ppl.fitting import fit_options, fit_problem, split_options
from hs_ppl.posterior import VBPosterior
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions
from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution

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

    def to_datatree(self, draws: int = 1000) -> "DataTree":
        """The posterior for ArviZ, in the user's units: a sampler's draws, or so many new ones."""
        from hs_ppl.diagnostics.arviz import to_datatree

        return to_datatree(self, draws)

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
        """The NumPyro model at this fit's hyperparameters. Call it with `model_args`."""
        from hs_ppl.model import PIncModel

        codes = self._unwrap([self.problem.codes(index) for index in range(len(self.problem))])
        model = PIncModel.from_codes(codes, self.problem.groups, self.priors, self.scales)
        model.likelihood = self.likelihood
        return model

    @property
    def model_args(self) -> tuple[Any, Any]:
        """The working X and y: standardised, with the intercept and covariates projected out."""
        X, y = zip(*(self.problem.design(index) for index in range(len(self.problem))), strict=True)
        return self._unwrap(list(X)), self._unwrap(list(y))

    @property
    def guide(self) -> "MeanFieldGuide":
        """The NumPyro guide for `model` that holds this fit's VB solution."""
        from hs_ppl.guide import MeanFieldGuide, Solution

        solutions = []
        for index, each in enumerate(self.posteriors):
            if not isinstance(each, VBPosterior):
                raise InputError(
                    f"Only a fit by method 'vb' has a guide; this one is by '{self.settings.method}'."
                )
            factor = each.covariance(self.problem.design(index)[0]).cholesky()
            gammas = (
                each.tau_shape,
                each.tau_shape * each.tau**2,
                each.noise_shape,
                each.noise_shape * each.noise_sd**2,
            )
            solutions.append(Solution(each.mean, factor, each.log_l, *gammas))
        return MeanFieldGuide(self.model, self._unwrap(solutions))

    @staticmethod
    def _unwrap(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else values


@spell_checked
def fit(
    X: Any,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    prior: PriorChoice = "horseshoe",
    scale: str = "gamma",
    tau: ByGroup | None = None,
    method: Method = "vb",
    intercept: bool = True,
    standardize: bool = True,
    seed: int = 0,
    *,
    likelihood: str = "normal",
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
        "adaptive" learns its shape, from very sparse to ridge-like.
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
        "normal", for Gaussian noise.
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
    problem = build_problem(X, y, groups, covariates, intercept, standardize, missing, likelihood)
    result = Fit.of(fit_problem(problem, settings, execution))
    result.warn()
    return result


def build_problem(
    X: Any,
    y: Any,
    groups: Any,
    covariates: Any,
    intercept: bool,
    standardize: bool,
    missing: str,
    likelihood: str = "normal",
) -> Problem:
    """Check the data arguments of `fit`."""
    if callable(X):
        raise InputError(
            "X is a function. The closed-form engines are for the Gaussian likelihood and take data; "
            "for your own model, call hs.shrinkage inside it and use NumPyro's NUTS."
        )
    source = regressions(X, y, groups, covariates, missing)
    likelihoods.get(likelihood).question(source)
    return Problem(source, intercept=intercept, standardize=standardize)
