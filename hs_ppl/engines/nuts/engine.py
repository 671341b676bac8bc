"""NumPyro's NUTS as an engine. NumPyro itself is imported only when it is needed."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from hs_ppl import likelihoods
from hs_ppl.engines.base import Sampler, bytes_per_draw
from hs_ppl.engines.job import Job
from hs_ppl.errors import NumericalError
from hs_ppl.posterior import Outcome, SampledPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.runtime.footprint import PROCESS, DrawBytes
from hs_ppl.settings import Settings


class NoUTurnSampler(Sampler):
    """The regressions are sampled one after another, each on all of a process's cores."""

    name = "nuts"
    label = "NUTS"
    general = diverges = True

    def solve(self, job: Job) -> Outcome:
        shared, progress = (
            job.hyperparameters,
            job.execution.progress if job.execution.client is None else False,
        )
        return Outcome(job.runner.each(_sample, *shared[:2], job.settings, progress, label="NUTS"), shared)

    def draw_bytes(self, problem: Problem, settings: Settings) -> DrawBytes:
        from hs_ppl.engines.nuts import sampler

        sizes, draws = bytes_per_draw(problem, settings), settings.draws or sampler.DRAWS
        kept = sum(sizes) * min(settings.keep_draws or draws, draws)
        return DrawBytes(kept, per_process=PROCESS + 8 * max(sizes) * draws)


def inputs(
    problem: Problem, index: int, settings: Settings
) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, Any]]:
    """The sampler's X and y, and its keywords. Unshrunk columns are projected out under Gaussian noise."""
    likelihood = likelihoods.get(settings.likelihood)
    if likelihood.conjugate:
        return problem.design(index), {"likelihood": likelihood}
    frame = problem.frame(index)
    return (frame.X, frame.y), {"likelihood": likelihood, "frame": frame}


def _sample(
    part: Problem,
    index: int,
    priors: tuple[Prior, ...],
    scales: Scales,
    settings: Settings,
    progress: bool | None,
) -> SampledPosterior:
    from hs_ppl.engines.nuts import sampler

    arrays, options = inputs(part, 0, settings)
    try:
        posterior = sampler.sample(
            *arrays,
            part.codes(0),
            priors,
            scales,
            chains=settings.chains,
            warmup=settings.warmup,
            draws=settings.draws,
            seed=(settings.seed, index),
            progress=progress,
            **options,
        )
    except NumericalError as error:
        raise NumericalError(f"In the regression of '{part.regressions[0].name}': {error}") from error
    count = posterior.sigma_draws.shape[1]
    kept = np.s_[:, :: ceil(count / (settings.keep_draws or count))]
    # A kept draw is flagged if any trajectory since the last one diverged, so that none goes unreported.
    return replace(
        posterior,
        beta_draws=posterior.beta_draws[kept].copy(),
        sigma_draws=posterior.sigma_draws[kept],
        tau_draws=posterior.tau_draws[kept],
        **{
            name: own[kept]
            for name in ("unshrunk_draws", "energy")
            if (own := getattr(posterior, name)) is not None
        },
        diverging=np.logical_or.reduceat(posterior.diverging, np.arange(count)[kept[1]], axis=1),
    )
