"""The Gaussian solve that every engine shares.

For y ~ N(Xβ, σ²I) and β ~ N(0, σ²D) with D diagonal, the posterior of β is N(m, σ²Σ) with
Σ = (XᵀX + D⁻¹)⁻¹. `Gram` works with the s × s matrix I + D^½ XᵀX D^½ and `Wide` with the n × n matrix
I + X D Xᵀ. Both have eigenvalues of at least 1, and a zero in D removes its predictor, which is how
padding and a network's own column are left out.

A design points into a ``store`` that a whole block of regressions shares, so that none is ever copied.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

AnyArray: TypeAlias = Any
"""A JAX array inside compiled code, and a NumPy array on its way in or out."""

_LEAF, _BAND = 40, 150
_Carry = TypeVar("_Carry")


class Gram(NamedTuple):
    """A regression in the s × s form: ``store[first]`` is XᵀX, ``target`` Xᵀy and ``total`` yᵀy."""

    store: AnyArray
    first: AnyArray
    target: AnyArray
    total: AnyArray
    rows: AnyArray


class Wide(NamedTuple):
    """A regression in the n × n form: X is ``store[first : first + tiles]`` side by side, ``target`` is y.

    Work is done a tile at a time, so regressions of different widths share compiled code at no cost.
    """

    store: AnyArray
    first: AnyArray
    target: AnyArray
    total: AnyArray
    rows: AnyArray
    tiles: AnyArray


Design = Gram | Wide


class Factor(NamedTuple):
    """The Cholesky factor at prior sds ``scale`` = D^½, with yᵀ(I + XDXᵀ)⁻¹y and log|I + XDXᵀ|."""

    scale: Array
    cholesky: Array
    whitened: Array
    residual: Array
    log_det: Array


class Moments(NamedTuple):
    """The posterior's marginals in units of the prior sd.

    Attributes
    ----------
    mean
        m_t / √D_t.
    retained, explained
        Σ_tt / D_t, the share of the prior variance that is left, and one minus that.
    residual, log_det
        As in `Factor`.
    """

    mean: Array
    retained: Array
    explained: Array
    residual: Array
    log_det: Array


def single(X: Array, y: Array, wide: bool) -> Design:
    """The design of one regression."""
    first, total, rows = jnp.asarray(0), y @ y, jnp.asarray(len(y), y.dtype)
    if wide:
        return Wide(X[None], first, y, total, rows, jnp.asarray(1))
    return Gram((X.T @ X)[None], first, X.T @ y, total, rows)


def pick(designs: Design, index: Array | int) -> Design:
    """One design out of a block's, whose fields other than the store have a leading axis."""
    return type(designs)(designs.store, *(field[index] for field in designs[1:]))


def factor(design: Design, variance: Array) -> Factor:
    """Factorise at the prior variances D."""
    scale, matrix, right = _system(design, variance)
    cholesky = _cholesky(matrix)
    whitened = solve_triangular(cholesky, right, lower=True)
    log_det = 2 * jnp.log(jnp.diagonal(cholesky)).sum()
    return Factor(scale, cholesky, whitened, _residual(design, whitened), log_det)


def moments(design: Design, variance: Array) -> Moments:
    """The posterior's marginal moments at the prior variances D."""
    scale, matrix, right = _system(design, variance)
    inverse = _inverse_cholesky(matrix)
    whitened, log_det = inverse @ right, -2 * jnp.log(jnp.diagonal(inverse)).sum()
    back = whitened @ inverse
    if isinstance(design, Gram):
        mean, retained = back, (inverse**2).sum(axis=0)
        explained = 1 - retained
    else:
        mean = scale * transposed_times(design, back, len(variance))
        explained = variance * _by_tile(design, len(variance), partial(_whitened_squares, inverse))
        retained = 1 - explained
    tiny = jnp.finfo(variance.dtype).eps
    return Moments(
        mean,
        jnp.maximum(retained, tiny),
        jnp.maximum(explained, tiny**2),
        _residual(design, whitened),
        log_det,
    )


def block_moments(designs: Design, variance: Array, wanted: Array) -> Moments:
    """`moments` of each wanted regression in a block. The others cost nothing, and get the prior's."""

    def one(index: Array) -> Moments:
        zeros = jnp.zeros_like(variance[index])
        prior = Moments(zeros, zeros + 1, zeros, designs.total[index], jnp.zeros((), zeros.dtype))
        return lax.cond(wanted[index], lambda: moments(pick(designs, index), variance[index]), lambda: prior)

    return lax.map(one, jnp.arange(len(variance)))


def covariance_rows(design: Design, variance: Array, rows: Array) -> Array:
    """Some rows of D^-½ Σ D^-½, whose diagonal is `Moments.retained`."""
    solved, size = factor(design, variance), len(variance)
    units = jax.nn.one_hot(rows, size, dtype=variance.dtype)
    if isinstance(design, Gram):
        return cho_solve((solved.cholesky, True), units.T).T
    columns = jax.vmap(lambda unit: times(design, unit))(units * solved.scale)
    back = cho_solve((solved.cholesky, True), columns.T).T
    return units - solved.scale * jax.vmap(lambda vector: transposed_times(design, vector, size))(back)


