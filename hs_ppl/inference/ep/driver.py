"""EP for a whole problem, at given hyperparameters."""

from hs_ppl.inference.ep import tasks
from hs_ppl.inference.ep.nodes import Nodes
from hs_ppl.inference.outcome import Guide
from hs_ppl.inference.posteriors import EPPosterior
from hs_ppl.inference.runner import Runner
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem.shared import SharedProblem

_MOST_SWEEPS = 200
_ROUGH = 0.01
_SAMPLED_NODES = 64
_FEW = 10
"""Up to this many regressions, the sampler adds little to the time of a fit by VB."""


def fit(runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings) -> list[EPPosterior]:
    """Every regression's posterior, with the verdict of the checks."""
    count = len(runner.problem)
    request = _request(priors, scales, settings, settings.tolerance or min(_ROUGH, 1e-4 * count))
    # A network's edges do not rest on the sampler's check, which would take several times as long as EP.
    optional = isinstance(runner.problem, SharedProblem) and settings.method == "ep"
    stride = max(count // _SAMPLED_NODES, 1) if optional else 1
    return runner.gather(runner.map(tasks.finish, None, request, settings.seed, stride, label="EP")[1])


def guides(runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings) -> list[Guide]:
    """Every regression's own τ, and a mean to compare VB's with."""
    arguments = _request(priors, scales, settings, _ROUGH), settings.seed, len(runner.problem) <= _FEW
    return runner.gather(runner.map(tasks.guide, None, *arguments, label="EP")[1])


def _request(
    priors: tuple[Prior, ...], scales: Scales, settings: Settings, tolerance: float
) -> tasks.Request:
    return tasks.Request(Nodes.of(priors), scales, tolerance, min(_MOST_SWEEPS, settings.max_sweeps))
