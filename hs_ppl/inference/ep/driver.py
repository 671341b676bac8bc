"""EP for a whole problem: rounds of solving every regression, between steps of the hyperparameters."""

from typing import Any

import numpy as np

from hs_ppl.inference.empirical_bayes import Evidence, Search
from hs_ppl.inference.ep import tasks
from hs_ppl.inference.ep.tasks import Request
from hs_ppl.inference.ep.tilting import Nodes
from hs_ppl.inference.limits import Census, Limits, rein_in
from hs_ppl.inference.outcome import Outcome
from hs_ppl.inference.runner import Runner, Task
from hs_ppl.inference.settings import Settings
from hs_ppl.inference.vb.tasks import tabulate
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales

_MOST_ROUNDS = 40
_SHAPE_ROUNDS = 10
"""No bound guards EP's steps, so two values of a that are equally good could alternate for ever."""
_ROUND_SWEEPS, _LAST_SWEEPS = 25, 60
"""EP that has not converged in this many sweeps seldom does."""
_ROUGHEST = 0.2
_FIRST_SIGNALS = 4


def fit(
    runner: Runner, priors: tuple[Prior, ...], sizes: Census, scales: Scales | Limits, settings: Settings
) -> Outcome:
    """Fit at the given scales, or estimate them within the given limits."""
    count = len(sizes.rows)
    tolerance = settings.tolerance or min(0.01, 1e-4 * count)
    first = Scales.pinned(_first_tau(sizes, priors, scales)) if isinstance(scales, Limits) else scales
    last = Request(
        Nodes.of(priors), tabulate(priors), first, tolerance, min(_LAST_SWEEPS, settings.max_sweeps), True
    )

    def solve(
        task: Task, states: list[Any] | None, request: Request, *args: Any
    ) -> tuple[list[Any], Evidence]:
        states, parts = runner.map(task, states, request, *args, label="EP")
        return states, Evidence.join(runner.order, parts)

    settled = not isinstance(scales, Limits)
    if isinstance(scales, Limits):
        search = Search(sizes, scales, settings.scale == "gamma", mean_field=False)
        request = last._replace(
            tolerance=_ROUGHEST, max_sweeps=min(_ROUND_SWEEPS, last.max_sweeps), last=False
        )
        states, evidence = solve(tasks.start, None, request, sizes.norm)
        step = search.propose(first, evidence)
        for done in range(_MOST_ROUNDS):
            # A gain of 0.02 nats is a fifth of a standard error, and the step that gains it is still taken.
            if (
                settled := step.length < 0.5
                and step.gain < min(0.02, 1e-3 * count)
                and request.tolerance < 0.05
            ):
                break
            finer = np.clip(np.sqrt(abs(step.gain) / count) / 3, tolerance, request.tolerance)
            request = request._replace(scales=step.scales, tolerance=float(finer))
            before, (states, evidence) = evidence, solve(tasks.advance, states, request, step.position)
            search.learn(before, evidence, trusted=_gained(before, evidence, step.scales, first))
            first, step = step.scales, search.propose(step.scales, evidence, done >= _SHAPE_ROUNDS)
        if ((allowed := rein_in(step.scales.tau, sizes, priors)) < step.scales.tau * (1 - 1e-6)).any():
            return fit(runner, priors, sizes, Scales.pinned(allowed), settings)
        last = last._replace(scales=step.scales)
        states, _ = solve(tasks.advance, states, last, step.position)
    else:
        states, _ = solve(tasks.start, None, last, sizes.norm)
    _, posteriors = runner.map(tasks.finish, states, last, sizes.norm, label="Checking EP")
    return Outcome(runner.gather(posteriors), last.scales, bool(settled))


def _first_tau(sizes: Census, priors: tuple[Prior, ...], limits: Limits) -> np.ndarray:
    fraction = min(_FIRST_SIGNALS / sizes.typical_counts.sum(), 0.5)
    tau = np.array([prior.scale_for_fraction(fraction) for prior in priors]) / sizes.norm
    return np.clip(tau, limits.lowest, limits.highest)


def _gained(before: Evidence, after: Evidence, new: Scales, old: Scales) -> bool:
    """Whether a step gained, by the trapezoid rule; judged only while τ is pooled and nothing else moves."""
    if new.random.any() or old.random.any():
        return True
    return bool(((before.score + after.score) * (after.position - before.position)).sum() >= 0)
