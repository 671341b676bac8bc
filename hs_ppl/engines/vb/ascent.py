"""Raising the bound of a block's regressions at fixed hyperparameters.

The closed-form updates converge slowly, so they are extrapolated by limited-memory BFGS. A step that
would lower the bound is not taken: it is shortened, and then replaced by the closed-form update itself.
A regression that has converged is retired and costs no more solves.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from hs_ppl.engines.vb.bound import Point, Target, evaluate
from hs_ppl.engines.vb.escape import best_switch
from hs_ppl.numerics.gaussian import pick

TRACED_SWEEPS = 128
_TOGETHER = 2
"""Regressions stepped at once: more share the cost of each operation, but wait for the slowest."""
_MEMORY = 6
_LONGEST_STEP = 2.0
_Tree = TypeVar("_Tree")


class State(NamedTuple):
    """The best point so far and the next to try, for each regression.

    Attributes
    ----------
    moves, changes
        The latest steps and the falls in gradient over them, newest first; zero where there is none.
    switching
        Whether the proposal switches a coefficient, and so says nothing about curvature.
    failures
        Proposals refused in a row.
    """

    point: Point
    proposal: Array
    moves: Array
    changes: Array
    switching: Array
    failures: Array
    done: Array
    sweeps: Array


def init(target: Target, position: Array, wanted: Array) -> State:
    """A state whose first step evaluates ``position`` in the wanted regressions."""
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, target, position, wanted))
    history = jnp.zeros((_MEMORY, *position.shape))
    count = jnp.zeros(len(position), int)
    point = blank._replace(position=position, bound=blank.bound - jnp.inf)
    return State(point, position, history, history, wanted, count, ~wanted, count)


def step(target: Target, state: State, tolerance: Array) -> State:
    """Try each proposal, keep it if the bound does not fall, and make the next."""
    trial = evaluate(target, state.proposal, ~state.done)
    accepted = ~state.done & (trial.bound >= state.point.bound)
    point = _choose(accepted, trial, state.point)
    failures = jnp.where(accepted, 0, state.failures + 1)

    move, change = trial.position - state.point.position, state.point.gradient - trial.gradient
    informative = accepted & ~state.switching & (_dot(move, change) > 0)
    forget = (failures > 1) | (accepted & state.switching)

    def remember(history: Array, newest: Array) -> Array:
        shifted = jnp.concatenate([newest[None], history[:-1]])
        return jnp.where(forget[:, None], 0, jnp.where(informative[:, None], shifted, history))

    moves, changes = remember(state.moves, move), remember(state.changes, change)
    direction = _direction(point, moves, changes)
    expected = _dot(point.gradient, direction) / 2
    direction *= _LONGEST_STEP / jnp.maximum(jnp.abs(direction).max(axis=1, keepdims=True), _LONGEST_STEP)
    direction = _choose(failures == 0, direction, _choose(failures == 1, direction / 4, point.plain))

    switched, gain = best_switch(target, point)
    switching = accepted & (gain > jnp.maximum(expected / 4, tolerance))
    # When even the closed-form update is refused, the bound is flat to within rounding.
    done = state.done | (failures > 2) | (~switching & (expected < tolerance))
    proposal = _choose(switching, switched, point.position + direction)
    return State(point, proposal, moves, changes, switching, failures, done, state.sweeps + ~state.done)


@jax.jit
def run(target: Target, position: Array, wanted: Array, tolerance: Array, most: Array) -> tuple[State, Array]:
    """Step until all are done or ``most`` sweeps are; also give the summed bound after the first sweeps."""

    def together(slots: Array) -> tuple[State, Array]:
        part = target._replace(designs=pick(target.designs, slots), group=target.group[slots])

        def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            state, trace, count = step(part, carry[0], tolerance), *carry[1:]
            total = jnp.where(wanted[slots], state.point.bound, 0).sum()
            return state, jnp.where(jnp.arange(TRACED_SWEEPS) < count, trace, total), count + 1

        start = init(part, position[slots], wanted[slots]), jnp.zeros(TRACED_SWEEPS), jnp.asarray(0)
        state, trace, _ = lax.while_loop(
            lambda carry: ~carry[0].done.all() & (carry[2] < most), advance, start
        )
        return state._replace(moves=state.moves[0, :, :0], changes=state.changes[0, :, :0]), trace

    states, traces = lax.map(together, jnp.arange(len(wanted)).reshape(-1, min(_TOGETHER, len(wanted))))
    return jax.tree.map(jnp.concatenate, states), traces.sum(axis=0)


def _direction(point: Point, moves: Array, changes: Array) -> Array:
    """The two-loop recursion, around the inverse curvature of each coordinate alone."""
    products = _dot(moves, changes)
    inverse = jnp.where(products > 0, 1 / products, 0)

    def backward(vector: Array, pair: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        move, change, scale = pair
        weight = scale * _dot(move, vector)
        return vector - weight[:, None] * change, weight

    def forward(vector: Array, pair: tuple[Array, Array, Array, Array]) -> tuple[Array, None]:
        move, change, scale, weight = pair
        return vector + (weight - scale * _dot(change, vector))[:, None] * move, None

    vector, weights = lax.scan(backward, point.gradient, (moves, changes, inverse))
    vector, _ = lax.scan(forward, point.newton * vector, (moves, changes, inverse, weights), reverse=True)
    return jnp.where(point.newton > 0, vector, 0)


def _dot(left: Array, right: Array) -> Array:
    return (left * right).sum(axis=-1)


def _choose(mask: Array, chosen: _Tree, other: _Tree) -> _Tree:
    """Take each regression's entries from ``chosen`` where the mask is set."""
    return jax.tree.map(lambda a, b: jnp.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, other)
