"""The one place that runs an engine on a problem."""

import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from hs_ppl import engines, likelihoods
from hs_ppl.engines import codata
from hs_ppl.errors import InputError, require_choice
from hs_ppl.priors import Adaptive, resolve
from hs_ppl.problem import Problem
from hs_ppl.result import Result
from hs_ppl.result.hyperparameters import given_priors, given_scales
from hs_ppl.runtime.execution import Execution
from hs_ppl.scales.limits import census
from hs_ppl.settings import Settings

_SETTINGS, _EXECUTION = ([field.name for field in fields(kind)] for kind in (Settings, Execution))


def fit_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a public function's arguments that `split_options` takes."""
    return {name: arguments[name] for name in (*_SETTINGS, *_EXECUTION) if name in arguments}


def split_options(**options: Any) -> tuple[Settings, Execution]:
    """Sort and check keywords of `hs_ppl.fit`, refusing unknown ones and any that the engine lacks."""
    for name in options:
        require_choice("keyword", name, _SETTINGS + _EXECUTION)
    options["method"] = name = engines.name_of(options.get("method", Settings.method))
    engine, settings = (
        engines.get(name),
        Settings(**{key: options[key] for key in _SETTINGS if key in options}),
    )
    if settings.scale == "half-cauchy" and not engine.samples:
        samplers = " or ".join(f"'{each}'" for each in engines.names() if engines.get(each).samples)
        raise InputError(f"scale='half-cauchy' needs method {samplers}; '{name}' takes 'gamma' or 'pooled'.")
    if settings.schedule == "paper" and engine.cavities:
        raise InputError(f"schedule='paper' is a schedule for VB; method '{name}' does not use it.")
    return settings, Execution(**{key: options[key] for key in _EXECUTION if key in options})


def default_prior(problem: Problem, settings: Settings) -> str:
    """The horseshoe, unless two classes are to be told apart by more predictors than there are samples.

    Such data seldom locate single effects, so the horseshoe's τ collapses and it predicts the base rate.
    """
    if not likelihoods.get(settings.likelihood).binary:
        return Settings.prior
    if settings.hyperparameters is not None:
        learnt = "weights" in getattr(settings.hyperparameters, "columns", ())
    else:
        wide = sum(each.size - each.rows for each in problem.regressions) > 0
        learnt = wide and not settings.scales_given and settings.scale != "half-cauchy"
    return Adaptive.name if learnt else Settings.prior


def fit_problem(problem: Problem, settings: Settings, execution: Execution | None = None) -> Result:
    """Fit a problem. It gives no warnings; see `Result.warn`."""
    started, engine = time.perf_counter(), engines.get(settings.method)
    _require_able(problem, settings)
    sizes = census(problem)
    priors = given_priors(settings, problem.groups, sizes)
    scales, draws = (
        given_scales(settings, problem.groups, sizes, priors),
        engine.draw_bytes(problem, settings),
    )
    with (execution or Execution()).fitting(problem, settings, priors, scales, draws) as connected:
        learnt = earlier = None
        if problem.awaits_codata:
            problem, learnt, earlier = codata.learn(problem, settings, priors, scales, connected)
        with connected.runner(problem) as runner:
            job = engines.Job(
                problem, settings, sizes, priors, scales, engine.variational, runner, connected, earlier
            )
            posteriors, shared, trace = engine.solve(job)
    if [len(each.mean) for each in posteriors] != [each.size for each in problem.regressions]:
        raise InputError(
            f"The engine '{engine.name}' must return one posterior for each regression, with a mean for each "
            "of its working columns."
        )
    seconds = time.perf_counter() - started
    return Result(
        problem,
        settings,
        posteriors=list(posteriors),
        trace=trace,
        seconds=seconds,
        codata=learnt,
        **shared._asdict(),
    )


def _require_able(problem: Problem, settings: Settings) -> None:
    """Refuse a likelihood or a prior that the engine, or empirical Bayes, cannot serve."""
    engine, what = engines.get(settings.method), f"likelihood='{settings.likelihood}'"
    general = " or ".join(f"'{name}'" for name in engines.names() if engines.get(name).general)
    if not engine.general and (
        only := [each for each in resolve(settings.prior, problem.groups) if each.slab_df]
    ):
        raise InputError(
            f"The prior '{only[0].name}' needs method {general}. Its like for the others is "
            "'regularized-horseshoe'."
        )
    if likelihoods.get(settings.likelihood).conjugate or (settings.linearisable and engine.linearises):
        return
    if not engine.general:
        raise InputError(
            f"{what} needs {'a built-in engine' if settings.linearisable else f'method {general}'}."
        )
    if not (settings.linearisable or settings.scales_given or settings.scale == "half-cauchy"):
        raise InputError(f"Empirical Bayes cannot learn τ under {what}. Give tau, or scale='half-cauchy'.")
    if not settings.linearisable and problem.awaits_codata:
        raise InputError(f"Empirical Bayes cannot learn from codata under {what}.")
