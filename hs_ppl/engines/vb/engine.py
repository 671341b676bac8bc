"""Mean-field VB as an engine."""

from hs_ppl.engines import ep
from hs_ppl.engines.base import Engine
from hs_ppl.engines.job import Job
from hs_ppl.engines.vb import driver
from hs_ppl.posterior import Outcome


class VariationalBayes(Engine):
    """Under its own schedules VB finds the scales as it goes; under the default it is given them."""

    name = "vb"
    label = "VB"
    variational = linearises = True
    caveat = (
        "VB's intervals for small effects are often a third of their true width or less. "
        "Measure that on these data with validate, or use method 'auto'."
    )
    advice = f"The count may be too high. {caveat}"

    def solve(self, job: Job) -> Outcome:
        if job.settings.schedule != "default":
            return job.by_bound()
        priors, scales = job.hyperparameters[:2]
        guides = None
        if job.given is None or job.shaped or scales.random.any():
            guides = ep.guides(job.runner, priors, scales, job.settings)
        with job.runner.stage("VB", 6):
            outcome = driver.fit(job.runner, priors, job.sizes, scales, job.settings, guides)
        return outcome._replace(shared=job.hyperparameters)
