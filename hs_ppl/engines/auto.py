"""EP where its checks pass, and Gibbs elsewhere."""

from dataclasses import replace

from hs_ppl.engines import ep, gibbs
from hs_ppl.engines.base import Engine, bytes_per_draw
from hs_ppl.engines.gibbs.engine import chain_bytes
from hs_ppl.engines.job import Job
from hs_ppl.posterior import Outcome, Posterior
from hs_ppl.problem import Problem
from hs_ppl.runtime.footprint import DrawBytes
from hs_ppl.settings import Settings


class Auto(Engine):
    """Each EP answer that fails a check is replaced by a Gibbs run that starts from it."""

    name = "auto"
    cavities = linearises = True
    advice = (
        "The intervals come from expectation propagation where its checks passed, and from Gibbs "
        "sampling elsewhere."
    )

    def solve(self, job: Job) -> Outcome:
        priors, scales = job.hyperparameters[:2]
        answers = ep.fit(job.runner, priors, scales, job.settings)
        posteriors: list[Posterior] = [
            replace(each, reason=each.reason or "EP passed its checks") for each in answers
        ]
        if unsound := {index: each for index, each in enumerate(answers) if not each.converged}:
            with job.execution.runner(job.problem.subset(list(unsound))) as runner:
                sampled = gibbs.fit_to_target(runner, priors, scales, job.settings, list(unsound.values()))
            for (index, start), posterior in zip(unsound.items(), sampled, strict=True):
                why = f"Gibbs was used because {start.reason}"
                posteriors[index] = replace(
                    posterior, reason=why if posterior.converged else f"{posterior.reason.rstrip('.')}. {why}"
                )
        return Outcome(posteriors, job.hyperparameters)

    def draw_bytes(self, problem: Problem, settings: Settings) -> DrawBytes:
        """Few regressions are sampled, but any one of them may be the widest."""
        widest = max(bytes_per_draw(problem, settings))
        return chain_bytes(problem, settings, widest, settings.draws or gibbs.driver.MOST_DRAWS)
