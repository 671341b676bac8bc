"""The algorithm of arXiv:1901.10217, section 4.2, with its start, its order and its stopping rule.

It is here to reproduce the paper. It stops far from the optimum, at a place that depends on its start.
The one correction is the shape of q(τ⁻²), a + s_g / 2.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from hs_ppl.engines.vb import tasks
from hs_ppl.engines.vb.bound import Target, constant
from hs_ppl.numerics.gaussian import AnyArray, block_moments
from hs_ppl.posterior import Hyperparameters, Outcome, VBPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales
from hs_ppl.priors.table import lookup
from hs_ppl.runtime.blocks import Block
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales.limits import Census
from hs_ppl.settings import Settings

_START = 1e-3
"""The first a, b, b* and d*."""
_POOLED_START = 0.05
"""pInc2's first τ²."""
_TOLERANCE = 1e-3


class State(NamedTuple):
    """The mean-field factors of a block's regressions, and what the last sweep found.

    Attributes
    ----------
    local_precision, tau_precision, noise_precision
        E[λ⁻²], E[τ⁻²] and E[σ⁻²].
    energy
        For each group, E[σ⁻²] Σ_t E[β_t²] E[λ_t⁻²].
    bound
        From its definition, so valid after every sweep; without the terms in `constant`.
    """

    local_precision: AnyArray
    tau_precision: AnyArray
    noise_precision: AnyArray
    log_l: AnyArray
    variance: AnyArray
    mean: AnyArray
    sd: AnyArray
    energy: AnyArray
    bound: AnyArray


def init(target: Target) -> State:
    """The paper's start. It gives none for q(λ), which starts at E[λ⁻²] = 1."""
    ones = np.ones(target.group.shape)
    counts = tasks.group_counts(np.asarray(target.group), len(target.shape))
    noise_precision = (NOISE_SHAPE + (np.asarray(target.designs.rows) + counts.sum(axis=1)) / 2) / _START
    tau_precision = (_START + counts / 2) / _START
    return State(ones, tau_precision, noise_precision, ones, ones, ones, ones, tau_precision, noise_precision)


@jax.jit
def step(target: Target, state: State, wanted: Array) -> State:
    """Update q(β), q(τ), q(σ) and q(λ), in that order, by (V1) to (V4) of docs/derivation.md."""
    live, group = target.live, jnp.maximum(target.group, 0)
    free, slab = jnp.isfinite(target.shape), target.slab_precision[group]
    shape, centre = jnp.where(free, target.shape, 0), jnp.exp(target.log_typical_precision)
    counts = target.add_up(jnp.ones(live.shape))

    def precision(local: Array, tau: Array) -> Array:
        return local * target.spread(jnp.where(free, tau, centre)) + slab

    variance = jnp.where(live, 1 / precision(state.local_precision, state.tau_precision), 0)
    moments = block_moments(target.designs, variance, wanted)
    mean = moments.mean * jnp.sqrt(variance)
    spread = moments.retained * variance / state.noise_precision[:, None]
    square = mean**2 + spread
    misfit = (
        moments.residual
        - (moments.mean**2).sum(axis=1)
        + moments.explained.sum(axis=1) / state.noise_precision
    )
    log_volume = (
        jnp.where(live, jnp.log(variance / state.noise_precision[:, None]) + 1, 0).sum(axis=1)
        - moments.log_det
    )

    energy = state.noise_precision[:, None] * target.add_up(square * state.local_precision)
    tau = jnp.where(free, (shape + counts / 2) / (shape / centre + energy / 2), centre)

    def noise_rate(local: Array) -> Array:
        return NOISE_RATE + (misfit + (square * precision(local, tau)).sum(axis=1)) / 2

    noise_shape = NOISE_SHAPE + (target.designs.rows + counts.sum(axis=1)) / 2
    noise = noise_shape / noise_rate(state.local_precision)

    log_l = jnp.log(noise[:, None] * target.spread(tau) * square / 2)
    log_l = jnp.clip(log_l, target.table.lowest[group], target.table.highest[group])
    log_z, _, penalty = lookup(target.table, group, log_l)
    local = jnp.exp(log_z)
    bound = (
        log_volume / 2
        + noise_shape * jnp.log(noise)
        - noise * noise_rate(local)
        + jnp.where(live, penalty + log_z / 2, 0).sum(axis=1)
        + (counts / 2 * jnp.log(tau) + shape * (jnp.log(tau / centre) - tau / centre + 1)).sum(axis=1)
    )
    energy = noise[:, None] * target.add_up(square * local)
    return State(local, tau, noise, log_l, variance, mean, jnp.sqrt(spread), energy, bound)


def fit(
    runner: Runner, priors: tuple[Prior, ...], sizes: Census, scales: Scales | None, settings: Settings
) -> Outcome:
    """Alternate sweeps with the paper's M-step, or sweep at the given scales, until no bound moves."""
    tables, ones = tasks.tabulate(priors), np.ones(len(priors))
    start = (
        Scales(ones, _START * ones) if settings.scale == "gamma" else Scales.pinned(ones * _POOLED_START**0.5)
    )
    following = scales or start
    states, previous, trace = None, np.full(len(sizes.rows), -np.inf), []
    for _ in range(settings.max_sweeps):
        current = following
        states, reports = runner.map(_sweep, states, tables, current, label="VB")
        bound, tau_precision, energy = (
            np.concatenate(field)[runner.order] for field in zip(*reports, strict=True)
        )
        bound += constant(sizes.rows, sizes.counts, current.shape)
        trace.append(bound.sum())
        done, previous = np.abs(bound - previous) < (settings.tolerance or _TOLERANCE), bound
        if done.all():
            break
        following = scales or _m_step(current, sizes.counts, tau_precision, energy)
    _, posteriors = runner.map(_finish, states, current, done, len(trace), label="VB")
    shared = Hyperparameters(priors, current, bool(done.all()) or scales is not None)
    return Outcome(runner.gather(posteriors), shared, np.array(trace))


def _m_step(scales: Scales, counts: np.ndarray, tau_precision: np.ndarray, energy: np.ndarray) -> Scales:
    if not scales.random.any():
        total = counts.sum(axis=0)
        return Scales.pinned(
            np.where(total > 0, np.sqrt(energy.sum(axis=0) / np.maximum(total, 1)), scales.tau)
        )
    # A regression without the group has q(τ⁻²) equal to its prior, and says nothing.
    present = (counts > 0) | ~counts.any(axis=0)
    shape = scales.shape + counts / 2
    mean = tau_precision.mean(axis=0, where=present)
    mean_log = (np.log(tau_precision) + special.digamma(shape) - np.log(shape)).mean(axis=0, where=present)
    return Scales(mean**-0.5, np.where(counts.any(axis=0), 0.5 / (np.log(mean) - mean_log), scales.shape))


def _sweep(block: Block, state: State | None, tables: tasks.Tables, scales: Scales) -> tuple[State, tuple]:
    target, count = tasks.target_of(block, tables, scales), len(block.members)
    state = jax.device_get(step(target, state or init(target), block.occupied))
    block.require_finite(state.bound)
    return state, (state.bound[:count], state.tau_precision[:count], state.energy[:count])


def _finish(
    block: Block, state: State, scales: Scales, done: np.ndarray, sweeps: int
) -> tuple[None, list[VBPosterior]]:
    members = list(block.members)
    return None, tasks.posteriors(
        block,
        scales,
        tasks.Factors(
            state.mean,
            state.sd,
            state.variance,
            state.log_l,
            state.tau_precision,
            state.noise_precision,
            state.bound,
            done[members],
            np.full(len(members), sweeps),
        ),
    )
