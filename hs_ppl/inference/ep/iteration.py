"""EP for one regression: parallel, damped updates of Gaussian sites, with Anderson extrapolation.

Each coefficient's prior is replaced by a *site* exp((h β − β² / (2d)) / σ²). A *position* holds every
log d, every h, each group's log τ⁻² and log σ⁻². τ and σ move to where EP's evidence peaks.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.inference.ep.tilting import Nodes, tilt
from hs_ppl.numerics import gaussian
from hs_ppl.numerics.gaussian import AnyArray, Design
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE

_DAMPING = 0.7
_FLOOR = 0.01
"""A two-peaked marginal asks for a site of negative precision, and gets this share of the cavity's."""
_MEMORY = 4
_SKEW = 0.7
"""3/4 by Laplace's expansion; 0.68 is exact for a gamma prior of shape 1 and no data."""


class Target(NamedTuple):
    """A regression, its group codes (−1 for padding), the priors, and each group's log(a / b) and a."""

    design: Design
    group: AnyArray
    nodes: Nodes
    log_precision: AnyArray
    shape: AnyArray

    def pick(self, index: Array) -> "Target":
        """One regression's target out of a block's."""
        return self._replace(design=gaussian.pick(self.design, index), group=self.group[index])


class Info(NamedTuple):
    """What a sweep found at a position.

    Attributes
    ----------
    error
        The largest disagreement between a Gaussian marginal and its tilted one, in sds or in log sd.
    precision, shift
        The cavities.
    mean, variance
        Of the tilted marginals, the variance in units of σ².
    explained
        The effective number of parameters.
    score, curvature
        Of the evidence in each group's log τ⁻², without τ's prior.
    """

    position: AnyArray
    error: AnyArray
    precision: AnyArray
    shift: AnyArray
    mean: AnyArray
    variance: AnyArray
    explained: AnyArray
    score: AnyArray
    curvature: AnyArray


class State(NamedTuple):
    """The next position, the latest updates and disagreements (newest first), and the best sweep so far."""

    position: Array
    updates: Array
    residuals: Array
    depth: Array
    best: Info
    sweeps: Array


def split(position: AnyArray, width: int) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
    """A position's log d, h, log τ⁻² and log σ⁻²."""
    return (
        position[..., :width],
        position[..., width : 2 * width],
        position[..., 2 * width : -1],
        position[..., -1],
    )


