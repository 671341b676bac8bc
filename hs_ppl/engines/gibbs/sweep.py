"""Which local scales get the moves of `panel`, and what is integrated out for them, in each form."""

from math import ceil

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from hs_ppl.engines.gibbs import panel
from hs_ppl.engines.gibbs.state import State, Target, columns
from hs_ppl.engines.gibbs.variates import uniforms
from hs_ppl.numerics.gaussian import Gram, Wide, draw, factor

_PASSES = 2
_LEAST_ATTENTION = 0.01
# Up to this width, one panel takes about as long as the factorisation.
_ONE_PANEL = 110


def sweep(key: Array, target: Target, state: State) -> Array:
    """New coordinates of every λ. β and σ must be drawn afresh before they are used again."""
    if isinstance(target.design, Wide):
        return _sweep_all(key, target.design, target, state)
    design, width = target.design, len(state.beta)
    rounds = min(ceil(width**2 / _ONE_PANEL**2), ceil(width / 16))
    if rounds == 1:
        return _sweep_some(key, design, target, state, redraw=False).coordinate
    state, _ = lax.scan(
        lambda state, key: (_sweep_some(key, design, target, state, redraw=True), None),
        state,
        jax.random.split(key, rounds),
    )
    return state.coordinate


def _sweep_some(key: Array, design: Gram, target: Target, state: State, redraw: bool) -> State:
    """Move one panel, drawn by the chain's attention, given σ and the coefficients outside it."""
    gram, width = design.store[design.first], len(state.beta)
    race, for_passes = uniforms(key, (width,), (_PASSES, panel.UNIFORMS, panel.SIZE), stream=1)
    priority = target.present * (state.attention + _LEAST_ATTENTION) / -jnp.log(race)
    index = lax.top_k(priority.astype(jnp.float32), min(width, panel.SIZE))[1]
    index = jnp.pad(index, (0, panel.SIZE - len(index)), constant_values=width)
    part = Target(design, target.prior, *(_take(field, index) for field in target[2:]))
    rows, beta = _take(gram, index), _take(state.beta, index)
    products, score = _take(rows.T, index), _take(design.target, index) - rows @ state.beta

    def gain(fall: Array, fallen: Array) -> Array:
        return fall * (0.5 / state.sigma**2)

    def one_pass(carry: tuple[Array, ...], uniform: Array) -> tuple[tuple[Array, ...], None]:
        products, h, coordinate, held, released = carry
        options = panel.candidates(uniform, part, state._replace(coordinate=coordinate))
        done = panel.visit(
            products, h, options.variance - held[:, None], options.score, released, jnp.zeros(()), gain
        )
        return (
            products - (done.visited.T * done.outcomes[:, 1]) @ done.visited,
            done.h,
            done.chosen(options.coordinate),
            done.chosen(options.variance),
            0 * released,
        ), None

    start: tuple[Array, ...] = products, score, _take(state.coordinate, index), jnp.zeros_like(beta), beta
    (*_, coordinate, variance, _), _ = lax.scan(one_pass, start, for_passes)
    state = state._replace(coordinate=state.coordinate.at[index].set(coordinate, mode="drop"))
    if not redraw:
        return state
    given_rest = design._replace(store=products[None], first=jnp.asarray(0), target=score + products @ beta)
    solved = factor(given_rest, variance)
    beta = solved.scale * draw(key, given_rest, solved, state.sigma)
    return state._replace(beta=state.beta.at[index].set(beta, mode="drop"))


def _sweep_all(key: Array, design: Wide, target: Target, state: State) -> Array:
    """Move every λ with all of β, and σ, integrated out; M⁻¹ follows a panel at a time."""
    width = len(state.beta)
    (uniform,) = uniforms(key, (panel.UNIFORMS, width), stream=1)
    options = panel.candidates(uniform, target, state)
    solved = factor(design, options.variance[:, 0])
    inverse = cho_solve((solved.cholesky, True), jnp.eye(len(design.target)))
    shape = target.prior.noise_shape + design.rows / 2
    twice_rate = 2 * target.prior.noise_rate + solved.residual

    def gain(fall: Array, fallen: Array) -> Array:
        return -shape * jnp.log(1 - fall / (twice_rate - fallen))

    def one_panel(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        inverse, solution, explained, result = carry
        index = k * panel.SIZE + jnp.arange(panel.SIZE)
        coordinate, variance, score = (_take(field, index) for field in options)
        X = columns(design, jnp.minimum(index, width - 1))
        solved_X = X @ inverse
        done = panel.visit(
            solved_X @ X.T,
            X @ solution,
            variance - variance[:, :1],
            score,
            jnp.zeros(panel.SIZE),
            explained,
            gain,
        )
        _, weight, shift = done.outcomes.T
        # Row t is M⁻¹x_t as it was at the visit.
        directions = solve_triangular(done.visited.T * weight, solved_X, lower=True, unit_diagonal=True)
        return (
            inverse - (directions.T * weight) @ directions,
            solution + shift @ directions,
            done.explained,
            result.at[index].set(done.chosen(coordinate), mode="drop"),
        )

    panels = -(-design.tiles * design.store.shape[2] // panel.SIZE)
    start = inverse, inverse @ design.target, jnp.zeros(()), state.coordinate
    return lax.fori_loop(0, panels, one_panel, start)[-1]


def _take(values: Array, index: Array) -> Array:
    """Rows of an array, and zeros past its end."""
    return values.at[index].get(mode="fill", fill_value=0, wrap_negative_indices=False)
