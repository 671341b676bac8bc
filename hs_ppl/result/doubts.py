"""Reasons to doubt a fit that converged, in words."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hs_ppl.errors import listing
from hs_ppl.posterior import Posterior, SampledPosterior, VBPosterior
from hs_ppl.priors import Adaptive, Prior
from hs_ppl.priors.scales import NOISE_RATE
from hs_ppl.problem import Problem
from hs_ppl.problem.projection import Projection
from hs_ppl.scales.limits import LOWER, SHAPE, UPPER

_OWN_KNOWLEDGE = " To use your own knowledge instead, give expected_signals or tau."
_LIMITS = {
    LOWER: "τ is held at the lower limit of empirical Bayes for {}. The estimate would have gone on towards "
    "zero, as it does when effects are absent or rare. Intervals there are narrow because of that estimate: "
    "they do not show that each effect is absent." + _OWN_KNOWLEDGE,
    UPPER: "τ is held at the upper limit of empirical Bayes for {}. The estimate would have gone on to allow "
    "more or larger effects than these samples can support, so the amount of shrinkage comes from the limit "
    "and not from the data." + _OWN_KNOWLEDGE,
    SHAPE: "The spread of τ between regressions is held at the limit of empirical Bayes for {}. They differ "
    "more than one gamma distribution allows, so the sparsest are shrunk too little and the densest too "
    "much. If they fall into known kinds, fit each kind apart.",
}
_MOST_EXCESS = 0.15
"""The rise in squared prediction error from which VB is doubted."""
_MOST_PRIOR_SHARE = 0.1
_FEWEST_SDS = 6.0


def at_limits(limits: Sequence[str], groups: Sequence[str]) -> list[str]:
    """What it means that empirical Bayes ended on a limit, for each kind that it did."""
    found = []
    for limit, text in _LIMITS.items():
        if names := [groups[code] for code, own in enumerate(limits) if own == limit]:
            some = f"the group{'s' * (len(names) > 1)} {listing(names)}"
            found.append(text.format("all predictors" if len(names) == len(groups) else some))
    return found


def poor_means(posteriors: Sequence[Posterior], priors: Sequence[Prior]) -> list[str]:
    """Whether VB's means should predict clearly worse than the posterior's, on average over regressions."""
    excess = np.mean([each.excess_error if isinstance(each, VBPosterior) else 0 for each in posteriors])
    if not excess > _MOST_EXCESS:
        return []
    adaptive = all(isinstance(prior, Adaptive) for prior in priors)
    other = "" if adaptive else "; prior 'adaptive' suits many small effects"
    return [
        f"VB's means should predict with about {excess:.0%} more squared error than the exact posterior's. "
        "It keeps a few effects and drops the rest, where the data allow many small or interchangeable ones. "
        f"Method 'auto' gives the posterior's means{other}."
    ]


def divergences(posteriors: Sequence[Posterior]) -> list[str]:
    """Whether chains that converged had divergent trajectories all the same."""
    count = sum(
        int(each.diverging.sum())
        for each in posteriors
        if isinstance(each, SampledPosterior) and each.converged
    )
    text = (
        f"{count:,} of NUTS's trajectories diverged, so it may miss part of a tail. Method 'gibbs' does not."
    )
    return [text] if count else []


def wild_responses(problem: Problem, posteriors: Sequence[Posterior]) -> list[str]:
    """Whether some residuals are larger than Gaussian noise would make any in 1,000 such studies."""
    found, total = [], sum(each.rows for each in problem.regressions)
    for index, (regression, posterior) in enumerate(zip(problem.regressions, posteriors, strict=True)):
        data, beta = problem.data(index), np.zeros(len(regression.column))
        beta[regression.fitted] = regression.to_user(posterior.mean)
        residual = data.y - data.X @ beta
        if data.covariates.size:
            projection = Projection(data.covariates, problem.intercept, data.weights)
            residual -= projection.columns @ (projection.solver() @ residual)
        size = np.abs(residual - np.sort(residual)[len(residual) // 2]) * (
            1 if data.weights is None else data.weights**0.5
        )
        sd = np.sort(size)[int(0.8 * (len(size) - 1))] / special.ndtri(0.9)
        wild = size > sd * max(-special.stdtrit(regression.rows / 2, 5e-4 / total), _FEWEST_SDS)
        if sd > 0 and wild.any() and len(np.unique(data.y)) > 2:
            of = f" in {regression.name}" * (len(problem) > 1)
            found += [
                (size[row] / sd, f"{data.sample_names[row]}{of} ({data.y[row]:.4g})")
                for row in np.flatnonzero(wild)
            ]
    if not found:
        return []
    found.sort(reverse=True)
    return [
        f"{len(found):,} response(s) lie far from the fit, by up to "
        f"{found[0][0]:,.0f} times the spread of the "
        f"others: {listing((name for _, name in found), 5)}. Under Gaussian noise "
        "they can decide the answer. "
        "Correct any errors, or give likelihood='student-t' (--likelihood student-t)."
    ]


def noise_from_prior(problem: Problem, posteriors: Sequence[Posterior]) -> list[str]:
    """Whether σ owes more than a little to its prior, as the paper's model allows in a small unit."""
    if problem.intercept or problem.standardize:
        return []
    names = [
        regression.name
        for regression, each in zip(problem.regressions, posteriors, strict=True)
        if _MOST_PRIOR_SHARE * regression.rows * each.noise_sd**2 < 2 * NOISE_RATE
    ]
    text = (
        f"The noise in {listing(names, 5)} is so small in its unit that σ comes largely from its prior, "
        "which hides signals. With intercept and standardize both off that prior is the paper's: turn either "
        "on, or multiply the response by a constant."
    )
    return [text] if names else []
