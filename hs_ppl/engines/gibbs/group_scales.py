"""Three moves on the group scales τ, each holding something else fixed. Pinned groups never move."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.engines.gibbs.variates import GAMMA_UNIFORMS, log_gamma_ratio, stride
from hs_ppl.numerics.gaussian import Factor, factor

_SHIFTS = 3
UNIFORMS = 2 * _SHIFTS + 2 + GAMMA_UNIFORMS + 1
"""The uniforms that the moves take for each group: `collapsed` the first, `given_beta` the rest."""
_COLLAPSED = 2 * _SHIFTS + 2
# The gamma prior of an empty group can have a tail that leaves floating point.
_LARGEST_LOG = 300.0


def collapsed(uniform: Array, target: Target, state: State, solved: Factor) -> tuple[State, Factor]:
    """Move τ with β and σ integrated out: given λ (Johndrow et al. 2020), and then given τλ."""
    state, solved = _given_local_scales(uniform[:2], target, state, solved)
    shifts = uniform[2:_COLLAPSED].reshape(_SHIFTS, 2, -1)
    state, _ = lax.scan(lambda state, row: (_given_products(row, target, state), None), state, shifts)
    return state, solved


def given_beta(uniform: Array, target: Target, state: State) -> State:
    """The conjugate draw of τ. A half-Cauchy τ has τ⁻² ~ Gamma(½, ξ) with ξ ~ Gamma(½, 1)."""
    prior, uniform = target.prior, uniform[_COLLAPSED:]
    mixing = -jnp.log(uniform[0]) / (1 + jnp.exp(-2 * state.log_tau))
    shape = jnp.where(prior.half_cauchy, 0.5, prior.shape) + target.by_group(jnp.ones(())) / 2
    standard = state.beta / (state.sigma * target.scale(state.coordinate, jnp.zeros_like(state.log_tau)))
    rate = jnp.where(prior.half_cauchy, mixing, prior.shape) + target.by_group(standard**2) / 2
    log_tau = (jnp.log(rate / shape) - log_gamma_ratio(uniform[1:], shape)) / 2
    return state._replace(log_tau=jnp.where(prior.random, jnp.minimum(log_tau, _LARGEST_LOG), 0))


def _given_local_scales(uniform: Array, target: Target, state: State, solved: Factor) -> tuple[State, Factor]:
    prior, design = target.prior, target.design

    def log_density(log_tau: Array, solved: Factor) -> Array:
        narrowing = target.variance(state.coordinate, log_tau)[1]
        noise = (prior.noise_shape + design.rows / 2) * jnp.log(prior.noise_rate + solved.residual / 2)
        return _log_prior(prior, log_tau).sum() - (solved.log_det + jnp.log(narrowing).sum()) / 2 - noise

    sizes = target.by_group(jnp.ones(()))
    moving = prior.random & (sizes > 0)
    information = jnp.minimum(sizes, design.rows) / 8 + _prior_information(prior)
    log_tau = state.log_tau + jnp.where(moving, stride(uniform[0]) / jnp.sqrt(information * moving.sum()), 0)
    proposed = factor(design, target.variance(state.coordinate, log_tau)[0])
    accepted = jnp.log(uniform[1, 0]) < log_density(log_tau, proposed) - log_density(state.log_tau, solved)
    log_tau, solved = jax.tree.map(
        lambda new, old: jnp.where(accepted, new, old), (log_tau, proposed), (state.log_tau, solved)
    )
    return state._replace(log_tau=log_tau), solved


def _given_products(uniform: Array, target: Target, state: State) -> State:
    """Multiply τ and divide λ by the same factor, which the likelihood does not see."""
    prior, local, group = target.prior, target.prior.local, target.group
    information = target.by_group(jnp.ones(())) / (3 * local.spread**2) + _prior_information(prior)
    shift = jnp.where(prior.random & local.logarithmic, 1.5 * stride(uniform[0]) / jnp.sqrt(information), 0)
    change = local.log_prob(group, state.coordinate - shift[group]) - local.log_prob(group, state.coordinate)
    log_ratio = _log_prior(prior, state.log_tau + shift) - _log_prior(prior, state.log_tau)
    shift = jnp.where(jnp.log(uniform[1]) < log_ratio + target.by_group(change), shift, 0)
    return state._replace(coordinate=state.coordinate - shift[group], log_tau=state.log_tau + shift)


def _log_prior(prior: Hierarchy, log_tau: Array) -> Array:
    gamma = -prior.shape * (jnp.expm1(-2 * log_tau) + 2 * log_tau)
    return jnp.where(prior.half_cauchy, -jnp.logaddexp(log_tau, -log_tau), gamma)


def _prior_information(prior: Hierarchy) -> Array:
    return jnp.where(prior.half_cauchy, 0.5, 4 * prior.shape)