def recentre(design: Design, offset: Array) -> Design:
    """The design of β − offset, which is how a prior with a mean is solved. ``total`` is not kept up."""
    if isinstance(design, Gram):
        return design._replace(target=design.target - design.store[design.first] @ offset)
    return design._replace(target=design.target - times(design, offset))


def response_times(design: Design, coefficients: Array) -> Array:
    """yᵀXβ."""
    return design.target @ (coefficients if isinstance(design, Gram) else times(design, coefficients))


def draw(key: Array, design: Design, solved: Factor, noise_sd: Array) -> Array:
    """A draw of β / √D from the posterior; in the n × n form by Bhattacharya et al. (2016)."""
    size, dtype = len(solved.scale), solved.scale.dtype
    if isinstance(design, Gram):
        noise = noise_sd * jax.random.normal(key, (size,), dtype)
        return solve_triangular(solved.cholesky, solved.whitened + noise, lower=True, trans="T")
    noise = noise_sd * jax.random.normal(key, (size + len(design.target),), dtype)
    gap = design.target - times(design, solved.scale * noise[:size]) - noise[size:]
    return noise[:size] + solved.scale * transposed_times(
        design, cho_solve((solved.cholesky, True), gap), size
    )


def times(design: Wide, vector: Array) -> Array:
    """X times a vector."""
    start = jnp.zeros_like(design.target)
    return _fold(design, start, lambda total, tile, at: total + tile @ _cut(vector, tile, at))


def transposed_times(design: Wide, vector: Array, size: int) -> Array:
    """Xᵀ times a vector, padded to ``size``."""
    return _by_tile(design, size, lambda tile: vector @ tile)


def _system(design: Design, variance: Array) -> tuple[Array, Array, Array]:
    """D^½, the matrix of the design's form (its upper triangle at least), and the right-hand side."""
    scale = jnp.sqrt(variance)
    if isinstance(design, Gram):
        products, right = scale[:, None] * design.store[design.first] * scale, scale * design.target
    else:
        products, right = _outer_products(design, variance), design.target
    return scale, jnp.eye(len(right), dtype=scale.dtype) + products, right


def _residual(design: Design, whitened: Array) -> Array:
    square = whitened @ whitened
    return jnp.maximum(design.total - square, 0) if isinstance(design, Gram) else square


def _bands(rows: int) -> list[tuple[int, int]]:
    """Ranges of rows. Working by bands skips much of a triangle's empty half, once they are tall enough."""
    count = min(max(rows // _BAND, 1), 3)
    return [(rows * k // count, rows * (k + 1) // count) for k in range(count)]


def _outer_products(design: Wide, variance: Array) -> Array:
    """The upper triangle of XDXᵀ; what lies below it is not to be used."""
    rows, bands = len(design.target), _bands(len(design.target))

    def add(totals: list[Array], tile: Array, at: Array) -> list[Array]:
        weights = _cut(variance, tile, at)
        return [
            total + (tile[a:b] * weights) @ tile[a:].T for total, (a, b) in zip(totals, bands, strict=True)
        ]

    totals = _fold(design, [jnp.zeros((b - a, rows - a), variance.dtype) for a, b in bands], add)
    return jnp.vstack([jnp.pad(total, ((0, 0), (a, 0))) for total, (a, _) in zip(totals, bands, strict=True)])


def _whitened_squares(lower: Array, tile: Array) -> Array:
    """The squared length of each column of a lower triangle times a tile."""
    squares = [jnp.ones(b - a, tile.dtype) @ (lower[a:b, :b] @ tile[:b]) ** 2 for a, b in _bands(len(lower))]
    return sum(squares[1:], squares[0])


def _fold(design: Wide, start: _Carry, add: Callable[[_Carry, Array, Array], _Carry]) -> _Carry:
    width = design.store.shape[2]
    return lax.fori_loop(
        0, design.tiles, lambda k, carry: add(carry, design.store[design.first + k], k * width), start
    )


def _by_tile(design: Wide, size: int, function: Callable[[Array], Array]) -> Array:
    start = jnp.zeros(size, design.target.dtype)
    return _fold(design, start, lambda out, tile, at: lax.dynamic_update_slice(out, function(tile), (at,)))


def _cut(vector: Array, tile: Array, at: Array) -> Array:
    return lax.dynamic_slice(vector, (at,), (tile.shape[1],))


def _cholesky(matrix: Array) -> Array:
    """LAPACK reads the lower triangle in column order, which is the upper one as it lies in memory."""
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


def _inverse_cholesky(matrix: Array, depth: int = 2) -> Array:
    """L⁻¹ from the upper triangle of LLᵀ. Going by halves turns most of the work into matrix products."""
    size, half = len(matrix), len(matrix) // 2
    if size <= _LEAF or depth == 0:
        lower, identity = _cholesky(matrix), jnp.eye(size, dtype=matrix.dtype)
        return lax.linalg.triangular_solve(lower, identity, left_side=False, lower=True, transpose_a=True).T
    top = _inverse_cholesky(matrix[:half, :half], depth - 1)
    across = top @ matrix[:half, half:]
    bottom = _inverse_cholesky(matrix[half:, half:] - across.T @ across, depth - 1)
    zeros = jnp.zeros((half, size - half), matrix.dtype)
    return jnp.block([[top, zeros], [-bottom @ (across.T @ top), bottom]])
