"""The one way from a problem and its settings to a result."""

import time
from dataclasses import fields
from typing import Any

from hs_ppl.errors import require_choice
from hs_ppl.inference.engines import solve
from hs_ppl.inference.execution import Execution
from hs_ppl.inference.limits import census
from hs_ppl.inference.settings import Settings
from hs_ppl.problem import Problem
from hs_ppl.result.hyperparameters import given_priors, given_scales
from hs_ppl.result.record import Result


def split_options(**options: Any) -> tuple[Settings, Execution]:
    """Sort and check keywords of `hs_ppl.fit`, refusing unknown ones."""
    names = [[field.name for field in fields(kind)] for kind in (Settings, Execution)]
    for name in options:
        require_choice("keyword", name, names[0] + names[1])
    settings, execution = ({name: options[name] for name in known if name in options} for known in names)
    return Settings(**settings), Execution(**execution)


def fit_problem(problem: Problem, settings: Settings, execution: Execution | None = None) -> Result:
    """Fit a problem. It gives no warnings; see `Result.warn`."""
    started = time.perf_counter()
    priors, sizes = given_priors(settings, problem.groups), census(problem)
    scales = given_scales(settings, problem.groups, sizes, priors)
    with (execution or Execution()).fitting(problem, settings, priors, scales) as connected:
        posteriors, shared, trace = solve(problem, priors, sizes, scales, settings, connected)
    seconds = time.perf_counter() - started
    return Result(problem, settings, posteriors=posteriors, trace=trace, seconds=seconds, **shared._asdict())
