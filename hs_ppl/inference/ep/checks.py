"""Checks of an EP solution that need no MCMC.

EP is exact for one coefficient at a time, given a Gaussian for the rest. Where it has converged and is
still wrong, the cause is usually a second explanation of the data that it has not seen. Two checks look
for one: starting again from next to no shrinkage, and putting back the true priors of two coefficients at
once, for the pairs that interact most.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.inference.ep.iteration import Info, Target, split
from hs_ppl.inference.posteriors import EPPosterior
from hs_ppl.numerics import gaussian

CLOSE_ENOUGH = 0.05
"""A disagreement, in sds, that does no harm even if the tolerance was not reached."""
_LARGEST_SHIFT = 0.25
_FEWEST_DEGREES = 30
_SMALLEST_TAU_SHAPE = 1
_HEAVIEST_NODE, _CUT_OFF = 0.8, 1e15
_LEADERS, _PAIRS = 32, 24


def judge(posterior: EPPosterior, restart_shift: float, pair_shift: float) -> EPPosterior:
    """The posterior with ``converged`` and ``reason`` set from all the checks; shifts are in sds."""
    degrees = 2 * posterior.noise_shape
    vague_tau = posterior.tau_shape[posterior.group].min() < _SMALLEST_TAU_SHAPE
    passed = {
        "EP's updates did not settle, as when several predictors could carry one signal": posterior.converged,
        f"σ rests on only {degrees:.0f} degrees of freedom, too few for EP": degrees >= _FEWEST_DEGREES,
        f"from a second start EP moves a mean by {restart_shift:.2g} sd": restart_shift < _LARGEST_SHIFT,
        f"taking two predictors jointly moves EP's mean by {pair_shift:.2g} sd": pair_shift < _LARGEST_SHIFT,
        "the data leave a τ too uncertain for EP's point estimate": not vague_tau,
        "an effect lies too far out in the prior's tail for EP's quadrature": _resolved(posterior),
    }
    reason = next((fault for fault, holds in passed.items() if not holds), "")
    return replace(posterior, converged=not reason, reason=reason)


def _resolved(posterior: EPPosterior) -> bool:
    """Whether no marginal sits on one node, and a tail that was cut off reaches every clear effect."""
    narrowest, widest = posterior.node_variance[:, [0, -1]][posterior.group].T
    cut_off, square = widest > _CUT_OFF * narrowest, posterior.z**2
    beyond = cut_off & (square > 16) & (posterior.cavity_precision * widest < square)
    return bool(posterior.marginals().weight[:, 1:].max() < _HEAVIEST_NODE and not beyond.any())


@jax.jit
def pair_shifts(targets: Target, infos: Info, wanted: Array) -> Array:
    """For each wanted regression of a block, the largest shift of a mean, in sds, over the pairs tried."""

    def one(index: Array) -> Array:
        info = Info(*(field[index] for field in infos))
        return lax.cond(wanted[index], lambda: _pair_shift(targets.pick(index), info), lambda: jnp.zeros(()))

    return lax.map(one, jnp.arange(len(wanted)))


def _pair_shift(target: Target, info: Info) -> Array:
    live, width = target.group >= 0, len(target.group)
    log_site, site_shift, log_precision, log_noise = split(info.position, width)
    site, noise_precision = jnp.exp(log_site), jnp.exp(log_noise)
    retained = 1 / (1 + info.precision * site)
    mean = (info.shift + site_shift) * site * retained

    def joint_cavity(first: Array, second: Array, covariance: Array) -> tuple[Array, Array, Array]:
        """Its precision's diagonal and off-diagonal, and its shift, from a covariance in the sites' sds."""
        pair = jnp.stack(jnp.broadcast_arrays(first, second))
        determinant = retained[pair].prod(axis=0) - covariance**2
        own = ((1 - retained[pair]) * retained[pair[::-1]] + covariance**2) / (determinant * site[pair])
        cross = -covariance / (determinant * jnp.sqrt(site[pair].prod(axis=0)))
        return own, cross, (own + 1 / site[pair]) * mean[pair] + cross * mean[pair[::-1]] - site_shift[pair]

    # Two predictors interact as far as what they explain together differs from the sum of their own shares.
    alone = jnp.where(live, info.shift**2 / info.precision, -1)
    leaders = lax.top_k(alone, min(_LEADERS, width))[1]
    rows = gaussian.covariance_rows(target.design, site * live, leaders)
    own, cross, pull = joint_cavity(leaders[:, None], jnp.arange(width), rows)
    together = (own[::-1] * pull**2).sum(axis=0) - 2 * cross * pull.prod(axis=0)
    together /= jnp.maximum(own.prod(axis=0) - cross**2, 1e-9 * own.prod(axis=0))
    distinct = live & (alone < alone[leaders, None])
    interaction = jnp.where(distinct, jnp.abs(together - alone[leaders, None] - alone), -1)
    strength, chosen = lax.top_k(interaction.ravel(), min(_PAIRS, interaction.size))

    # Neighbouring nodes are merged, which is accurate enough here and four times as fast.
    variance, weight, _ = (each.reshape(len(each), -1, 2) for each in target.nodes.at(log_precision))
    variance = jnp.exp((weight * jnp.log(variance)).sum(axis=2) / (weight.sum(axis=2) + 1e-300))
    weight = weight.sum(axis=2)

    def shift(index: Array) -> Array:
        pair = jnp.stack([leaders[index // width], index % width])
        group, cavity = target.group[pair], joint_cavity(pair[0], pair[1], rows.ravel()[index])
        exact = _pair_means(*cavity, noise_precision, variance[group], weight[group])
        return (jnp.abs(exact - info.mean[pair]) * jnp.sqrt(noise_precision / info.variance[pair])).max()

    return jnp.where(strength < 0, 0, jax.vmap(shift)(chosen)).max()


def _pair_means(
    own: Array, cross: Array, pull: Array, noise_precision: Array, variance: Array, weight: Array
) -> Array:
    """The exact means of two coefficients whose likelihood has precision [[own₀, cross], [cross, own₁]]."""
    first, second = variance[0][:, None], variance[1][None, :]
    determinant = (
        1 + own[0] * first + own[1] * second + jnp.maximum(own.prod() - cross**2, 0) * first * second
    )
    numerators = [
        first * (pull[0] + second * (own[1] * pull[0] - cross * pull[1])),
        second * (pull[1] + first * (own[0] * pull[1] - cross * pull[0])),
    ]
    means = jnp.stack(numerators) / determinant
    exponent = noise_precision * (pull[0] * means[0] + pull[1] * means[1]) / 2
    posterior = weight[0][:, None] * weight[1] * jnp.exp(exponent - exponent.max()) * lax.rsqrt(determinant)
    return (posterior * means).sum(axis=(1, 2)) / posterior.sum()
