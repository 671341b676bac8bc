"""Refitting by VB with some coefficients held at zero and the hyperparameters fixed."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from hs_ppl.engines.vb import ascent, tasks
from hs_ppl.engines.vb.bound import constant
from hs_ppl.numerics.gaussian import Gram
from hs_ppl.posterior import Posterior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales
from hs_ppl.result import Result
from hs_ppl.runtime.blocks import Block

_NARROW_FROM = 512
"""Narrower blocks are only masked, which needs no code beyond what their fit compiled."""
_WIDTHS, _SLOTS = (32, 128), 32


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


def refit(
    block: Block, candidates: list[Candidate], request: tasks.Request, cutoff: float
) -> tuple[list[Candidate], float]:
    """A runner's task: the summed bound of the models that keep the scores above ``cutoff``."""
    keep = block.pack([each.score for each in candidates], -np.inf) > cutoff
    sizes, count = keep.sum(axis=1), len(candidates)
    changed = np.zeros(len(keep), bool)
    changed[:count] = sizes[:count] != [each.size for each in candidates]
    masked = replace(block, group=np.where(keep, block.group, -1).astype(block.group.dtype))

    rows, shape = np.asarray(block.designs.rows), request.scales.shape
    noise_shape = NOISE_SHAPE + rows / 2
    bound = noise_shape * (np.log(noise_shape / (NOISE_RATE + np.asarray(block.designs.total) / 2)) - 1)
    if (wanted := changed & (sizes > 0)).any():
        log_precision = np.zeros((len(keep), len(shape)))
        log_precision[:count] = [each.log_precision for each in candidates]
        log_l = block.pack([each.log_l for each in candidates])
        bound = np.where(wanted, _maximise(masked, log_l, log_precision, wanted, request), bound)
    bound += constant(rows, tasks.group_counts(masked.group, len(shape)), shape)
    updated = [
        each._replace(size=int(sizes[slot]), bound=float(bound[slot])) if changed[slot] else each
        for slot, each in enumerate(candidates)
    ]
    return updated, sum(each.bound for each in updated)


def _maximise(
    block: Block, log_l: np.ndarray, log_precision: np.ndarray, wanted: np.ndarray, request: tasks.Request
) -> np.ndarray:
    """The wanted regressions' bounds, without their constant terms."""
    slots, largest = len(wanted), (block.group[wanted] >= 0).sum(axis=1).max()
    if block.group.shape[1] >= _NARROW_FROM and largest <= _WIDTHS[-1]:
        block, log_l = _narrow(block, log_l, wanted, next(width for width in _WIDTHS if width >= largest))
        spare = len(log_l) - slots
        log_precision, wanted = np.pad(log_precision, ((0, spare), (0, 0))), np.pad(wanted, (0, spare))
    target = tasks.target_of(block, request.tables, request.scales, request.held is not None)
    position = np.hstack([log_l, log_precision])
    state, _ = ascent.run(target, position, wanted, request.tolerance, request.max_sweeps)
    bound = np.where(wanted, np.asarray(state.point.bound), 0)
    block.require_finite(bound)
    return bound[:slots]


def _narrow(block: Block, log_l: np.ndarray, wanted: np.ndarray, width: int) -> tuple[Block, np.ndarray]:
    """The wanted regressions' remaining columns alone, in the s × s form."""
    designs, slots = jax.tree.map(np.asarray, block.designs), max(_SLOTS, len(wanted))
    store, (target, start) = np.zeros((slots, width, width)), np.zeros((2, slots, width))
    group, (total, rows) = np.full((slots, width), -1, np.int32), np.ones((2, slots))
    for slot in np.flatnonzero(wanted):
        columns, first = np.flatnonzero(block.group[slot] >= 0), designs.first[slot]
        own = slice(len(columns))
        if isinstance(designs, Gram):
            store[slot, own, own] = designs.store[first][np.ix_(columns, columns)]
            target[slot, own] = designs.target[slot, columns]
        else:
            tile, place = np.divmod(columns, designs.store.shape[2])
            transposed = designs.store[first + tile, :, place]
            store[slot, own, own] = transposed @ transposed.T
            target[slot, own] = transposed @ designs.target[slot]
        group[slot, own], start[slot, own] = block.group[slot, columns], log_l[slot, columns]
        total[slot], rows[slot] = designs.total[slot], designs.rows[slot]
    narrow = Gram(*jax.device_put((store, np.arange(slots), target, total, rows)))
    return replace(block, designs=narrow, group=group), start
