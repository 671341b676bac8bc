"""`hs_ppl.validate` and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from hs_ppl import engines
from hs_ppl.api.entrants import STEPS, Entrants
from hs_ppl.api.fitting import Fit, build_problem
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.diagnostics.measurements import Measurements
from hs_ppl.diagnostics.timing import Stopwatch
from hs_ppl.diagnostics.verdict import Verdict, judge
from hs_ppl.engines import EP, GIBBS, NUTS, VB
from hs_ppl.engines.codata import learn
from hs_ppl.errors import ConvergenceWarning, DataWarning, InputError, listing, warn
from hs_ppl.fitting import default_prior, fit_options, fit_problem, split_options
from hs_ppl.priors import resolve
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.result import Result
from hs_ppl.result.hyperparameters import given_priors, given_scales
from hs_ppl.runtime.execution import Execution
from hs_ppl.scales.limits import census
from hs_ppl.settings import Settings

_SAMPLING = ("chains", "warmup", "draws", "keep_draws")
_MODEL = ("prior", "scale", "tau", "expected_signals", "hyperparameters", "method", "schedule", "likelihood")
_PREPARATION = ("intercept", "standardize", "missing")


class Validation(Measurements):
    """Methods side by side on one posterior: see `verdict`, `summary`, `report` and `save`.

    Attributes
    ----------
    fit
        The fit that the hyperparameters come from.
    fits
        Each method's `hs_ppl.Fit` of the regressions that were checked; "gibbs" is the reference.
    convergence
        For each sampler and regression: the largest R-hat and the smallest bulk and tail ESS of the
        ``kept`` draws, divergences, and the number of coefficients on which NUTS disagrees with Gibbs.
    comparison
        For each method and coefficient: its ``effect`` (null, weak or strong), the mean, sd and 95% interval
        by the method and by the reference, ``mean_error`` in the reference's sd, ``sd_ratio``,
        ``width_ratio``, the Kolmogorov ``distance`` between the marginals, the reference's ``mass`` inside
        the method's interval, their Monte Carlo standard errors (``_mcse``), and whether the interval
        ``overstated`` or ``missed`` an effect, judged by its excluding zero.
    fitted_values
        The error of the fitted values, in their posterior sd.
    timing
        Seconds of compiling and of running for each method, and the samplers' ESS per second.
    skipped
        For each method that was asked for and has no result, why.
    scope
        Which regressions were checked, in words; empty if all were.
    pareto_k
        For each approximation that has a density, the Pareto ``k`` of its importance ratios. It rises with
        the dimension even for a good approximation, so it plays no part in the verdict.
    optimised
        For each guide, whether its optimiser converged.
    """

    @property
    def verdict(self) -> Verdict:
        """What can be trusted, what cannot, and what to do next. Print it."""
        return judge(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from hs_ppl.report.validation_page import write

        write(self, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fits, tables and data to a netCDF file that `hs_ppl.load` opens."""
        from hs_ppl.storage.saved import save

        extras = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "fit"}
        save(self.fit, path, {"kind": "validation", **extras})

    @classmethod
    def from_saved(cls, fit: Result, extras: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote."""
        return cls(fit, **extras)

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import verdict_card

        return verdict_card(self.verdict, self.summary())

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [str(self.verdict), self.scope]))


@spell_checked
def validate(
    X: Any,
    y: Any = None,
    groups: Any = None,
    covariates: Any = None,
    *,
    methods: Sequence[Method] | None = None,
    candidates: Mapping[str, Any] | None = None,
    steps: int = STEPS,
    responses: int | Sequence[str] = 6,
    nuts_seconds: float = 300,
    prior: PriorChoice | None = None,
    scale: str | None = None,
    tau: ByGroup | None = None,
    method: Method | None = None,
    intercept: bool | None = None,
    standardize: bool | None = None,
    seed: int | None = None,
    missing: str | None = None,
    expected_signals: ByGroup | None = None,
    hyperparameters: pd.DataFrame | None = None,
    schedule: str | None = None,
    tolerance: float | None = None,
    max_sweeps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    keep_draws: int | None = None,
    codata: Any = None,
    weights: Any = None,
    likelihood: str | None = None,
    case: Any = None,
    progress: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    resume: bool | None = None,
    memory_limit: float | str | None = None,
) -> Validation:
    """Run fast methods and MCMC on one posterior, and measure how far the fast ones can be trusted.

    Parameters
    ----------
    X, y, groups, covariates
        As in `hs_ppl.fit`. Or ``X`` alone: a fit, network or eQTL result, whose own answer is then checked.
    methods
        Any of "vb", "ep", "auto", "gibbs", "nuts" and your own engines. Gibbs, the reference, always
        runs. The default is all but "auto"; under ``scale="half-cauchy"`` it is the two samplers.
    candidates
        Your own approximations, by name, each judged as the methods are. Draws of ``beta`` in your units: an
        array of (draws, s) or (chains, draws, s), a table, a dict, a DataTree or a file of one; for many
        regressions, a dict of such by response. Or a guide for `Fit.model`, as in `hs_ppl.validate_model`.
    steps
        The most steps of fitting a guide.
    responses
        Of many regressions, the names of those to check, or how many to take, spread evenly from the
        strongest signal to the weakest. The hyperparameters come from all.
    nuts_seconds
        NUTS is skipped, with a warning before any sampling, if a short pilot says it would take longer.
    prior, scale, method, ...
        The other keywords of `hs_ppl.fit`; ``None`` stands for its default, or for the fit's own value.
        ``method`` fits all the regressions. Without ``draws``, the reference lengthens itself until it
        converges, up to a limit.

    Returns
    -------
    Validation
        Each method's fit, its errors against the reference, and the verdict.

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
    >>> hs.validate(X, y, methods=["ep"], method="ep").verdict.passed
    ['ep']
    """
    arguments, notes = dict(locals()), list[str]()
    options = fit_options(arguments) | {
        "intercept": intercept,
        "standardize": standardize,
        "missing": missing,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if not (isinstance(nuts_seconds, Real) and nuts_seconds >= 0):
        raise InputError(f"nuts_seconds must be a number of seconds, or inf; got {nuts_seconds!r}.")
    given = X if isinstance(X, Result) else getattr(X, "fit", None)
    base = given if isinstance(given, Result) else None
    if base is not None:
        data = {
            "y": y,
            "groups": groups,
            "covariates": covariates,
            "codata": codata,
            "weights": weights,
            "case": case,
        }
        settings, execution = _inherit(base, data, options)
        problem = base.problem
    elif y is None:
        raise InputError("Give X and y, or a fit alone.")
    else:
        options = {name: own for name, own in options.items() if name not in _PREPARATION}
        default = GIBBS if scale == "half-cauchy" else VB
        settings, execution = split_options(**{"method": default, **options})
        problem, notes = build_problem(arguments)
        settings = replace(settings, prior=default_prior(problem, settings)) if prior is None else settings
        for note in problem.notes:
            warn(note, DataWarning)
    if settings.chains < 2:
        raise InputError("validate needs at least 2 chains, to compare them by R-hat.")
    chosen, wanted = _methods(methods, settings), _responses(responses, problem)
    if only := [each.name for each in resolve(settings.prior, problem.groups) if each.slab_df]:
        raise InputError(
            f"The prior '{only[0]}' is for NUTS, and the reference here is Gibbs. Use hs.validate_model."
        )
    entrants = Entrants(candidates, problem, steps)
    with execution.connect() as execution:
        check = _run(
            problem, base, settings, execution, chosen, entrants.responses(wanted), nuts_seconds, entrants
        )
    if base is None:
        check.fit = Fit.of(check.fit).noting(notes)
    if not check.converged:
        warn(f"No verdict. {check.objection}", ConvergenceWarning)
    if not check.fit.settled:
        warn(check.fit.failures[0], ConvergenceWarning)
    for doubt in check.fit.model_doubts:
        warn(doubt, ConvergenceWarning)
    return check


def _inherit(base: Result, data: dict[str, Any], options: dict[str, Any]) -> tuple[Settings, Execution]:
    """An existing fit's settings, with the lengths of its chains left to the validation."""
    fixed = [name for name, value in data.items() if value is not None]
    fixed += [name for name in (*_MODEL, *_PREPARATION) if name in options]
    if fixed:
        raise InputError(
            f"The fit already sets {listing(fixed)}. To change that, give X and y instead of the fit."
        )
    inherited = {name: value for name, value in vars(base.settings).items() if name not in _SAMPLING}
    return split_options(**(inherited | options))


def _methods(methods: Sequence[Method] | None, settings: Settings) -> list[str]:
    """The methods in the order of `engines.names`: NUTS is last, so skipping it disturbs no checkpoint."""
    half_cauchy = settings.scale == "half-cauchy"
    if methods is None:
        methods = (GIBBS, NUTS) if half_cauchy else (VB, EP, settings.method, GIBBS, NUTS)
    names = [engines.name_of(each) for each in ([methods] if isinstance(methods, str) else methods)]
    if half_cauchy and (fast := [name for name in names if not engines.get(name).samples]):
        raise InputError(
            f"scale='half-cauchy' is for the samplers only; leave {listing(fast)} out of methods."
        )
    return [name for name in engines.names() if name in (*names, GIBBS.name)]


def _responses(responses: int | Sequence[str], problem: Problem) -> int | list[int]:
    """How many regressions to check, or their positions."""
    if isinstance(responses, Integral) and int(responses) >= 1:
        return min(int(responses), len(problem))
    names = [responses] if isinstance(responses, str) else responses
    if isinstance(names, Real) or names is None or not len(names):  # type: ignore[arg-type]
        raise InputError(f"responses must be a count of at least 1, or a list of names; got {responses!r}.")
    return sorted({problem.index(name) for name in names})  # type: ignore[union-attr]


def _subset(problem: Problem, base: Result | None, wanted: int | list[int]) -> tuple[list[int], str]:
    """The positions of the regressions to check, and how they were chosen."""
    if isinstance(wanted, list):
        indices, how = wanted, "as named"
    else:
        strength = [each.kappa.max() for each in base.posteriors] if base else np.zeros(len(problem))
        order = np.argsort(-np.array(strength), kind="stable")
        indices = sorted(order[np.linspace(0, len(order) - 1, wanted).round().astype(int)].tolist())
        how = (
            "spread evenly from the strongest signal to the weakest"
            if base
            else "spread evenly over the list"
        )
    names = listing((problem.regressions[index].name for index in indices), 12)
    scope = (
        f"Checked {len(indices)} of {len(problem):,} regressions, {how}: {names}. "
        "The hyperparameters are those of all; the others may behave differently."
    )
    return indices, scope if len(indices) < len(problem) else ""


def _run(
    problem: Problem,
    base: Result | None,
    settings: Settings,
    execution: Execution,
    methods: list[str],
    wanted: int | list[int],
    nuts_seconds: float,
    entrants: Entrants,
) -> Validation:
    from hs_ppl.diagnostics.trial import Trial  # imports ArviZ

    clock, fresh = Stopwatch(), base is None
    if base is None and settings.scale != "half-cauchy":
        source = VB.name if engines.get(settings.method).samples else settings.method
        with clock.running():
            base = fit_problem(problem, replace(settings, method=source), execution)
    scales: Scales | None
    if base:
        problem, priors, scales, learnt = base.problem, base.priors, base.scales, base.codata
    else:
        sizes, learnt = census(problem), None
        priors = given_priors(settings, problem.groups, sizes)
        scales = given_scales(settings, problem.groups, sizes, priors)
    if problem.awaits_codata:
        problem, learnt, _ = learn(problem, settings, priors, scales, execution)
    assert scales is not None
    indices, scope = _subset(problem, base, wanted)
    shared = replace(settings, prior=dict(zip(problem.groups, priors, strict=True)))
    trial = Trial(problem.subset(indices) if scope else problem, scales, shared, execution)
    if NUTS.name in methods:
        trial.plan_nuts(nuts_seconds)
    own = base.settings.method if base else None
    for method in methods:
        if method == own and base is not None and not base.engine.samples:
            trial.adopt(base, indices, clock if fresh else None)
        else:
            trial.run(method)
    entrants.enter(trial, execution.progress)
    fits = {method: Fit.of(fit) for method, fit in trial.fits.items()}
    fit = Fit.of(base or replace(fits[GIBBS.name], settings=settings, codata=learnt))
    return Validation(
        fit,
        fits,
        **trial.measure(),
        timing=trial.timing(),
        skipped=trial.skipped,
        scope=scope,
        optimised=trial.optimised,
    )
