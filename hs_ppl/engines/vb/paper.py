"""The algorithm of arXiv:1901.10217, section 4.2, with its start, its order and its stopping rule.

It is here to reproduce the paper. It stops far from the optimum, at a place that depends on its start.
The one correction is the shape of q(τ⁻²), a + s_g / 2.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.engines.vb import tasks
from hs_ppl.engines.vb.bound import Hierarchy, clip, constant
from hs_ppl.numerics import gaussian
from hs_ppl.numerics.design import Design, Designs, pick
from hs_ppl.numerics.native import native, part
from hs_ppl.posterior import Hyperparameters, Outcome, VBPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales
from hs_ppl.priors.table import evaluate_table
from hs_ppl.runtime.blocks import Block
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales.limits import Census
from hs_ppl.settings import Settings

_START = 1e-3
"""The first a, b, b* and d*."""
_POOLED_START = 0.05
"""pInc2's first τ²."""
_TOLERANCE = 1e-3
_LOCAL, _LOG_L, _VARIANCE, _MEAN, _SD = range(5)


class State(NamedTuple):
    """The mean-field factors of a block's regressions, and what the last sweep found.

    Attributes
    ----------
    columns
        (slots, 5, width): E[λ⁻²], log l, the prior variance, and q(β)'s mean and sd.
    tau_precision, noise_precision
        E[τ⁻²] and E[σ⁻²].
    energy
        For each group, E[σ⁻²] Σ_t E[β_t²] E[λ_t⁻²].
    bound
        From its definition, so valid after every sweep; without the terms in `constant`.
    """

    columns: np.ndarray
    tau_precision: np.ndarray
    noise_precision: np.ndarray
    energy: np.ndarray
    bound: np.ndarray


def _initial(block: Block, groups: int) -> State:
    """The paper's start. It gives none for q(λ), which starts at E[λ⁻²] = 1."""
    counts, columns = (
        tasks.group_counts(block.group, groups),
        np.zeros((len(block.group), 5, block.group.shape[1])),
    )
    columns[:, _LOCAL] = 1
    noise_precision = (NOISE_SHAPE + (block.designs.rows + counts.sum(axis=1)) / 2) / _START
    tau_precision = (_START + counts / 2) / _START
    return State(columns, tau_precision, noise_precision, tau_precision, noise_precision)


@native
def _step_all(designs: Designs, group: np.ndarray, prior: Hierarchy, state: State) -> None:
    for slot in range(len(group)):
        design = pick(designs, slot)
        own = state.columns[slot], state.tau_precision[slot], state.energy[slot], state.noise_precision[slot]
        state.noise_precision[slot], state.bound[slot] = _step(
            design, group[slot, : len(design.matrix)], prior, *own
        )


@part
def _step(
    design: Design,
    group: np.ndarray,
    prior: Hierarchy,
    columns: np.ndarray,
    tau: np.ndarray,
    energy: np.ndarray,
    before: float,
) -> tuple[float, float]:
    """Update q(β), q(τ), q(σ) and q(λ), in that order, by (V1) to (V4) of docs/derivation.md.

    ``before`` is E[σ⁻²]. Its new value is returned, with the bound.
    """
    local, variance, slab = columns[_LOCAL], columns[_VARIANCE, : len(group)], prior.slab_precision
    work, moments, sums = gaussian.workspace(design), np.empty((3, len(group))), np.zeros((3, len(tau)))
    square, counts, sizes, new_sizes = moments[0], sums[0], sums[1], sums[2]
    for code, shape in enumerate(prior.shape):
        tau[code] = tau[code] if shape < np.inf else np.exp(prior.log_typical_precision[code])
    for t, code in enumerate(group):
        variance[t] = 1 / (local[t] * tau[code] + slab[code]) if code >= 0 else 0.0
    misfit, log_det = gaussian.factorise(design, variance, work)
    gaussian.moments(design, work, moments[0], moments[1], moments[2])
    bound = -log_det / 2
    for t, code in enumerate(group):
        if code >= 0:
            mean, spread = moments[0, t], moments[1, t] * variance[t] / before
            columns[_MEAN, t], columns[_SD, t] = mean * work.scale[t], np.sqrt(spread)
            square[t] = mean**2 * variance[t] + spread
            misfit += moments[2, t] / before - mean**2 + square[t] * slab[code]
            bound += (np.log(variance[t] / before) + 1) / 2
            counts[code] += 1
            sizes[code] += square[t] * local[t]

    noise_shape, rate = NOISE_SHAPE + design.rows / 2, NOISE_RATE + misfit / 2
    for code, shape in enumerate(prior.shape):
        if shape < np.inf:
            centre = np.exp(prior.log_typical_precision[code])
            tau[code] = (shape + counts[code] / 2) / (shape / centre + before * sizes[code] / 2)
            bound += shape * (np.log(tau[code] / centre) - tau[code] / centre + 1)
        noise_shape, rate = noise_shape + counts[code] / 2, rate + tau[code] * sizes[code] / 2
    noise = noise_shape / rate

    for t, code in enumerate(group):
        if code >= 0:
            columns[_LOG_L, t] = clip(prior, code, np.log(noise * tau[code] * square[t] / 2))
            log_z, _, penalty = evaluate_table(prior.table, code, columns[_LOG_L, t])
            local[t] = np.exp(log_z)
            bound += penalty + log_z / 2
            new_sizes[code] += square[t] * local[t]
    for code in range(len(tau)):
        energy[code] = noise * new_sizes[code]
        bound += (counts[code] * np.log(tau[code]) - tau[code] * energy[code]) / 2
    return noise, bound + noise_shape * np.log(noise) - noise * (NOISE_RATE + misfit / 2)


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
    state = State(*map(np.array, state or _initial(block, len(scales.tau))))
    _step_all(block.designs, block.group, tasks.hierarchy(tables, scales), state)
    block.require_finite(state.bound)
    return state, (state.bound, state.tau_precision, state.energy)


def _finish(
    block: Block, state: State, scales: Scales, done: np.ndarray, sweeps: int
) -> tuple[None, list[VBPosterior]]:
    _, log_l, variance, mean, sd = state.columns.swapaxes(0, 1)
    ending = state.bound, done[list(block.members)], np.full(len(mean), sweeps)
    factors = tasks.Factors(mean, sd, variance, log_l, state.tau_precision, state.noise_precision, *ending)
    return None, tasks.posteriors(block, scales, factors)
