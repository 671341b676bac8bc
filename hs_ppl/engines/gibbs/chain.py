"""The compiled code that starts one chain and advances it."""

from functools import partial
from threading import Lock
from time import perf_counter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.engines.gibbs.step import adapt, init, step
from hs_ppl.numerics.gaussian import Design, Gram, pick, times
from hs_ppl.numerics.precision import default_device

_compiled: dict[Any, Any] = {}
_lock = Lock()


class Leg(NamedTuple):
    """Iterations ``first`` to ``first + count`` of the chain with random key ``seed`` in a block's ``slot``.

    At iteration 0 the entries of ``state`` that are NaN are drawn by `init`.
    """

    slot: Any
    codes: Any
    seed: Any
    first: Any
    count: Any
    warmup: Any
    state: State


def longest_leg(width: int) -> int:
    """The most iterations in one call. Where they are quick, more of them share the cost of the call."""
    return 256 if width <= 128 else 64


def compile_leg(designs: Design, prior: Hierarchy, leg: Leg) -> tuple[Any, float]:
    """`advance` compiled for arguments of these shapes, and the seconds that took: zero the second time."""
    sample_tau = bool(prior.random.any())
    leaves = jax.tree.leaves((designs, prior, leg))
    shapes = sample_tau, default_device(), type(designs), *map(jnp.shape, leaves)
    began = perf_counter()
    with _lock:
        if shapes not in _compiled:
            lowered = jax.jit(partial(advance, sample_tau=sample_tau)).lower(designs, prior, leg)
            _compiled[shapes] = lowered.compile()
            return _compiled[shapes], perf_counter() - began
    return _compiled[shapes], 0.0


def advance(designs: Design, prior: Hierarchy, leg: Leg, sample_tau: bool) -> tuple[State, Array]:
    """Run a leg. Each iteration gives a row: β, log σ, `State.log_tau`, and the fitted values.

    The s × s form does not hold X, and gives Xᵀ times the fitted values in their place.
    """
    design = pick(designs, leg.slot)
    target = Target.of(design, leg.codes, prior)
    key = jax.random.wrap_key_data(leg.seed, impl="threefry2x32")
    state = jax.tree.map(
        lambda given, drawn: jnp.where(jnp.isnan(given) & (leg.first == 0), drawn, given),
        leg.state,
        init(jax.random.fold_in(key, 0), target),
    )
    longest = longest_leg(len(leg.codes))
    keys = jax.vmap(partial(jax.random.fold_in, key))(leg.first + 1 + jnp.arange(longest))

    def iterate(k: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state = adapt(target, step(keys[k], target, carry[0], sample_tau), leg.first + k, leg.warmup)
        if isinstance(design, Gram):
            fitted = jnp.where(target.present, design.store[design.first] @ state.beta, 0)
        else:
            fitted = times(design, state.beta)
        return state, carry[1].at[k].set(
            jnp.hstack([state.beta, jnp.log(state.sigma), state.log_tau, fitted])
        )

    rows = jnp.zeros((longest, len(leg.codes) + 1 + len(prior.tau) + len(design.target)))
    return lax.fori_loop(0, leg.count, iterate, (state, rows))
