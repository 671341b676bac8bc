"""The bound with q(β) and q(σ) at their joint optimum, and the closed-form updates of the rest.

Given the prior precisions w_t = E[τ⁻²] E[λ_t⁻²], the best q(β) and q(σ) follow from one Gaussian solve.
What is left is a function of each log l_t and each log E[τ_g⁻²], which together form a *position*.
All arrays have a leading axis over the regressions of a block. Equation numbers are those of
docs/derivation.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from hs_ppl.numerics.gaussian import AnyArray, Design, Moments, block_moments
from hs_ppl.numerics.special import stirling_gap
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE
from hs_ppl.priors.table import Table, lookup

_FLATTEST = 0.1
"""The least curvature that a Newton step for one l_t assumes, where the closed-form update assumes 1."""


class Target(NamedTuple):
    """What the bound depends on besides the position. Four of its fields have one entry for each group.

    Attributes
    ----------
    group
        Group codes, −1 for padding.
    slab_precision
        1 / slab_scale², or 0.
    neutral
        log l of a coefficient about which the data say nothing.
    log_typical_precision, shape
        log(a / b) and a; an infinite a pins τ.
    held
        Whether every q(τ) keeps the mean that the position gives it.
    """

    designs: Design
    group: AnyArray
    table: Table
    slab_precision: AnyArray
    neutral: AnyArray
    log_typical_precision: AnyArray
    shape: AnyArray
    held: AnyArray = False

    @property
    def live(self) -> Array:
        """Which columns are predictors."""
        return self.group >= 0

    def split(self, position: Array) -> tuple[Array, Array]:
        """A position's log l and log E[τ⁻²]."""
        return position[:, : self.group.shape[1]], position[:, self.group.shape[1] :]

    def spread(self, values: Array) -> Array:
        """Each column's entry of a (regressions, groups) array."""
        return jnp.take_along_axis(values, jnp.maximum(self.group, 0), axis=1, mode="clip")

    def add_up(self, values: Array) -> Array:
        """Sum over the columns of each group."""
        member = self.group[:, None, :] == jnp.arange(len(self.shape))[:, None]
        return jnp.where(member, values[:, None, :], 0).sum(axis=2)


class Point(NamedTuple):
    """The bound at a position, and what is needed to move on from it.

    Attributes
    ----------
    bound
        Without the terms in `constant`.
    plain
        The step that the closed-form updates take, which never lowers the bound.
    newton
        For each coordinate, the inverse curvature if it alone moved.
    score, curvature
        For each group, the derivative in log E[τ⁻²] without τ's prior, and minus an estimate of the
        second derivative when the l_t follow.
    follow
        How much each log l_t follows its group's log E[τ⁻²].
    variance, penalty, noise_precision
        1 / w_t with any slab, each q(λ_t)'s term in the bound, and E[σ⁻²].
    """

    position: Array
    bound: Array
    gradient: Array
    plain: Array
    newton: Array
    score: Array
    curvature: Array
    follow: Array
    variance: Array
    penalty: Array
    noise_precision: Array
    moments: Moments


def local_terms(target: Target, group: Array, log_l: Array, log_tau_precision: Array) -> tuple[Array, ...]:
    """For some l_t: the prior variance, λ's share of its inverse, l E[λ⁻²], the slope and the penalty."""
    log_z, slope, penalty = lookup(target.table, group, log_l)
    precision = jnp.exp(log_z + log_tau_precision)
    variance = 1 / (precision + target.slab_precision[group])
    share = precision * variance
    return variance, share, jnp.exp(log_l + log_z), slope, penalty + jnp.log(share) / 2


