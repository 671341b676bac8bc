"""The Gibbs sampler as an engine."""

from hs_ppl.engines.base import Sampler, bytes_per_draw
from hs_ppl.engines.gibbs import driver
from hs_ppl.engines.job import Job
from hs_ppl.posterior import Outcome
from hs_ppl.problem import Problem
from hs_ppl.runtime.footprint import DrawBytes
from hs_ppl.settings import Settings


class GibbsSampler(Sampler):
    """Every regression is sampled for a set number of iterations."""

    name = "gibbs"
    label = "Gibbs"
    linearises = True

    def solve(self, job: Job) -> Outcome:
        shared = job.hyperparameters
        return Outcome(driver.fit(job.runner, shared.priors, shared.scales, job.settings), shared)

    def draw_bytes(self, problem: Problem, settings: Settings) -> DrawBytes:
        total = sum(bytes_per_draw(problem, settings))
        return chain_bytes(problem, settings, total, settings.draws or driver.DRAWS)


def chain_bytes(problem: Problem, settings: Settings, total: int, draws: int) -> DrawBytes:
    """The memory for so many draws, if one draw of everything that is sampled takes ``total`` bytes."""
    keep = min(settings.keep_draws or max(driver.KEPT_BYTES // total, 4), draws)
    leg = driver.longest_leg(max(each.size for each in problem.regressions))
    return DrawBytes(total * keep, max(bytes_per_draw(problem, settings)) * (14 * leg + 3 * keep))
