"""Thresholding κ at the credible level whose model has the highest bound (arXiv:1901.10217, 4.3.1)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.engines.vb import tasks
from hs_ppl.result import Result
from hs_ppl.result.value import check_level
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection.pairs import symmetrised
from hs_ppl.selection.refitting import Candidate, fixed_scales, refit

LEVELS = (1.0, 0.9999, *(percent / 100 for percent in range(95, 5, -5)))
"""The credible levels, strictest first. At level 1 the model is empty."""

_TOLERANCE = 1e-4
_FALLS, _LARGE = 3, 32
"""The search ends when the bound has fallen so many times running and the mean model is above this size."""


class Choice(NamedTuple):
    """The chosen level, the bound of each model refitted, and each regression's scores and selection."""

    level: float
    bounds: dict[float, float]
    scores: list[np.ndarray]
    selected: list[np.ndarray]


def kappas(result: Result) -> list[np.ndarray]:
    """Each regression's κ; in a network, the mean of each pair's two."""
    values = [posterior.kappa for posterior in result.posteriors]
    return symmetrised(values) if result.problem.is_network else values


def choose(result: Result, execution: Execution | None = None, level: float | None = None) -> Choice:
    """Select at the given level, or at the best of `LEVELS`. One level serves all regressions."""
    scores, bounds = kappas(result), {}
    if level is None:
        bounds = _bounds(result, scores, execution or Execution())
        level = max(bounds, key=bounds.__getitem__)
    else:
        level = check_level(level)
    return Choice(level, bounds, scores, [score > _cutoff(level) for score in scores])


def _cutoff(level: float) -> float:
    return float(special.ndtri((1 + level) / 2))


def _bounds(result: Result, scores: list[np.ndarray], execution: Execution) -> dict[float, float]:
    """The summed bound at each level that adds a predictor."""
    problem, settings = result.problem, result.settings
    candidates = [
        Candidate.of(posterior, problem.codes(index), scores[index])
        for index, posterior in enumerate(result.posteriors)
    ]
    held = np.array([each.log_precision for each in candidates]) if settings.schedule == "default" else None
    request = tasks.Request(
        tasks.tabulate(result.priors),
        fixed_scales(result),
        _TOLERANCE,
        settings.max_sweeps,
        held,
        settings.linearisable,
    )
    bounds: dict[float, float] = {}
    with execution.runner(problem) as runner, runner.stage("Refitting", len(LEVELS)):
        states, previous = runner.deal(candidates), -1
        for level in LEVELS:
            cutoff = _cutoff(level)
            size = sum(np.count_nonzero(score > cutoff) for score in scores)
            if size == previous:
                continue
            falls = np.diff(list(bounds.values()))[-_FALLS:] < 0
            if size > _LARGE * len(problem) and falls.sum() == _FALLS:
                break
            states, parts = runner.map(refit, states, request, cutoff)
            bounds[level], previous = float(sum(parts)), int(size)
    return bounds
