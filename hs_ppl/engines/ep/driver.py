"""EP for a whole problem, at given hyperparameters."""

from typing import cast

import numpy as np

from hs_ppl.engines.ep import tasks
from hs_ppl.engines.ep.low_rank import Basis
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.numerics.sketch import SMALLEST_SIDE
from hs_ppl.posterior import EPPosterior, Guide
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime.runner import Runner
from hs_ppl.settings import Settings

_MOST_SWEEPS = 200
_ROUGH = 0.01
_SAMPLED, _SAMPLING_BUDGET = 20, 1e8
"""The regressions to sample, and the most for their sum of s² × the side of the matrix: about a second."""
_MOST_EXACT = 200
"""The genes up to which a network takes no short cut."""
_FEW = 10
"""Up to this many regressions, the sampler adds little to the time of a fit by VB, and none is sketched."""


def fit(
    runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings, thorough: bool = True
) -> list[EPPosterior]:
    """Every regression's posterior, checked; if not ``thorough``, only some are sampled."""
    count = len(runner.problem)
    request = request_for(runner, priors, scales, settings, settings.tolerance or min(_ROUGH, 1e-4 * count))
    stride = 1 if thorough else _stride(runner)
    return runner.gather(runner.map(tasks.finish, None, request, settings.seed, stride, label="EP")[1])


def rough_fit(
    runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings
) -> list[EPPosterior]:
    """As `fit`, where only the cavities matter: to a coarse tolerance, and with no sampler's check."""
    request = request_for(runner, priors, scales, settings, 2 * _ROUGH)
    return runner.gather(runner.map(tasks.finish, None, request, settings.seed, 0, label="EP")[1])


def _stride(runner: Runner) -> int:
    """Every so-manyth regression is sampled, within a budget; 0 if that allows too few to mean much."""
    cost = np.mean([layout.width**2 * layout.side for layout in runner.plans])
    sampled = min(_SAMPLED, int(_SAMPLING_BUDGET / cost))
    return max(len(runner.problem) // sampled, 1) if sampled >= _SAMPLED // 4 else 0


def guides(runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings) -> list[Guide]:
    """Every regression's own τ, and a mean to compare VB's with."""
    arguments = (
        request_for(runner, priors, scales, settings, _ROUGH),
        settings.seed,
        len(runner.problem) <= _FEW,
    )
    return runner.gather(runner.map(tasks.guide, None, *arguments, label="EP")[1])


def shares_algebra(problem: Problem, settings: Settings) -> bool:
    """Whether EP may take the short cuts for a large network, which a fine tolerance rules out."""
    large = isinstance(problem, SharedProblem) and len(problem.names) > _MOST_EXACT
    return large and _allows_short_cuts(settings)


def request_for(
    runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings, tolerance: float
) -> tasks.Request:
    """What to ask of the tasks."""
    shared = shares_algebra(runner.problem, settings)
    basis = Basis.of(cast(SharedProblem, runner.problem).working) if shared else None
    many = len(runner.problem) > _FEW and not runner.problem.is_network
    sketched = (
        many and _allows_short_cuts(settings) and max(each.side for each in runner.plans) > SMALLEST_SIDE
    )
    most = min(_MOST_SWEEPS, settings.max_sweeps)
    return tasks.Request(
        Nodes.of(priors), scales, tolerance, most, basis, sketched, (), settings.linearisable
    )


def _allows_short_cuts(settings: Settings) -> bool:
    return (settings.tolerance or _ROUGH) >= _ROUGH
