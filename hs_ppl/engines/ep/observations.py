"""EP for a likelihood that is not conjugate: a Gaussian term for each sample, beside the coefficients' sites.

The two kinds are revised in turn. Equation numbers are those of docs/derivation.md.
"""

import numpy as np

from hs_ppl.engines.ep import iterates, sweep
from hs_ppl.engines.ep.iterates import Iterates
from hs_ppl.engines.ep.sites import SITE_MEAN, SITE_VARIANCE
from hs_ppl.likelihoods.base import Linearisable, Terms
from hs_ppl.likelihoods.linearised import Linearised
from hs_ppl.numerics.design import Designs, is_wide
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE
from hs_ppl.problem.frame import Frame
from hs_ppl.runtime.blocks import Block

_MOST_ROUNDS, _REVISIONS = 60, 3
_FIRST_SHARE, _LEAST_SHARE = 0.8, 0.1
"""The share of each step in the terms that is taken. It falls whenever their disagreement rises."""
_FINEST = 1e-3


def empty(block: Block, likelihood: Linearisable, groups: int) -> Iterates:
    """A start from the model with no predictors."""
    terms, strengths, sigma = block.blank_terms(), [], []
    for slot, own in enumerate(terms):
        frame = block.frame(slot)
        own[:, : len(frame.y)] = start = likelihood.start(frame.y, frame.weights)
        linear = Linearised(frame.X, frame.unshrunk, start, likelihood.unshrunk_sd)
        strengths.append((linear.y @ linear.X) ** 2 / np.maximum((linear.X**2).sum(axis=0), 1e-300))
        sigma.append(1.0 if likelihood.binary else np.sqrt(np.mean(linear.y**2)))
    found = Iterates.empty(block.group, block.pack(strengths), groups)._replace(terms=terms)
    found.log_precision[:, -1] = -2 * np.log(sigma)
    return found


def linearised(block: Block, slot: int, own: Iterates, likelihood: Linearisable) -> Linearised:
    """One regression under its present terms."""
    frame = block.frame(slot)
    terms = Terms(*own.terms[slot, :, : len(frame.y)].copy())
    return Linearised(frame.X, frame.unshrunk, terms, likelihood.unshrunk_sd)


def solve(
    block: Block, own: Iterates, likelihood: Linearisable, prior: sweep.Hierarchy, goal: tuple[float, int]
) -> None:
    """As `iterates.solve`, for every slot."""
    for slot in range(len(own.size)):
        frame, single = block.frame(slot), Iterates(*(field[slot : slot + 1] for field in own))
        with_slab = prior._replace(slab_precision=prior.slab_precision + likelihood.slab_precision(frame))
        places, tolerance = own.order[slot, : own.size[slot]].argsort(), max(goal[0], _FINEST)
        share, error = _FIRST_SHARE, 1.0
        sigma = 1.0 if likelihood.binary else float(np.exp(-own.log_precision[slot, -1] / 2))
        for turn in range(min(_MOST_ROUNDS, goal[1])):
            linear, inner = linearised(block, slot, own, likelihood), max(tolerance, min(error / 2, 0.3))
            own.log_precision[slot, -1] = -2 * np.log(sigma)
            iterates.solve(
                Designs.of([linear.design(sigma)]), single, np.arange(1), with_slab, (inner, goal[1])
            )
            if not np.isfinite(own.error[slot]):
                break
            sites = own.table[slot, SITE_MEAN, places], own.table[slot, SITE_VARIANCE, places]
            before, (terms, new_sigma, error) = (
                error,
                _revise(frame, likelihood, linear.terms, sites, sigma, share),
            )
            last = turn + 1 == min(_MOST_ROUNDS, goal[1])
            if last or (error < tolerance and (own.error[slot] < tolerance or inner == tolerance)):
                break
            own.terms[slot, :, : len(frame.y)], sigma = terms, new_sigma
            share = max(share * 0.7, _LEAST_SHARE) if turn > 1 and error > before else share
        own.error[slot] = max(own.error[slot], error)


def _revise(
    frame: Frame,
    likelihood: Linearisable,
    terms: Terms,
    sites: tuple[np.ndarray, np.ndarray],
    sigma: float,
    share: float,
) -> tuple[Terms, float, float]:
    """Steps in the terms and σ with the coefficients' sites held; and the first disagreement, in sds."""
    errors, X, first = [], frame.X, terms
    if is_wide(*X.shape):  # Only the prior of Xβ matters here, which n columns can carry.
        variances, axes = np.linalg.eigh((X * sites[1]) @ X.T)
        X, sites = axes, (X @ sites[0] @ axes, variances)
    for turn in range(_REVISIONS):
        linear = Linearised(X, frame.unshrunk, terms, likelihood.unshrunk_sd)
        residual, leverage = linear.fit(*sites)
        # Sites of negative precision can leave a sample without a proper cavity. Its term then stays.
        proper, leverage = (leverage > 0) & (leverage < 1), np.clip(leverage, 1e-12, 1 - 1e-12)
        marginal = sigma**2 * leverage / terms.precision
        centre, spread = terms.target - residual / (1 - leverage), marginal / (1 - leverage)  # (G2)
        _, mean, variance = likelihood.tilted(frame.y, frame.weights, centre, spread, sigma)
        precision = np.maximum(
            sigma**2 * (1 / variance - 1 / spread), likelihood.least_precision * frame.weights
        )
        pull = sigma**2 * (mean - centre) / spread
        wanted = Terms(
            np.where(proper, precision, terms.precision),
            np.where(proper, mean + pull / precision, terms.target),
        )
        widening = np.log((1 - leverage) + leverage * precision / terms.precision) / 2
        drift = (mean - terms.target + residual) / np.sqrt(np.maximum(variance, marginal))
        errors.append(np.max(np.maximum(np.abs(drift), np.abs(widening)), initial=0, where=proper))
        terms = terms.towards(wanted, share)
        if not likelihood.binary and turn == 0:
            rows = len(frame.y) - frame.unshrunk.shape[1] + 2 * NOISE_SHAPE
            # w r and the pull meet at the fixed point; until then, a wild y would multiply w r's error.
            wild = np.where(proper, pull, first.precision * residual) @ (frame.y - first.target)
            square = (first.precision * residual @ first.target + wild + 2 * NOISE_RATE) / rows  # (G4)
            rise = float(np.clip(np.log(max(square, 1e-300) / sigma**2), -2, 2))
            errors[0], sigma = max(errors[0], 2 * abs(rise)), sigma * np.exp(rise / 2)
    return terms, sigma, float(errors[0])
