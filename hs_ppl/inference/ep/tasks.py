"""EP's work on one block, as tasks for a runner."""

from typing import NamedTuple

import jax
import numpy as np

from hs_ppl.inference.blocks import Block
from hs_ppl.inference.empirical_bayes import Evidence
from hs_ppl.inference.ep import checks, iteration
from hs_ppl.inference.ep.iteration import Info, Target, split
from hs_ppl.inference.ep.tilting import Nodes, tilt
from hs_ppl.inference.posteriors import EPPosterior
from hs_ppl.inference.vb import tasks as vb_tasks
from hs_ppl.priors.scales import NOISE_SHAPE, Scales

_LOST = 0.3
"""A disagreement above this, in sds, makes EP's own sites useless even as a rough answer."""
_STRIKES = 2
_RESTART_SWEEPS = 25


class Request(NamedTuple):
    """What to solve for, and how far. In the ``last`` round EP tries again where it had been given up."""

    nodes: Nodes
    tables: vb_tasks.Tables
    scales: Scales
    tolerance: float
    max_sweeps: int
    last: bool = False


class Solution(NamedTuple):
    """What is kept of a block between tasks.

    Attributes
    ----------
    info
        EP's best sweep or, where EP is lost, one sweep from VB's solution.
    error
        The disagreement of EP's best sweep.
    strikes
        Rounds in a row in which EP was lost.
    """

    info: Info
    error: np.ndarray
    strikes: np.ndarray
    sweeps: np.ndarray


def start(block: Block, _: None, request: Request, norm: np.ndarray) -> tuple[Solution, Evidence]:
    """Solve from the sites that each coefficient would have alone, with nothing in the data to favour it."""
    log_precision, zeros = -2 * np.log(request.scales.tau), np.zeros(len(block.group), int)
    alone = tilt(norm**2, 0 * norm, np.ones(()), *request.nodes.at(log_precision))
    position = _position(-np.log(alone.shrinkage)[block.group], np.tile(log_precision, (len(zeros), 1)))
    return _solve(block, position, request, zeros, zeros, fresh=True)


def advance(
    block: Block, previous: Solution, request: Request, moved: np.ndarray
) -> tuple[Solution, Evidence]:
    """Solve from an earlier solution, with every regression's log τ⁻² moved to its row of ``moved``."""
    count, position = len(block.members), previous.info.position.copy()
    log_site, _, log_precision, _ = split(position[:count], block.group.shape[1])
    shift = moved[list(block.members)] - log_precision
    log_precision += shift
    # A null's site variance is about proportional to τ, and a signal's does not depend on it.
    left = 1 / (1 + previous.info.precision[:count] * np.exp(log_site))
    log_site -= left * np.take_along_axis(shift, block.group[:count], axis=1) / 2
    return _solve(block, position, request, previous.strikes, previous.sweeps, fresh=False)


def finish(
    block: Block, solution: Solution, request: Request, norm: np.ndarray
) -> tuple[None, list[EPPosterior]]:
    """The posterior of each regression, with the verdict of the checks."""
    info, scales, rows = solution.info, request.scales, np.asarray(block.designs.rows)
    log_site, _, log_precision, log_noise = split(info.position, block.group.shape[1])
    settled = block.occupied & (solution.error < max(request.tolerance, checks.CLOSE_ENOUGH))
    target = _target(block, request)
    pair_shift = np.asarray(checks.pair_shifts(target, info, settled))
    diffuse = _position(np.maximum(2 * np.log(4 / norm)[block.group], log_site), log_precision)
    other, sweeps = jax.device_get(
        iteration.run(target, diffuse, settled * _RESTART_SWEEPS, checks.CLOSE_ENOUGH, True)
    )
    restart_shift = np.abs(other.mean - info.mean) * np.sqrt(np.exp(log_noise)[:, None] / info.variance)
    posteriors = []
    for slot in range(len(block.members)):
        node_variance, node_weight, _ = request.nodes.at(log_precision[slot])
        pull = scales.shape * np.exp(log_precision[slot]) * scales.tau**2
        posterior = EPPosterior(
            method="ep",
            converged=bool(settled[slot]),
            sweeps=int(solution.sweeps[slot] + sweeps[slot]),
            mean=block.unpack(info.mean, slot),
            sd=np.sqrt(block.unpack(info.variance, slot) * np.exp(-log_noise[slot])),
            noise_sd=float(np.exp(-log_noise[slot] / 2)),
            tau=np.exp(-log_precision[slot] / 2),
            prior_variance=np.exp(block.unpack(log_site, slot)),
            tau_shape=np.maximum(pull, scales.shape) + np.maximum(info.curvature[slot], 0),
            noise_shape=float(NOISE_SHAPE + max(rows[slot] - info.explained[slot], 1) / 2),
            cavity_precision=block.unpack(info.precision, slot),
            cavity_shift=block.unpack(info.shift, slot),
            group=block.unpack(block.group, slot),
            node_variance=node_variance,
            node_weight=node_weight,
        )
        posteriors.append(checks.judge(posterior, block.unpack(restart_shift, slot).max(), pair_shift[slot]))
    return None, posteriors


def _solve(
    block: Block, position: np.ndarray, request: Request, strikes: np.ndarray, sweeps: np.ndarray, fresh: bool
) -> tuple[Solution, Evidence]:
    target, width = _target(block, request), block.group.shape[1]
    most = block.occupied * (request.last | (strikes < _STRIKES)) * request.max_sweeps
    info, count = jax.device_get(iteration.run(target, position, most, request.tolerance, fresh))
    error, lost = info.error, block.occupied & (info.error > _LOST)
    if lost.any():
        # EP oscillates when several predictors could carry one signal, and then counts that signal many
        # times. VB counts it once, so one sweep from VB's solution stands in, also as evidence about τ.
        found = vb_tasks.solve_from(
            block, vb_tasks.Request(request.tables, request.scales, 0.01, 50), request.scales.tau, lost
        )[0]
        sites = _position(np.log(np.where(found.variance > 0, found.variance, 1)), found.position[:, width:])
        stand_in, _ = jax.device_get(iteration.run(target, sites, lost * 1, request.tolerance, True))
        info = Info(*(np.where(lost, new.T, old.T).T for new, old in zip(stand_in, info, strict=True)))
        count = count + found.sweeps + lost
    block.require_finite(info.mean)
    evidence = split(info.position, width)[2], info.score, info.curvature
    solution = Solution(info, error, np.where(lost, strikes + 1, 0), sweeps + count)
    return solution, Evidence(*(field[: len(block.members)] for field in evidence))


def _target(block: Block, request: Request) -> Target:
    return Target(
        block.designs, block.group, request.nodes, -2 * np.log(request.scales.tau), request.scales.shape
    )


def _position(log_site: np.ndarray, log_precision: np.ndarray) -> np.ndarray:
    """Sites centred on zero; σ is set by the first sweep."""
    return np.hstack([log_site, np.zeros_like(log_site), log_precision, np.zeros((len(log_site), 1))])
