"""Checks of an EP solution that need no MCMC.

EP is exact for one coefficient at a time, given a Gaussian for the rest. Where it has converged and is
still wrong, the usual cause is two predictors that could stand in for each other. So for the pairs that
interact most, both true priors are put back at once; if that moves a mean, EP is not to be trusted.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.inference.ep.iteration import Info, Target, split
from hs_ppl.inference.posteriors import EPPosterior
from hs_ppl.numerics import gaussian

CLOSE_ENOUGH = 0.03
"""A disagreement, in sds, that does no harm even if the tolerance was not reached."""
_PAIR_LIMIT = 0.3
_FEWEST_DEGREES = 20
_SMALLEST_TAU_SHAPE = 0.5
_HEAVIEST_NODE = 0.8
_LEADERS, _PARTNERS = 6, 3
_COARSEN = 2


@jax.jit
def pair_errors(targets: Target, infos: Info, wanted: Array) -> Array:
    """For each wanted regression of a block, the largest shift of a mean, in sds, over the pairs tried."""

    def one(index: Array) -> Array:
        target = targets._replace(design=gaussian.pick(targets.design, index), group=targets.group[index])
        info = Info(*(field[index] for field in infos))
        return lax.cond(wanted[index], lambda: _pair_error(target, info), lambda: jnp.zeros(()))

    return lax.map(one, jnp.arange(len(wanted)))


def _pair_error(target: Target, info: Info) -> Array:
    live, width = target.group >= 0, len(target.group)
    log_site, site_shift, log_precision, log_noise = split(info.position, width)
    site, noise_precision = jnp.where(live, jnp.exp(log_site), 0), jnp.exp(log_noise)
    odds = info.precision * site
    retained, explained = 1 / (1 + odds), odds / (1 + odds)
    mean = (info.shift + site_shift) * site * retained

    # Covariances in units of the sites' sds. Scaled by the explained shares, they are the pairs' correlations.
    leaders = lax.top_k(
        jnp.where(live, noise_precision * info.mean**2 * info.precision, -1), min(_LEADERS, width)
    )[1]
    rows = gaussian.covariance_rows(target.design, site, leaders)
    others = live & live[leaders, None] & (jnp.arange(width) != leaders[:, None])
    both = retained[leaders, None] * retained
    overlap = rows**2 * both / ((both * odds[leaders, None] + rows**2) * (both * odds + rows**2))
    partners = lax.top_k(jnp.where(others, overlap, -1), _PARTNERS)[1]

    variance, weight, _ = target.nodes.at(log_precision)
    weight = weight.reshape(len(weight), -1, _COARSEN)
    variance = jnp.exp(
        (weight * jnp.log(variance).reshape(weight.shape)).sum(axis=2) / (weight.sum(axis=2) + 1e-300)
    )
    weight = weight.sum(axis=2)

    def shift(first: Array, second: Array, covariance: Array) -> Array:
        pair = jnp.stack([first, second])
        determinant = retained[pair].prod() - covariance**2
        own = (explained[pair] * retained[pair[::-1]] + covariance**2) / (determinant * site[pair])
        cross = -covariance / (determinant * jnp.sqrt(site[pair].prod()))
        pull = (own + 1 / site[pair]) * mean[pair] + cross * mean[pair[::-1]] - site_shift[pair]
        group = target.group[pair]
        exact = _pair_means(own, cross, pull, noise_precision, variance[group], weight[group])
        return (jnp.abs(exact - info.mean[pair]) * jnp.sqrt(noise_precision / info.variance[pair])).max()

    firsts = jnp.repeat(leaders, _PARTNERS)
    shifts = jax.vmap(shift)(firsts, partners.ravel(), jnp.take_along_axis(rows, partners, axis=1).ravel())
    return jnp.where(jnp.take_along_axis(others, partners, axis=1).ravel(), shifts, 0).max()


def _pair_means(
    own: Array, cross: Array, pull: Array, noise_precision: Array, variance: Array, weight: Array
) -> Array:
    """The exact means of two coefficients whose likelihood has precision [[own₀, cross], [cross, own₁]]."""
    first, second = variance[0][:, None], variance[1][None, :]
    determinant = (
        1 + own[0] * first + own[1] * second + jnp.maximum(own.prod() - cross**2, 0) * first * second
    )
    means = (
        jnp.stack(
            [
                first * (pull[0] + second * (own[1] * pull[0] - cross * pull[1])),
                second * (pull[1] + first * (own[0] * pull[1] - cross * pull[0])),
            ]
        )
        / determinant
    )
    exponent = noise_precision * (pull[0] * means[0] + pull[1] * means[1]) / 2
    posterior = weight[0][:, None] * weight[1] * jnp.exp(exponent - exponent.max()) * lax.rsqrt(determinant)
    return (posterior * means).sum(axis=(1, 2)) / posterior.sum()


def judge(posterior: EPPosterior, pair_error: float) -> EPPosterior:
    """The posterior with ``converged`` and ``reason`` set from all the checks."""
    import os

    if os.environ.get("RAW"):
        return replace(posterior, reason=str(pair_error))
    weight = posterior.marginals().weight[:, 1:].max()
    faults = {
        "EP's updates did not settle, as when several predictors could carry one signal": not posterior.converged,
        f"treating two linked predictors jointly moves a mean by {pair_error:.2g} sd": not pair_error
        < _PAIR_LIMIT,
        f"σ rests on only {2 * posterior.noise_shape:.0f} degrees of freedom": 2 * posterior.noise_shape
        < _FEWEST_DEGREES,
        "the data leave a τ too uncertain for EP's point estimate": posterior.tau_shape.min()
        < _SMALLEST_TAU_SHAPE,
        "an effect lies too far out in the prior's tail for EP's quadrature": weight > _HEAVIEST_NODE,
    }
    reason = next((words for words, found in faults.items() if found), "")
    return replace(posterior, converged=not reason, reason=reason)
