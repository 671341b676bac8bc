"""One iteration of the sampler, and where a chain starts. docs/gibbs.md derives the moves."""

import jax.numpy as jnp
from jax import Array

from hs_ppl.engines.gibbs import group_scales, swap, sweep
from hs_ppl.engines.gibbs.state import State, Target
from hs_ppl.engines.gibbs.variates import GAMMA_UNIFORMS, log_gamma_ratio, logistic, stride, uniforms
from hs_ppl.numerics.gaussian import draw, factor


def init(key: Array, target: Target) -> State:
    """A start with no signal, and scales scattered about as widely as their priors."""
    prior, local, group = target.prior, target.prior.local, target.group
    for_local, for_tau = uniforms(key, group.shape, prior.tau.shape)
    return State(
        beta=jnp.zeros(group.shape),
        sigma=jnp.sqrt((target.design.total + prior.noise_rate) / target.design.rows),
        coordinate=local.centre[group] + local.spread[group] * logistic(0.01 + 0.98 * for_local),
        log_tau=jnp.where(prior.random, (2 * for_tau - 1) / jnp.sqrt(jnp.maximum(prior.shape, 1)), 0),
        attention=jnp.zeros(group.shape),
    )


def step(key: Array, target: Target, state: State, sample_tau: bool) -> State:
    """One iteration. ``sample_tau`` may be false if every τ is pinned, which saves a factorisation."""
    prior, design, width = target.prior, target.design, len(target.group)
    for_tau, for_noise, for_local = uniforms(
        key,
        (group_scales.UNIFORMS * sample_tau, len(prior.tau)),
        (GAMMA_UNIFORMS,),
        (2, width),
    )
    state = state._replace(coordinate=sweep.sweep(key, target, state))

    solved = factor(design, target.variance(state.coordinate, state.log_tau)[0])
    if sample_tau:
        state, solved = group_scales.collapsed(for_tau, target, state, solved)
    shape, rate = prior.noise_shape + design.rows / 2, prior.noise_rate + solved.residual / 2
    sigma = jnp.sqrt(rate / shape) * jnp.exp(-log_gamma_ratio(for_noise, shape) / 2)
    state = state._replace(beta=solved.scale * draw(key, design, solved, sigma), sigma=sigma)

    if sample_tau:
        state = group_scales.given_beta(for_tau, target, state)
    return swap.swap(key, target, _local_given_beta(for_local, target, state))


def adapt(target: Target, state: State, iteration: Array, warmup: Array) -> State:
    """During warm-up, average each coefficient's size into the attention, forgetting the start."""
    square = state.beta**2 * target.energy
    rate = jnp.where(iteration < warmup, 2 / (iteration + 2), 0)
    size = square / (square + 4 * state.sigma**2)
    return state._replace(attention=state.attention + rate * (size - state.attention))


def _local_given_beta(uniform: Array, target: Target, state: State) -> State:
    """A random-walk move on every λ at once. It reaches where the sweep's candidates seldom fall."""
    local, group = target.prior.local, target.group
    proposed = state.coordinate + jnp.minimum(local.spread, 1)[group] * stride(uniform[0])
    old, new = (target.scale(x, state.log_tau) * state.sigma for x in (state.coordinate, proposed))
    log_ratio = local.log_prob(group, proposed) - local.log_prob(group, state.coordinate)
    log_ratio += ((state.beta / old) ** 2 - (state.beta / new) ** 2) / 2
    accepted = jnp.log(uniform[1] * new / old) < log_ratio
    return state._replace(coordinate=jnp.where(accepted, proposed, state.coordinate))
