"""VB for a whole problem: rounds of solving every regression, between steps of the hyperparameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.engines.vb import tasks
from hs_ppl.engines.vb.bound import constant
from hs_ppl.engines.vb.excess import excess_errors
from hs_ppl.engines.vb.tasks import Request
from hs_ppl.posterior import Guide, Hyperparameters, Outcome
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.runtime.runner import Runner, Task
from hs_ppl.scales.limits import UPPER, Census, Limits, confine
from hs_ppl.scales.search import Evidence, Search
from hs_ppl.settings import Settings

_MOST_ROUNDS = 100
_ROUGHEST, _ROUGH = 0.03, 0.003
"""Tolerances, in nats for each regression, for the first round and for choosing between optima."""
_FEW = 10
"""Up to this many regressions, further starts cost little, and one poor optimum would weigh heavily."""


class _Round(NamedTuple):
    """Every regression solved at one set of hyperparameters, and the bounds on the way there."""

    request: Request
    states: list[Any]
    evidence: Evidence
    trace: tuple[float, ...]

    @property
    def elbo(self) -> float:
        return self.trace[-1]


def fit(
    runner: Runner,
    priors: tuple[Prior, ...],
    sizes: Census,
    scales: Scales | Limits,
    settings: Settings,
    guides: Sequence[Guide] | None = None,
) -> Outcome:
    """Fit at the given scales, or maximise the bound over them within the given limits.

    Every regression is solved from full shrinkage and from next to none, and keeps the better optimum.
    With ``guides`` for the given scales, each regression keeps its guide's τ, which the bound would
    overestimate, and its mean is compared with the guide's.
    """
    solve = partial(_solve, runner, sizes)
    tolerance = settings.tolerance or min(1e-5, 1e-9 * len(sizes.rows) ** 2)
    first = Scales.pinned(scales.start) if isinstance(scales, Limits) else scales
    held = np.array([each.log_precision for each in guides]) if guides and first.random.any() else None
    request = Request(
        tasks.tabulate(priors), first, _ROUGHEST, settings.max_sweeps, held, settings.linearisable
    )
    current, shared = solve(tasks.start, None, request, first.tau), Hyperparameters(priors, first)

    for goal in (max(_ROUGH, 2 * tolerance), tolerance):
        if isinstance(scales, Limits):
            search = Search(sizes, scales, settings.scale == "gamma", mean_field=True)
            current, settled, limits = _climb(solve, search, current, goal)
            shared, tau = (
                Hyperparameters(priors, current.request.scales, settled, limits),
                current.request.scales.tau,
            )
            if ((allowed := confine(tau, sizes, priors)) < tau * (1 - 1e-6)).any():
                outcome = fit(runner, priors, sizes, Scales.pinned(allowed), settings)
                limits = tuple(UPPER if count else "" for count in sizes.typical_counts)
                return outcome._replace(shared=outcome.shared._replace(limits=limits))
        else:
            current = solve(
                tasks.advance, current, request._replace(tolerance=goal), current.evidence.position
            )
        if goal > tolerance:
            rough = current.request._replace(tolerance=_ROUGHEST if len(sizes.rows) > _FEW else goal)
            for tau in _other_starts(sizes, current.request.scales, isinstance(scales, Limits)):
                current = solve(tasks.start, current, rough, tau)
    posteriors = runner.gather(
        runner.map(tasks.finish, current.states, shared.scales, settings.linearisable, label="VB")[1]
    )
    if guides:
        gaps = [(own.mean - each.mean, each.error) for own, each in zip(posteriors, guides, strict=True)]
        excess = runner.gather(runner.map(excess_errors, runner.deal(gaps), label="Checking VB")[1])
        posteriors = [replace(own, excess_error=each) for own, each in zip(posteriors, excess, strict=True)]
    return Outcome(posteriors, shared, np.array(current.trace))


def _other_starts(sizes: Census, scales: Scales, estimated: bool) -> list[np.ndarray]:
    """The τ whose prior variances each further start begins from."""
    diffuse = np.maximum(scales.tau, 1 / sizes.norm)
    if len(sizes.rows) > _FEW:
        return [2 * diffuse]
    return [diffuse, 4 * diffuse, 30 * diffuse] + [scales.tau] * estimated


def _solve(
    runner: Runner, sizes: Census, task: Task, previous: _Round | None, request: Request, *args: Any
) -> _Round:
    states, reports = runner.map(task, previous and previous.states, request, *args, label="VB")
    offset = constant(sizes.rows, sizes.counts, request.scales.shape).sum()
    if previous is None:
        longest = max(len(report.trace) for report in reports)
        sweeps = sum(np.pad(report.trace, (0, longest - len(report.trace)), "edge") for report in reports)
        trace = tuple(offset + sweeps)
    else:
        trace = (*previous.trace, offset + sum(report.bound for report in reports))
    return _Round(
        request, states, Evidence.join(runner.order, [report.evidence for report in reports]), trace
    )


def _climb(
    solve: partial[_Round], search: Search, current: _Round, goal: float
) -> tuple[_Round, bool, tuple[str, ...]]:
    """Step the hyperparameters until little is left to gain; a round that lowers the bound is discarded."""
    count = len(current.evidence.position)
    for _ in range(_MOST_ROUNDS):
        step = search.propose(current.request.scales, current.evidence)
        exact = current.request.tolerance <= goal
        if exact and step.gain < count * goal and step.length < 0.5:
            return current, True, step.limits
        # Regressions are solved only as finely as the coming gain requires.
        tolerance = min(0.01 * step.gain / count, current.request.tolerance)
        request = current.request._replace(
            scales=step.scales, tolerance=goal if tolerance < 30 * goal else tolerance
        )
        trial = solve(tasks.advance, current, request, step.position)
        rose = trial.elbo >= current.elbo
        search.learn(current.evidence, trial.evidence, rose)
        if rose:
            current = trial
        elif step.gain < 10 * count * goal:
            request = current.request._replace(tolerance=goal)
            return (
                current if exact else solve(tasks.advance, current, request, current.evidence.position),
                True,
                step.limits,
            )
    return current, False, step.limits