def sweep(target: Target, position: Array, fresh: Array) -> tuple[Info, Array, Array]:
    """Solve, tilt, and give the damped update with the disagreement that it answers.

    If ``fresh``, σ is first set from the Gaussian solve.
    """
    live, group = target.group >= 0, jnp.maximum(target.group, 0)
    log_site, site_shift, log_precision, log_noise = split(position, len(group))
    site = jnp.where(live, jnp.exp(log_site), 0)
    moments = gaussian.moments(gaussian.recentre(target.design, site * site_shift), site)
    mean = site * site_shift + moments.mean * jnp.sqrt(site)
    variance = jnp.where(live, site * moments.retained, 1)
    precision, shift = moments.explained / variance, mean / variance - site_shift

    # In the true posterior, E[σ⁻² (yᵀ(y − Xβ) + 2d)] = n + 2c.
    misfit = jnp.maximum(target.design.total - gaussian.response_times(target.design, mean), 0)
    wanted_noise = jnp.log((target.design.rows + 2 * NOISE_SHAPE) / (misfit + 2 * NOISE_RATE))
    log_noise = jnp.where(fresh, wanted_noise, log_noise)
    noise_step = jnp.clip(wanted_noise - log_noise, -1, 1)
    tilted = tilt(
        precision, shift, jnp.exp(log_noise), *(each[group] for each in target.nodes.at(log_precision))
    )

    wanted_site = jnp.maximum(
        1 / tilted.variance - precision, jnp.minimum(_FLOOR * precision, tilted.shrinkage)
    )
    widening = jnp.where(live, -jnp.log((precision + wanted_site) * variance), 0)
    drift = jnp.where(live, tilted.mean - mean, 0)
    # Damping acts on the marginal's mean and log variance; the sites that give those follow.
    damped = variance * jnp.exp(_DAMPING * widening)
    site_precision = jnp.maximum(1 / damped - precision, jnp.minimum(wanted_site, jnp.exp(-log_site)))

    member = target.group == jnp.arange(len(target.shape))[:, None]
    score, curvature = (jnp.where(member, each, 0).sum(axis=1) for each in (tilted.score, tilted.curvature))
    free = jnp.isfinite(target.shape)
    shape = jnp.where(free, target.shape, 1)
    pull = shape * jnp.exp(log_precision - target.log_precision)
    stiffness = jnp.maximum(curvature, 0) + jnp.maximum(pull, shape / 3)
    # A null's variance is proportional to τ, so τ aims at its mean, which skewness sets apart from the peak.
    slope = score + shape - pull - _SKEW * jnp.minimum(shape, 1) * pull / (jnp.maximum(curvature, 0) + pull)
    tau_step = jnp.where(free, jnp.clip(slope / stiffness, -1, 1), 0)

    update = jnp.concatenate(
        [
            jnp.where(live, -jnp.log(site_precision), 0),
            jnp.where(live, (mean + _DAMPING * drift) * (precision + site_precision) - shift, 0),
            log_precision + _DAMPING * tau_step,
            (log_noise + _DAMPING * noise_step)[None],
        ]
    )
    scaled_drift = drift * jnp.sqrt(jnp.exp(log_noise) / tilted.variance)
    residual = jnp.concatenate([widening / 2, scaled_drift, tau_step, 2 * noise_step[None]])
    error = jnp.where(jnp.isfinite(residual).all(), jnp.abs(residual).max(), jnp.inf)
    info = Info(
        position.at[-1].set(log_noise),
        error,
        precision,
        shift,
        tilted.mean,
        tilted.variance,
        moments.explained.sum(),
        score,
        curvature,
    )
    return info, update, residual


def init(target: Target, position: Array) -> State:
    """A state whose first step evaluates ``position``."""
    blank = jax.tree.map(
        lambda each: jnp.full_like(each, jnp.nan), jax.eval_shape(sweep, target, position, True)[0]
    )
    history, zero = jnp.zeros((_MEMORY + 1, len(position))), jnp.asarray(0)
    return State(position, history, history, zero, blank._replace(error=jnp.asarray(jnp.inf)), zero)


def step(target: Target, state: State, fresh: Array) -> State:
    """One sweep. The extrapolation starts afresh when the disagreement is large or grows."""
    info, update, residual = sweep(target, state.position, fresh & (state.sweeps == 0))
    size = residual @ residual
    steady = (info.error < 1) & (size < 1.5 * (state.residuals[0] ** 2).sum())
    depth = jnp.where(steady, jnp.minimum(state.depth + 1, _MEMORY), 0)
    updates = jnp.concatenate([update[None], state.updates[:-1]])
    residuals = jnp.concatenate([residual[None], state.residuals[:-1]])

    changes = jnp.where(jnp.arange(_MEMORY)[:, None] < depth, residuals[:-1] - residuals[1:], 0)
    gram = changes @ changes.T
    gram += 1e-3 * jnp.diag(jnp.diagonal(gram) + size + 1e-300)
    leap = jax.scipy.linalg.solve(gram, changes @ residual, assume_a="pos") @ (updates[:-1] - updates[1:])
    leap /= jnp.maximum(jnp.abs(leap[: len(target.group)]).max(), 1)
    best = jax.tree.map(lambda new, old: jnp.where(info.error < state.best.error, new, old), info, state.best)
    return State(update - leap, updates, residuals, depth, best, state.sweeps + 1)


@jax.jit
def run(targets: Target, positions: Array, most: Array, tolerance: Array, fresh: Array) -> tuple[Info, Array]:
    """Sweep each regression of a block at most its entry of ``most`` times; give the best and the count."""

    def one(index: Array) -> tuple[Info, Array]:
        target = targets.pick(index)
        state = lax.while_loop(
            lambda state: (state.best.error >= tolerance) & (state.sweeps < most[index]),
            lambda state: step(target, state, fresh),
            init(target, positions[index]),
        )
        return state.best, state.sweeps

    return lax.map(one, jnp.arange(len(positions)))
