"""Choosing the engine that a fit's settings ask for."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from hs_ppl.errors import NumericalError
from hs_ppl.inference import gibbs, vb
from hs_ppl.inference.execution import Execution
from hs_ppl.inference.limits import Census, limits
from hs_ppl.inference.outcome import Outcome
from hs_ppl.inference.posteriors import Posterior, SampledPosterior
from hs_ppl.inference.runner import Runner
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.progress import progress_bar


def solve(
    problem: Problem,
    priors: tuple[Prior, ...],
    sizes: Census,
    scales: Scales | None,
    settings: Settings,
    execution: Execution,
) -> Outcome:
    """Fit every regression, estimating the scales if none are given. The samplers take VB's, as in the paper."""
    with execution.runner(problem) as runner:
        if settings.method == "vb":
            return _variational(runner, priors, sizes, scales, settings)
        settled = True
        if scales is None:
            _, scales, settled, _ = _variational(runner, priors, sizes, None, settings)
        posteriors: Sequence[Posterior]
        if settings.method == "gibbs":
            posteriors = gibbs.fit(runner, priors, scales, settings)
        else:
            with progress_bar(
                "NUTS", len(problem), execution.progress if len(problem) > 1 else False, " regressions"
            ) as bar:
                posteriors = []
                for index in range(len(problem)):
                    posteriors.append(_nuts(problem, index, priors, scales, settings, execution))
                    bar.update()
        return Outcome(list(posteriors), scales, settled)


def _variational(
    runner: Runner, priors: tuple[Prior, ...], sizes: Census, scales: Scales | None, settings: Settings
) -> Outcome:
    if settings.schedule == "paper":
        return vb.fit_as_paper(runner, priors, sizes, scales, settings)
    return vb.fit(runner, priors, sizes, scales or limits(sizes, priors), settings)


def _nuts(
    problem: Problem,
    index: int,
    priors: tuple[Prior, ...],
    scales: Scales,
    settings: Settings,
    execution: Execution,
) -> SampledPosterior:
    from hs_ppl.inference import nuts  # imports NumPyro

    try:
        posterior = nuts.sample(
            *problem.design(index),
            problem.codes(index),
            priors,
            scales,
            chains=settings.chains,
            warmup=settings.warmup,
            draws=settings.draws,
            seed=(settings.seed, index),
            progress=execution.progress,
        )
    except NumericalError as error:
        raise NumericalError(f"In the regression of '{problem.regressions[index].name}': {error}") from error
    count = posterior.sigma_draws.shape[1]
    kept = np.s_[:, :: ceil(count / (settings.keep_draws or count))]
    # A kept draw is flagged if any trajectory since the last one diverged, so that none goes unreported.
    return replace(
        posterior,
        beta_draws=posterior.beta_draws[kept].copy(),
        sigma_draws=posterior.sigma_draws[kept],
        tau_draws=posterior.tau_draws[kept],
        diverging=np.logical_or.reduceat(posterior.diverging, np.arange(count)[kept[1]], axis=1),
    )
