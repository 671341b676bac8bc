"""Choosing the engine that a fit's settings ask for."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from hs_ppl.errors import NumericalError
from hs_ppl.inference import ep, gibbs, limits, vb
from hs_ppl.inference.execution import Execution
from hs_ppl.inference.limits import Census
from hs_ppl.inference.outcome import Hyperparameters, Outcome
from hs_ppl.inference.posteriors import Approximation, Posterior, SampledPosterior
from hs_ppl.inference.runner import Runner
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.adaptive import unlearnt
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
    """Fit every regression, after learning the priors' shapes, and the scales if none are given."""
    posteriors: Sequence[Posterior]
    with execution.runner(problem) as runner:
        shaped = None
        if any(map(unlearnt, priors)):
            shaped = ep.learn_shapes(runner, priors, sizes, scales, settings)
            priors = shaped.priors
        outcome = _first_stage(runner, priors, sizes, scales, shaped, settings)
        shared = outcome.shared._replace(settled=outcome.shared.settled and (not shaped or shaped.settled))
        if settings.method == "vb":
            return outcome._replace(shared=shared)
        if settings.method == "gibbs":
            posteriors = gibbs.fit(runner, priors, shared.scales, settings)
        elif settings.method == "nuts":
            progress = execution.progress if execution.client is None else False
            posteriors = runner.each(_nuts, priors, shared.scales, settings, progress, label="NUTS")
        else:
            posteriors = ep.fit(runner, priors, shared.scales, settings)
    outcome = Outcome(list(posteriors), shared)
    return _escalate(problem, outcome, settings, execution) if settings.method == "auto" else outcome


def _first_stage(
    runner: Runner,
    priors: tuple[Prior, ...],
    sizes: Census,
    given: Scales | None,
    shaped: Hyperparameters | None,
    settings: Settings,
) -> Outcome:
    """The scales by the schedule, with VB's posteriors if they are the answer or the way to the scales."""
    by_vb = settings.method == "vb"
    if settings.schedule != "default" and (by_vb or given is None):
        if settings.schedule == "paper":
            return vb.fit_as_paper(runner, priors, sizes, given, settings)
        return vb.fit(runner, priors, sizes, given or limits.for_bound(sizes, priors), settings)
    if given is None:
        shared = ep.learn_scales(runner, priors, sizes, shaped.scales.tau if shaped else None, settings)
    else:
        shared = Hyperparameters(priors, given)
    if not by_vb:
        return Outcome([], shared)
    guides = None
    if given is None or shaped or given.random.any():
        guides = ep.guides(runner, priors, shared.scales, settings)
    return vb.fit(runner, priors, sizes, shared.scales, settings, guides)._replace(shared=shared)


def _escalate(problem: Problem, outcome: Outcome, settings: Settings, execution: Execution) -> Outcome:
    """Replace each EP answer that failed a check by a Gibbs run that starts from it."""
    posteriors = [replace(each, reason=each.reason or "EP passed its checks") for each in outcome.posteriors]
    unsound = {
        index: each
        for index, each in enumerate(posteriors)
        if isinstance(each, Approximation) and not each.converged
    }
    if unsound:
        priors, scales = outcome.shared[:2]
        with execution.runner(problem.subset(list(unsound))) as runner:
            sampled = gibbs.fit_to_target(runner, priors, scales, settings, list(unsound.values()))
        for (index, start), posterior in zip(unsound.items(), sampled, strict=True):
            why = f"Gibbs was used because {start.reason}"
            posteriors[index] = replace(
                posterior, reason=why if posterior.converged else f"{posterior.reason.rstrip('.')}. {why}"
            )
    return outcome._replace(posteriors=posteriors)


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
