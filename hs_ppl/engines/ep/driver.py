"""EP for a whole problem, at given hyperparameters."""

from hs_ppl.engines.ep import tasks
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.posterior import EPPosterior, Guide
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.runtime.runner import Runner
from hs_ppl.settings import Settings

_MOST_SWEEPS = 200
_ROUGH = 0.01
_FEWEST_SAMPLED = 64
_FEW = 10
"""Up to this many regressions, the sampler adds little to the time of a fit by VB."""


def fit(
    runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings, thorough: bool = True
) -> list[EPPosterior]:
    """Every regression's posterior, checked; if not ``thorough``, only some are sampled."""
    count = len(runner.problem)
    request = _request(priors, scales, settings, settings.tolerance or min(_ROUGH, 1e-4 * count))
    stride = 1 if thorough else max(count // _FEWEST_SAMPLED, 1)
    return runner.gather(runner.map(tasks.finish, None, request, settings.seed, stride, label="EP")[1])


def guides(runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings) -> list[Guide]:
    """Every regression's own τ, and a mean to compare VB's with."""
    arguments = _request(priors, scales, settings, _ROUGH), settings.seed, len(runner.problem) <= _FEW
    return runner.gather(runner.map(tasks.guide, None, *arguments, label="EP")[1])


def _request(
    priors: tuple[Prior, ...], scales: Scales, settings: Settings, tolerance: float
) -> tasks.Request:
    return tasks.Request(Nodes.of(priors), scales, tolerance, min(_MOST_SWEEPS, settings.max_sweeps))
