"""Expectation propagation as an engine."""

from hs_ppl.engines.base import Engine
from hs_ppl.engines.ep import driver
from hs_ppl.engines.job import Job
from hs_ppl.posterior import Outcome


class ExpectationPropagation(Engine):
    """EP's answer for every regression, with the verdict of its checks."""

    name = "ep"
    label = "EP"
    cavities = linearises = checked = True
    advice = (
        "The intervals come from expectation propagation, an approximation. Measure its error on these data "
        "with validate."
    )

    def solve(self, job: Job) -> Outcome:
        shared = job.hyperparameters
        # A network's edges do not rest on the sampler's check, which would take several times as long as EP.
        thorough = not job.problem.is_network
        return Outcome(driver.fit(job.runner, shared.priors, shared.scales, job.settings, thorough), shared)
