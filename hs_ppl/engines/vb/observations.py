"""VB for a likelihood that is not conjugate: the Gaussian ascent, between steps in each sample's term."""

import numpy as np

from hs_ppl.engines.vb import ascent
from hs_ppl.engines.vb.ascent import Optima
from hs_ppl.engines.vb.bound import Hierarchy, constant
from hs_ppl.likelihoods.base import VAGUE, Linearisable, Terms
from hs_ppl.likelihoods.linearised import PINNING_ROWS, Linearised
from hs_ppl.numerics.design import Designs
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE
from hs_ppl.runtime.blocks import Block

_MOST_ROUNDS, _REVISIONS = 200, 3
_FINEST = 1e-6
"""In nats. Pinning σ costs the bound its later digits."""
_LEAST_SHARE = 0.05


def run(
    block: Block,
    group: np.ndarray,
    likelihood: Linearisable,
    prior: Hierarchy,
    start: tuple[np.ndarray, np.ndarray],
    terms: np.ndarray | None,
    goal: tuple[float, int],
) -> Optima:
    """As `ascent.run`, from earlier ``terms`` if there are any. Columns of ``group`` −1 are left out."""
    log_l, log_precision = (
        np.broadcast_to(start[0], group.shape),
        np.broadcast_to(start[1], (len(group), len(prior.shape))),
    )
    terms, parts = block.blank_terms() if terms is None else terms.copy(), []
    for slot, own in enumerate(terms):
        used = np.flatnonzero(group[slot] >= 0)
        found = _climb(
            block, slot, used, likelihood, prior, (log_l[slot, used], log_precision[slot]), own, goal
        )
        columns = np.zeros((*found.columns.shape[:2], group.shape[1]))
        columns[..., used] = found.columns[..., : len(used)]
        parts.append(found._replace(columns=columns))
    return Optima(*map(np.concatenate, zip(*parts, strict=True)))._replace(terms=terms)


def _climb(
    block: Block,
    slot: int,
    used: np.ndarray,
    likelihood: Linearisable,
    prior: Hierarchy,
    start: tuple[np.ndarray, np.ndarray],
    stored: np.ndarray,
    goal: tuple[float, int],
) -> Optima:
    """One regression's optimum, with its terms left in ``stored``. A step that lowers the bound is halved."""
    frame, tolerance = block.frame(slot), max(goal[0], _FINEST)
    X, stored = frame.X[:, used] if len(used) else np.zeros((len(frame.y), 1)), stored[:, : len(frame.y)]
    prior = prior._replace(slab_precision=prior.slab_precision + likelihood.slab_precision(frame))
    group, log_l = np.full((1, block.group.shape[1]), -1, np.int32), np.zeros(block.group.shape[1])
    group[0, : len(used)], log_l[: len(used)] = block.group[slot, used], start[0]
    counts = np.bincount(group[group >= 0], minlength=len(prior.shape))
    offset = _offset(
        likelihood, block.part.regressions[slot].rows, frame.unshrunk.shape[1], counts, prior.shape
    )
    terms = Terms(*stored.copy()) if stored.any() else likelihood.start(frame.y, frame.weights)
    position, best, wanted, share, sweeps, done = (log_l, start[1]), None, terms, 1.0, 0, False
    for _ in range(min(_MOST_ROUNDS, goal[1])):
        linear = Linearised(X, frame.unshrunk, terms, likelihood.unshrunk_sd)
        designs = Designs.of([linear.design(1.0 if likelihood.binary else None)])
        found = ascent.run(designs, group, prior, position, tolerance, goal[1])[0]
        variance, sigma = found.columns[0, 2, : X.shape[1]], found.noise_precision[0] ** -0.5
        gap, proposed = _step(frame.y, frame.weights, likelihood, linear, variance, sigma)
        found.bound[0] += gap + linear.log_volume + offset
        gain, sweeps = found.bound[0] - (best.bound[0] if best else -np.inf), sweeps + found.sweeps[0]
        if best is None or gain >= 0:
            best, stored[:], position = found, terms, (found.columns[:, 0], found.groups[:, 0])
            for _ in range(_REVISIONS - 1 if share == 1 else 0):
                linear = Linearised(
                    X, frame.unshrunk, linear.terms.towards(proposed, 0.7), likelihood.unshrunk_sd
                )
                proposed = _step(frame.y, frame.weights, likelihood, linear, variance, sigma)[1]
            wanted = proposed
        else:
            share /= 2
        if done := abs(gain) < tolerance * share / 2 or share < _LEAST_SHARE:
            break
        terms = Terms(*stored).towards(wanted, share)
    assert best is not None
    return best._replace(done=best.done & done, sweeps=np.array([sweeps]))


def _step(
    y: np.ndarray,
    weights: np.ndarray,
    likelihood: Linearisable,
    linear: Linearised,
    variance: np.ndarray,
    sigma: float,
) -> tuple[float, Terms]:
    residual, leverage = linear.fit(np.zeros(len(variance)), variance)
    spread = sigma**2 * np.maximum(leverage, 0) / linear.terms.precision
    return likelihood.bound(y, weights, linear.terms, linear.terms.target - residual, spread, sigma)


def _offset(
    likelihood: Linearisable, rows: int, unshrunk: int, counts: np.ndarray, shape: np.ndarray
) -> float:
    """The constants that make the bound, once `constant` is added as for Gaussian noise, the model's own."""
    if not likelihood.binary:
        return -unshrunk * np.log(VAGUE * np.sqrt(2 * np.pi))
    noise_shape = NOISE_SHAPE + PINNING_ROWS / 2
    pinning = noise_shape * (np.log(noise_shape / (NOISE_RATE + PINNING_ROWS / 2)) - 1)
    groups = constant(np.array(PINNING_ROWS), counts, shape) - constant(
        np.array(PINNING_ROWS), 0 * counts, shape
    )
    return float(
        groups - pinning - constant(np.array(rows), counts, shape) - unshrunk * np.log(likelihood.unshrunk_sd)
    )
