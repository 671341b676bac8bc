"""Refitting by VB with some coefficients held at zero and the hyperparameters fixed."""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.vb import ascent, observations, tasks
from hs_ppl.engines.vb.bound import constant
from hs_ppl.numerics.design import Designs, pick
from hs_ppl.numerics.lanes import padded
from hs_ppl.posterior import Posterior
from hs_ppl.priors import Prior, RegularizedHorseshoe
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales
from hs_ppl.result import Result
from hs_ppl.runtime.blocks import Block


class Candidate(NamedTuple):
    """One regression: its columns' scores, where its refits start, and its latest model's size and bound."""

    score: np.ndarray
    log_l: np.ndarray
    log_precision: np.ndarray
    size: int = -1
    bound: float = 0.0

    @classmethod
    def of(cls, posterior: Posterior, codes: np.ndarray, score: np.ndarray) -> "Candidate":
        """Start from VB's closed-form update of q(λ), given the moments of any engine's posterior."""
        log_precision = -2 * np.log(posterior.tau)
        square = (posterior.mean**2 + posterior.sd**2) / posterior.noise_sd**2
        return cls(score, np.log(np.maximum(square, 1e-300) / 2) + log_precision[codes], log_precision)


def fixed_scales(result: Result) -> Scales:
    """The fit's hyperparameters; a τ with a half-Cauchy prior, which VB lacks, is pinned at its estimate."""
    if not result.scales.half_cauchy:
        return result.scales
    return Scales.pinned(np.exp(np.mean([np.log(each.tau) for each in result.posteriors], axis=0)))


def closed_form_priors(result: Result) -> dict[str, Prior]:
    """Each group's prior, with a slab whose scale is sampled replaced by one whose scale is fixed."""
    priors = (RegularizedHorseshoe(prior.slab_scale) if prior.slab_df else prior for prior in result.priors)
    return dict(zip(result.problem.groups, priors, strict=True))


def refit(
    block: Block, candidates: list[Candidate], request: tasks.Request, cutoff: float
) -> tuple[list[Candidate], float]:
    """A runner's task: the summed bound of the models that keep the scores above ``cutoff``."""
    keep = block.pack([each.score for each in candidates], -np.inf) > cutoff
    sizes, shape, group = keep.sum(axis=1), request.scales.shape, np.where(keep, block.group, -1)
    changed = sizes != [each.size for each in candidates]
    if request.likelihood:
        start = (
            block.pack([each.log_l for each in candidates]),
            np.array([each.log_precision for each in candidates]),
        )
        prior, goal = (
            tasks.hierarchy(request.tables, request.scales, request.held is not None),
            (request.tolerance, request.max_sweeps),
        )
        bound = observations.run(block, group, request.likelihood, prior, start, None, goal).bound
    else:
        noise_shape = NOISE_SHAPE + block.designs.rows / 2
        bound = noise_shape * (np.log(noise_shape / (NOISE_RATE + block.designs.total / 2)) - 1)
        if len(slots := np.flatnonzero(changed & (sizes > 0))):
            bound[slots] = _maximise(block, candidates, keep, slots, request)
    block.require_finite(bound)
    bound += constant(block.rows, tasks.group_counts(group, len(shape)), shape)
    updated = [
        each._replace(size=int(sizes[slot]), bound=float(bound[slot])) if changed[slot] else each
        for slot, each in enumerate(candidates)
    ]
    return updated, sum(each.bound for each in updated)


def _maximise(
    block: Block, candidates: list[Candidate], keep: np.ndarray, slots: np.ndarray, request: tasks.Request
) -> np.ndarray:
    """The bounds of some regressions on their kept columns, without the constant terms."""
    keep, sizes = keep[slots], keep[slots].sum(axis=1)
    filled = np.arange(padded(sizes.max())) < sizes[:, None]
    group, log_l = np.full(filled.shape, -1, np.int32), np.zeros(filled.shape)
    group[filled] = block.group[slots][keep]
    log_l[filled] = block.pack([each.log_l for each in candidates])[slots][keep]
    designs = [
        pick(block.designs, slot).select(np.flatnonzero(own)) for slot, own in zip(slots, keep, strict=True)
    ]
    prior = tasks.hierarchy(request.tables, request.scales, request.held is not None)
    start = log_l, np.array([candidates[slot].log_precision for slot in slots])
    return ascent.run(Designs.of(designs), group, prior, start, request.tolerance, request.max_sweeps)[
        0
    ].bound
