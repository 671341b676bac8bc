"""EP for a whole problem, at given hyperparameters."""

from hs_ppl.inference.ep import tasks
from hs_ppl.inference.ep.nodes import Nodes
from hs_ppl.inference.posteriors import EPPosterior
from hs_ppl.inference.runner import Runner
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem.shared import SharedProblem

_MOST_SWEEPS = 200
_ROUGH = 0.01
_SAMPLED_NODES = 64


def fit(
    runner: Runner, priors: tuple[Prior, ...], scales: Scales, settings: Settings, checked: bool = True
) -> list[EPPosterior]:
    """Every regression's posterior. One that is not ``checked`` only guides VB, and is solved less finely."""
    tolerance = (settings.tolerance or min(_ROUGH, 1e-4 * len(runner.problem))) if checked else _ROUGH
    request = tasks.Request(Nodes.of(priors), scales, tolerance, min(_MOST_SWEEPS, settings.max_sweeps))
    seed = settings.seed if checked else None
    # A network's edges do not rest on the sampler's check, which would take several times as long as EP.
    count, optional = (
        len(runner.problem),
        isinstance(runner.problem, SharedProblem) and settings.method == "ep",
    )
    stride = count // _SAMPLED_NODES if optional and count >= 2 * _SAMPLED_NODES else 1
    return runner.gather(runner.map(tasks.finish, None, request, seed, stride, label="EP")[1])