def evaluate(target: Target, position: Array, wanted: Array) -> Point:
    """One sweep: solve for q(β) and q(σ) in the wanted regressions, and work out the next updates."""
    live, group = target.live, jnp.maximum(target.group, 0)
    lowest, highest = target.table.lowest[group], target.table.highest[group]
    free = jnp.isfinite(target.shape)
    shape = jnp.where(free, target.shape, 0)
    log_l, log_precision = target.split(position)
    log_l = jnp.clip(log_l, lowest, highest)
    log_precision = jnp.where(free, log_precision, target.log_typical_precision)

    variance, share, quadratic, slope, penalty = local_terms(
        target, group, log_l, target.spread(log_precision)
    )
    variance, penalty = jnp.where(live, variance, 0), jnp.where(live, penalty, 0)
    moments = block_moments(target.designs, variance, wanted)
    noise_shape = NOISE_SHAPE + target.designs.rows / 2
    noise_precision = noise_shape / (NOISE_RATE + moments.residual / 2)
    offset = log_precision - target.log_typical_precision
    bound = (  # (V5)
        noise_shape * (jnp.log(noise_precision) - 1)
        - moments.log_det / 2
        + penalty.sum(axis=1)
        + (shape * (offset - jnp.expm1(offset))).sum(axis=1)
    )

    # `size` is w_t E[σ⁻²] E[β_t²], which is 2 l_t E[λ_t⁻²] at a fixed point;
    # `growth` is d log size / d log w_t.
    retained, signal = share * moments.retained, share * noise_precision[:, None] * moments.mean**2
    size = retained + signal
    growth = 1 - retained * (retained + 2 * signal) / size  # (V6)
    stiffness = jnp.maximum(1 + slope * (1 - growth), _FLATTEST)  # k in (V7)
    step = jnp.log(size / (2 * quadratic))  # (V4)
    movable = live & (slope < -1e-12) & jnp.where(step > 0, log_l < highest, log_l > lowest)
    step = jnp.where(movable, step, 0)
    gradient = jnp.where(movable, slope * (quadratic - size / 2), 0)  # (V7)
    newton = jnp.where(movable, 2 / (-slope * (quadratic + size / 2) * stiffness), 0)  # (V8)

    counts, total = target.add_up(jnp.ones_like(size)), target.add_up(size)
    score = (counts - total) / 2  # (V9)
    pull = shape * jnp.exp(offset)
    moving = free & ~jnp.asarray(target.held)
    firmness = jnp.maximum(target.add_up(size * growth) / 2, 0)
    tau_step = jnp.where(moving, jnp.log((shape + counts / 2) / (pull + total / 2)), 0)  # (V2)
    return Point(
        position=jnp.concatenate([log_l, log_precision], axis=1),
        bound=bound,
        gradient=jnp.concatenate([gradient, jnp.where(moving, score + shape - pull, 0)], axis=1),
        # l's update assumes the new E[τ⁻²], as in the paper's order.
        plain=jnp.concatenate([step + movable * target.spread(tau_step), tau_step], axis=1),
        newton=jnp.concatenate(
            [newton, jnp.where(moving, 1 / (firmness + jnp.maximum(pull, shape)), 0)], axis=1
        ),
        score=score,
        curvature=target.add_up(size * growth * (1 + slope) / stiffness) / 2,  # (V9)
        follow=jnp.where(movable, jnp.clip(growth / stiffness, -1, 2), 0),
        variance=variance,
        penalty=penalty,
        noise_precision=noise_precision,
        moments=moments,
    )


def constant(rows: np.ndarray, counts: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The terms of (V5) that no position changes, from its n and its groups' sizes."""
    noise = stirling_gap(NOISE_SHAPE + (rows + counts.sum(axis=-1)) / 2)
    noise += NOISE_SHAPE * np.log(NOISE_RATE) - special.gammaln(NOISE_SHAPE)
    finite = np.where(np.isfinite(shape), shape, 1.0)
    scales = np.isfinite(shape) * (stirling_gap(finite + counts / 2) - stirling_gap(finite))
    return noise + scales.sum(axis=-1) - rows / 2 * np.log(2 * np.pi)
