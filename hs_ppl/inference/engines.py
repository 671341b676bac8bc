"""Choosing the engine that a fit's settings ask for."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from hs_ppl.errors import NumericalError
from hs_ppl.inference import ep, gibbs, vb
from hs_ppl.inference.execution import Execution
from hs_ppl.inference.limits import Census, limits
from hs_ppl.inference.outcome import Outcome
from hs_ppl.inference.posteriors import Approximation, Posterior, SampledPosterior
from hs_ppl.inference.runner import Runner
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem


def solve(
    problem: Problem,
    priors: tuple[Prior, ...],
    sizes: Census,
    scales: Scales | None,
    settings: Settings,
    execution: Execution,
) -> Outcome:
    """Fit every regression, estimating the scales if none are given; the samplers take VB's."""
    if settings.method in ("ep", "auto"):
        with execution.runner(problem) as runner:
            outcome = ep.fit(runner, priors, sizes, scales or limits(sizes, priors), settings)
        return (
            outcome if settings.method == "ep" else _escalate(problem, priors, outcome, settings, execution)
        )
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
            progress = execution.progress if execution.client is None else False
            posteriors = runner.each(_nuts, priors, scales, settings, progress, label="NUTS")
        return Outcome(list(posteriors), scales, settled)


def _escalate(
    problem: Problem, priors: tuple[Prior, ...], outcome: Outcome, settings: Settings, execution: Execution
) -> Outcome:
    """Replace each EP answer that failed a check by a Gibbs run that starts from it."""
    posteriors = [replace(each, reason=each.reason or "EP passed its checks") for each in outcome.posteriors]
    unsound = {
        index: each
        for index, each in enumerate(posteriors)
        if isinstance(each, Approximation) and not each.converged
    }
    if unsound:
        with execution.runner(problem.subset(list(unsound))) as runner:
            sampled = gibbs.fit_to_target(runner, priors, outcome.scales, settings, list(unsound.values()))
        for (index, start), posterior in zip(unsound.items(), sampled, strict=True):
            why = f"Gibbs was used because {start.reason}"
            posteriors[index] = replace(
                posterior, reason=why if posterior.converged else f"{posterior.reason.rstrip('.')}. {why}"
            )
    return outcome._replace(posteriors=posteriors)


def _variational(
    runner: Runner, priors: tuple[Prior, ...], sizes: Census, scales: Scales | None, settings: Settings
) -> Outcome:
    if settings.schedule == "paper":
        return vb.fit_as_paper(runner, priors, sizes, scales, settings)
    return vb.fit(runner, priors, sizes, scales or limits(sizes, priors), settings)


def _nuts(
    part: Problem,
    index: int,
    priors: tuple[Prior, ...],
    scales: Scales,
    settings: Settings,
    progress: bool | None,
) -> SampledPosterior:
    from hs_ppl.inference import nuts  # imports NumPyro

    try:
        posterior = nuts.sample(
            *part.design(0),
            part.codes(0),
            priors,
            scales,
            chains=settings.chains,
            warmup=settings.warmup,
            draws=settings.draws,
            seed=(settings.seed, index),
            progress=progress,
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
        diverging=np.logical_or.reduceat(posterior.diverging, np.arange(count)[kept[1]], axis=1),
    )
