"""What an engine must do, and what others may ask about it."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

from hs_ppl.posterior import Outcome
from hs_ppl.problem import Problem
from hs_ppl.runtime.footprint import DrawBytes
from hs_ppl.settings import Settings

if TYPE_CHECKING:
    from hs_ppl.engines.job import Job


@runtime_checkable
class Engine(Protocol):
    """A way to compute posteriors. Subclass it, give it a `name` and `solve`, and pass it as ``method=``.

    The other members describe the engine to the rest of the package, and suit an approximation as they are.

    Attributes
    ----------
    name
        What ``method=``, results and saved fits call it.
    advice, caveat
        Where its intervals come from, for the report; and a known fault of theirs, shown with every fit.
    samples
        Whether it is exact MCMC. It can then sample a half-Cauchy τ, and `hs_ppl.validate` does not grade it.
    variational
        Whether it maximises the mean-field bound, and so has a trace and a guide.
    cavities
        Whether its answers start from EP's, so that selection refits with EP.
    checked
        Whether a regression can fail a check of accuracy although its iteration converged.
    general
        Whether it needs only the likelihood's density, and so serves one that is not conjugate.
    linearises
        Whether it serves a `hs_ppl.likelihoods.Linearisable` likelihood.
    diverges
        Whether its draws can be divergent trajectories.
    """

    name: str
    advice: str = "The intervals come from an approximation. Measure its error on these data with validate."
    caveat: str = ""
    samples: bool = False
    variational: bool = False
    cavities: bool = False
    checked: bool = False
    general: bool = False
    linearises: bool = False
    diverges: bool = False

    @property
    def label(self) -> str:
        """Its name in prose."""
        return self.name

    def solve(self, job: "Job") -> Outcome:
        """One posterior for each regression of ``job.problem``, usually at ``job.hyperparameters``."""
        ...

    def draw_bytes(self, problem: Problem, settings: Settings) -> DrawBytes:
        """The memory that its draws take, so that a job that cannot fit is refused before it starts."""
        return DrawBytes()


class Sampler(Engine):
    """What the exact samplers share."""

    samples = True
    advice = "The intervals come from MCMC that met its targets for R-hat and effective sample size."


def bytes_per_draw(problem: Problem, settings: Settings) -> list[int]:
    """For each regression, the size of one draw from every chain."""
    return [8 * settings.chains * (each.size + 1 + len(problem.groups)) for each in problem.regressions]
