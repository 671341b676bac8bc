"""VB's work on one block, as tasks for a runner."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from hs_ppl.engines.vb import ascent
from hs_ppl.engines.vb.bound import Target, constant
from hs_ppl.posterior import VBPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_SHAPE, Scales
from hs_ppl.priors.table import Table, lookup, stack
from hs_ppl.runtime.blocks import Block
from hs_ppl.scales.search import Evidence


class Tables(NamedTuple):
    """The groups' priors as arrays; see `Target`."""

    table: Table
    slab_precision: np.ndarray
    neutral: np.ndarray


class BlockState(NamedTuple):
    """What is kept of a block between tasks; the fields are those of `Point` and `ascent.State`."""

    position: np.ndarray
    follow: np.ndarray
    bound: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    retained: np.ndarray
    noise_precision: np.ndarray
    done: np.ndarray
    sweeps: np.ndarray


class Factors(NamedTuple):
    """A block's finished mean-field factors, padded; see `VBPosterior`."""

    mean: np.ndarray
    sd: np.ndarray
    variance: np.ndarray
    log_l: np.ndarray
    tau_precision: np.ndarray
    noise_precision: np.ndarray
    bound: np.ndarray
    done: np.ndarray
    sweeps: np.ndarray


class Report(NamedTuple):
    """The few numbers that the driver needs from a block: its summed bound, at the end and sweep by sweep."""

    evidence: Evidence
    bound: float
    trace: np.ndarray


class Request(NamedTuple):
    """What to solve for, and how far. ``held`` is every regression's log E[τ⁻²], if VB is not to move it."""

    tables: Tables
    scales: Scales
    tolerance: float
    max_sweeps: int
    held: np.ndarray | None = None


def tabulate(priors: Sequence[Prior]) -> Tables:
    """Put the groups' priors into arrays."""
    table = stack(priors)
    codes = np.arange(len(priors))
    grid = np.linspace(table.lowest, table.highest, 1024)
    log_z, _, penalty = lookup(table, codes, grid)
    # With no data 2 l z = 1. A density with several peaks has several such l, and the bound chooses.
    distance = np.where(penalty > penalty.max(axis=0) - 0.02, np.abs(grid + log_z + np.log(2)), np.inf)
    neutral = grid[distance.argmin(axis=0), codes]
    return Tables(table, np.array([prior.slab_scale**-2.0 for prior in priors]), neutral)


def target_of(block: Block, tables: Tables, scales: Scales, held: bool = False) -> Target:
    """The block's bound at these hyperparameters."""
    return Target(
        block.designs, block.group, *tables, -2 * np.log(scales.tau), scales.shape, np.asarray(held)
    )


def start(
    block: Block, previous: BlockState | None, request: Request, tau: np.ndarray
) -> tuple[BlockState, Report]:
    """As `solve_from`, keeping an earlier solution where it is better."""
    solution, trace = solve_from(block, request, tau, block.occupied)
    if previous is not None:
        better = solution.bound > previous.bound + request.tolerance
        merged = BlockState(
            *(np.where(better, new.T, old.T).T for new, old in zip(solution, previous, strict=True))
        )
        solution = merged._replace(sweeps=solution.sweeps + previous.sweeps)
    return solution, _report(block, solution, trace)


def advance(
    block: Block, previous: BlockState, request: Request, moved: np.ndarray
) -> tuple[BlockState, Report]:
    """Solve from an earlier solution, with every regression's log E[τ⁻²] moved to its row of ``moved``."""
    width, count = block.group.shape[1], len(block.members)
    position = previous.position.copy()
    shift = moved[list(block.members)] - position[:count, width:]
    position[:count, width:] += shift
    position[:count, :width] += previous.follow[:count] * np.take_along_axis(
        shift, block.group[:count], axis=1
    )
    solution, trace = _solve(block, position, request, block.occupied)
    solution = solution._replace(sweeps=solution.sweeps + previous.sweeps)
    return solution, _report(block, solution, trace)


def finish(block: Block, solution: BlockState, scales: Scales) -> tuple[None, list[VBPosterior]]:
    """The posterior of each regression."""
    log_l, log_precision = np.hsplit(solution.position, [block.group.shape[1]])
    factors = Factors(
        mean=solution.mean * np.sqrt(solution.variance),
        sd=np.sqrt(solution.retained * solution.variance / solution.noise_precision.clip(1e-300)[:, None]),
        variance=solution.variance,
        log_l=log_l,
        tau_precision=np.exp(log_precision),
        noise_precision=solution.noise_precision,
        bound=solution.bound,
        done=solution.done,
        sweeps=solution.sweeps,
    )
    return None, posteriors(block, scales, factors)


def posteriors(block: Block, scales: Scales, factors: Factors) -> list[VBPosterior]:
    """Cut a block's padded factors into one posterior for each regression."""
    rows, counts = np.asarray(block.designs.rows), group_counts(block.group, len(scales.tau))
    elbo = factors.bound + constant(rows, counts, scales.shape)
    return [
        VBPosterior(
            method="vb",
            converged=bool(factors.done[slot]),
            reason="" if factors.done[slot] else "the bound was still rising; raise max_sweeps",
            sweeps=int(factors.sweeps[slot]),
            mean=block.unpack(factors.mean, slot),
            sd=block.unpack(factors.sd, slot),
            noise_sd=float(factors.noise_precision[slot] ** -0.5),
            tau=factors.tau_precision[slot] ** -0.5,
            prior_variance=block.unpack(factors.variance, slot),
            log_l=block.unpack(factors.log_l, slot),
            tau_shape=scales.shape + counts[slot] / 2,
            noise_shape=float(NOISE_SHAPE + (rows[slot] + counts[slot].sum()) / 2),
            elbo=float(elbo[slot]),
        )
        for slot in range(len(block.members))
    ]


def group_counts(group: np.ndarray, groups: int) -> np.ndarray:
    """The size of each group in each slot of a block."""
    return (group[:, :, None] == np.arange(groups)).sum(axis=1)


def solve_from(
    block: Block, request: Request, tau: np.ndarray, wanted: np.ndarray
) -> tuple[BlockState, np.ndarray]:
    """Solve the wanted regressions from prior variances as if the groups' τ were ``tau``; also the trace."""
    log_l = request.tables.neutral + 2 * np.log(tau / request.scales.tau)
    log_precision = np.tile(-2 * np.log(request.scales.tau), (len(block.group), 1))
    if request.held is not None:
        log_precision[: len(block.members)] = request.held[list(block.members)]
    return _solve(block, np.hstack([log_l[block.group], log_precision]), request, wanted)


def _solve(
    block: Block, position: np.ndarray, request: Request, wanted: np.ndarray
) -> tuple[BlockState, np.ndarray]:
    target = target_of(block, request.tables, request.scales, request.held is not None)
    state, trace = jax.device_get(ascent.run(target, position, wanted, request.tolerance, request.max_sweeps))
    point = state.point
    block.require_finite(np.where(wanted, point.bound, 0))
    solution = BlockState(
        point.position,
        point.follow,
        point.bound,
        point.score,
        point.curvature,
        point.variance,
        point.moments.mean,
        point.moments.retained,
        point.noise_precision,
        state.done,
        state.sweeps,
    )
    return solution, trace[: state.sweeps.max()]


def _report(block: Block, solution: BlockState, trace: np.ndarray) -> Report:
    count, width = len(block.members), block.group.shape[1]
    evidence = Evidence(solution.position[:count, width:], solution.score[:count], solution.curvature[:count])
    return Report(evidence, float(solution.bound[:count].sum()), trace)
