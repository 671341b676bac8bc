"""Empirical Bayes on EP's estimate of the evidence, which serves every engine."""

from typing import Any

import numpy as np

from hs_ppl.engines.ep import shapes, tasks
from hs_ppl.engines.ep.driver import request_for
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.posterior import Hyperparameters
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales import limits
from hs_ppl.scales.limits import Census, Limits
from hs_ppl.scales.search import Evidence, Search
from hs_ppl.settings import Settings

_USUAL_ROUNDS, _MOST_ROUNDS = 10, 60
_SHAPE_ROUNDS = 12
"""No bound guards EP's steps, so two values of a that are equally good could alternate for ever."""
_ROUND_SWEEPS = 40
_ROUGHEST, _FINE = 0.1, 0.02
"""Disagreements, in sds, for the first round and for one that may be the last."""
_WEIGHTS_GAIN = 0.02
_MOST_LOST = 0.1
"""If EP is lost in a larger share of the regressions, the hyperparameters do not count as converged."""


def learn_shapes(
    runner: Runner,
    priors: tuple[Prior, ...],
    sizes: Census,
    given: Scales | None,
    settings: Settings,
    variational: bool,
    earlier: Hyperparameters | None,
) -> Hyperparameters:
    """The shapes of the priors that have one to learn. Their groups' τ is held, and others' learnt."""
    learning = np.array([prior.unlearnt for prior in priors])
    bounds = limits.for_evidence(sizes, priors)
    priors, known = (priors, given) if earlier is None else (earlier.priors, given or earlier.scales)
    start = bounds.start if known is None else known.tau
    held = learning | (given is not None)
    bounds = Limits(*(np.where(held, start, each) for each in bounds))
    search = Search(sizes, bounds, gamma=False, mean_field=False)
    with runner.stage("Learning the prior's shape", 2 * _USUAL_ROUNDS):
        found, cavities = _climb(runner, priors, sizes, search, start, settings, tuple(learning.tolist()))
    if not variational:
        return found
    merged = (shapes.pool_unresolved(prior, cavities, code) for code, prior in enumerate(found.priors))
    return found._replace(priors=tuple(merged))


def learn_scales(
    runner: Runner, priors: tuple[Prior, ...], sizes: Census, start: np.ndarray | None, settings: Settings
) -> Hyperparameters:
    """Each group's τ, or its gamma distribution over the regressions."""
    bounds = limits.for_evidence(sizes, priors)
    first = bounds.start if start is None else np.clip(start, bounds.lowest, bounds.highest)
    search = Search(sizes, bounds, settings.scale == "gamma", mean_field=False)
    with runner.stage("Learning τ", _USUAL_ROUNDS):
        return _climb(runner, priors, sizes, search, first, settings, ())[0]


def _climb(
    runner: Runner,
    priors: tuple[Prior, ...],
    sizes: Census,
    search: Search,
    start: np.ndarray,
    settings: Settings,
    learning: tuple[bool, ...],
) -> tuple[Hyperparameters, np.ndarray]:
    """Rounds of solving every regression, between steps of the hyperparameters; also the last cavities."""
    count, present = len(sizes.rows), sizes.counts > 0
    finest = settings.tolerance or min(0.01, 1e-3 * count)
    scales, tolerance, moved = Scales.pinned(start), _ROUGHEST, None
    states: list[Any] | None = None
    before, request = None, request_for(runner, priors, scales, settings, tolerance)
    nodes, most = request.nodes, min(_ROUND_SWEEPS, settings.max_sweeps)
    weights = {code: shapes.WeightSearch(code) for code, wanted in enumerate(learning) if wanted}
    for done in range(_MOST_ROUNDS):
        request = request._replace(
            nodes=nodes, scales=scales, tolerance=tolerance, max_sweeps=most, learning=learning
        )
        states, reports = runner.map(tasks.advance, states, request, moved)
        evidence = Evidence.join(runner.order, [report.evidence for report in reports])
        share = present / np.maximum(present.sum(axis=0), 1)
        slope, bend = limits.saturation_penalty(scales.tau, sizes, priors)
        evidence = Evidence(
            evidence.position, evidence.score + share * slope, evidence.curvature + share * bend
        )
        if before is not None:
            search.learn(before, evidence, trusted=_gained(before, evidence))
        step, gain = search.propose(scales, evidence, done >= _SHAPE_ROUNDS), 0.0
        cavities = shapes.add([report.cavities for report in reports])
        if weights:
            steps = {code: each.propose(priors[code], cavities) for code, each in weights.items()}
            priors = tuple(steps[code][0] if code in steps else prior for code, prior in enumerate(priors))
            nodes, gain = Nodes.of(priors), sum(own for _, own in steps.values())
        # A gain of 0.02 nats is a fifth of a standard error, and the step that gains it is still taken.
        small = step.length < 0.5 and step.gain < min(0.02, 1e-3 * count)
        if small and gain < _WEIGHTS_GAIN * count**0.5 and tolerance <= max(_FINE, finest):
            sound = sum(report.lost for report in reports) <= _MOST_LOST * count
            return Hyperparameters(priors, step.scales, sound, step.limits), cavities
        tolerance = float(
            np.clip(np.sqrt((abs(step.gain) + gain) / count) / 10, finest, max(tolerance, finest))
        )
        before, scales, moved = evidence, step.scales, step.position
    return Hyperparameters(priors, step.scales, False, step.limits), cavities


def _gained(before: Evidence, after: Evidence) -> bool:
    """Whether a step gained, by the trapezoid rule; judged only while all regressions have one τ."""
    if np.ptp(before.position, axis=0).any() or np.ptp(after.position, axis=0).any():
        return True
    return bool(((before.score + after.score) * (after.position - before.position)).sum() >= 0)
