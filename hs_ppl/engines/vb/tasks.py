"""VB's work on one block, as tasks for a runner."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hs_ppl.engines.vb import ascent, observations
from hs_ppl.engines.vb.ascent import Optima
from hs_ppl.engines.vb.bound import Hierarchy, constant
from hs_ppl.likelihoods import Linearisable
from hs_ppl.likelihoods.linearised import PINNING_ROWS
from hs_ppl.posterior import VBPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_SHAPE, Scales
from hs_ppl.priors.table import Table, lookup, stack
from hs_ppl.runtime.blocks import Block
from hs_ppl.scales.search import Evidence


class Tables(NamedTuple):
    """The groups' priors as arrays; see `Hierarchy`."""

    table: Table
    slab_precision: np.ndarray
    neutral: np.ndarray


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
    """What to solve for, and how far. ``held`` is every regression's log E[τ⁻²], if VB is not to move it.

    ``likelihood`` is None for Gaussian noise.
    """

    tables: Tables
    scales: Scales
    tolerance: float
    max_sweeps: int
    held: np.ndarray | None = None
    likelihood: Linearisable | None = None


@lru_cache(maxsize=16)
def tabulate(priors: tuple[Prior, ...]) -> Tables:
    """Put the groups' priors into arrays."""
    table = stack(priors)
    codes = np.arange(len(priors))
    grid = np.linspace(table.lowest, table.highest, 1024)
    log_z, _, penalty = lookup(table, codes, grid)
    # With no data 2 l z = 1. A density with several peaks has several such l, and the bound chooses.
    distance = np.where(penalty > penalty.max(axis=0) - 0.02, np.abs(grid + log_z + np.log(2)), np.inf)
    neutral = grid[distance.argmin(axis=0), codes]
    return Tables(table, np.array([prior.slab_scale**-2.0 for prior in priors]), neutral)


def hierarchy(tables: Tables, scales: Scales, held: bool = False) -> Hierarchy:
    """The prior at these hyperparameters."""
    return Hierarchy(*tables, -2 * np.log(scales.tau), np.array(scales.shape, float), held)


def start(block: Block, previous: Optima | None, request: Request, tau: np.ndarray) -> tuple[Optima, Report]:
    """Solve from prior variances as if the groups' τ were ``tau``; keep an earlier optimum that is better."""
    log_l = request.tables.neutral + 2 * np.log(tau / request.scales.tau)
    held = request.held
    log_precision = -2 * np.log(request.scales.tau) if held is None else held[list(block.members)]
    found, trace = _solve(block, log_l[block.group], log_precision, request)
    if previous is not None:
        better = found.bound > previous.bound + request.tolerance
        merged = Optima(*(np.where(better, new.T, old.T).T for new, old in zip(found, previous, strict=True)))
        found = merged._replace(sweeps=found.sweeps + previous.sweeps)
    return found, _report(found, trace)


def advance(block: Block, previous: Optima, request: Request, moved: np.ndarray) -> tuple[Optima, Report]:
    """Solve from earlier optima, with every regression's log E[τ⁻²] moved to its row of ``moved``."""
    log_precision, slots = moved[list(block.members)], np.arange(len(block.group))[:, None]
    shift = (log_precision - previous.groups[:, 0])[slots, block.group]
    found, trace = _solve(
        block, previous.columns[:, 0] + previous.columns[:, 1] * shift, log_precision, request, previous.terms
    )
    return found._replace(sweeps=found.sweeps + previous.sweeps), _report(found, trace)


def finish(
    block: Block, found: Optima, scales: Scales, likelihood: Linearisable | None = None
) -> tuple[None, list[VBPosterior]]:
    """The posterior of each regression."""
    log_l, _, variance, mean, retained = found.columns.swapaxes(0, 1)
    factors = Factors(
        mean=mean * np.sqrt(variance),
        sd=np.sqrt(retained * variance / found.noise_precision[:, None]),
        variance=variance,
        log_l=log_l,
        tau_precision=np.exp(found.groups[:, 0]),
        noise_precision=found.noise_precision,
        bound=found.bound,
        done=found.done,
        sweeps=found.sweeps,
    )
    finished = posteriors(block, scales, factors)
    for slot, each in enumerate(finished if likelihood else ()):
        each = replace(each, terms=found.terms[slot, :, : len(block.frame(slot).y)].copy())
        pinned = likelihood and likelihood.binary
        finished[slot] = replace(each, noise_sd=1.0, noise_shape=PINNING_ROWS / 2) if pinned else each
    return None, finished


def posteriors(block: Block, scales: Scales, factors: Factors) -> list[VBPosterior]:
    """Cut a block's padded factors into one posterior for each regression."""
    rows, counts = block.rows, group_counts(block.group, len(scales.tau))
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


def _solve(
    block: Block,
    log_l: np.ndarray,
    log_precision: np.ndarray,
    request: Request,
    terms: np.ndarray | None = None,
) -> tuple[Optima, np.ndarray]:
    prior = hierarchy(request.tables, request.scales, request.held is not None)
    first, goal = (log_l, log_precision), (request.tolerance, request.max_sweeps)
    if request.likelihood:
        found = observations.run(block, block.group, request.likelihood, prior, first, terms, goal)
        trace = found.bound.sum(keepdims=True)
    else:
        found, trace = ascent.run(block.designs, block.group, prior, first, *goal)
    block.require_finite(found.bound)
    return found, trace


def _report(found: Optima, trace: np.ndarray) -> Report:
    return Report(Evidence(*found.groups.swapaxes(0, 1)), float(found.bound.sum()), trace)
