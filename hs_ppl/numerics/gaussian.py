"""The Gaussian solve that VB and the Gibbs sampler share, in native code.

For y ~ N(Xβ, σ²I) and β ~ N(0, σ²D) with D diagonal, the posterior of β is N(m, σ²Σ) with
Σ = (XᵀX + D⁻¹)⁻¹. The s × s form factorises I + D^½ XᵀX D^½, and the n × n form M = I + X D Xᵀ. Both have
eigenvalues of at least 1, and a zero in D removes its predictor, which is how padding and a network's own
column are left out.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics import dense, lanes
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, clear, dot, load, set_multiple, store
from hs_ppl.numerics.native import inner, part

_EPSILON = np.finfo(float).eps


class Factor(NamedTuple):
    """The workspace of a solve.

    Attributes
    ----------
    upper, whitened, scale
        The Cholesky factor U, U⁻ᵀ times the right-hand side, and D^½.
    inverse, chunk
        Room for U⁻ᵀ, and for some rows of Xᵀ.
    """

    upper: np.ndarray
    whitened: np.ndarray
    scale: np.ndarray
    inverse: np.ndarray
    chunk: np.ndarray


@part
def workspace(design: Design) -> Factor:
    """Room to solve this design."""
    width, side = design.matrix.shape
    chunk = dense.zeros(min(width, 64 if side <= 512 else 1024) * design.wide, side)
    return Factor(dense.zeros(side, side), np.zeros(side), np.zeros(width), dense.zeros(side, side), chunk)


@inner
def add_outer_products(design: Design, variance: np.ndarray, out: np.ndarray, chunk: np.ndarray) -> None:
    """Add X D Xᵀ to an upper triangle. Zeros in D cost nothing."""
    count = 0
    for t in range(len(variance)):
        if variance[t] != 0:
            set_multiple(chunk[count], np.sqrt(variance[t]), design.matrix[t])
            count += 1
        if count == len(chunk) or t == len(variance) - 1:
            dense.multiply(out, chunk[:count], chunk[:count], 1.0, True, dense.UPPER_RESULT)
            count = 0


@inner
def factorise(design: Design, variance: np.ndarray, work: Factor) -> tuple[float, float]:
    """Factorise at the prior variances D, and give yᵀM⁻¹y and log |M|."""
    upper, scale = work.upper, work.scale
    for t in range(0, len(scale), LANES):
        store(scale, t, lanes.sqrt(load(variance, t)))
    for i in range(len(upper)):
        if design.wide:
            clear(upper[i])
        else:
            for j in range(i - i % LANES, len(upper), LANES):
                store(upper[i], j, scale[i] * load(design.matrix[i], j) * load(scale, j))
    if design.wide:
        add_outer_products(design, variance, upper, work.chunk)
    return conclude(design, work)


@inner
def conclude(design: Design, work: Factor) -> tuple[float, float]:
    """The rest of `factorise`, once ``work.upper`` holds the matrix less the identity."""
    for i in range(len(work.upper)):
        work.upper[i, i] += 1
        work.whitened[i] = design.target[i] * (1.0 if design.wide else work.scale[i])
    dense.cholesky(work.upper)
    dense.forward(work.upper, work.whitened)
    square = dot(work.whitened, work.whitened)
    return square if design.wide else max(design.total - square, 0.0), dense.log_determinant(work.upper)


@inner
def moments(
    design: Design, work: Factor, mean: np.ndarray, retained: np.ndarray, explained: np.ndarray
) -> None:
    """After `factorise`, which it spoils: each m_t / √D_t, Σ_tt / D_t, and one minus that."""
    upper, inverse, side = work.upper, work.inverse, len(work.upper)
    dense.invert(upper, inverse)
    back = mean[:side] if not design.wide else work.chunk[0]
    for j in range(0, side, LANES):
        products, squares = lanes.fill(0.0), lanes.fill(0.0)
        for i in range(j, side):
            row = load(inverse[i], j)
            products, squares = products + work.whitened[i] * row, squares + row * row
        store(back, j, products)
        if not design.wide:
            store(retained, j, lanes.larger(squares, _EPSILON))
            store(explained, j, lanes.larger(1.0 - squares, _EPSILON**2))
    if not design.wide:
        return
    for t in range(len(design.matrix)):
        mean[t] = work.scale[t] * dot(back, design.matrix[t])
    for i in range(side):
        for j in range(side):
            upper[i, j] = inverse[j, i]
    for start in range(0, len(design.matrix), len(work.chunk)):
        columns = design.matrix[start : start + len(work.chunk)]
        dense.multiply(work.chunk[: len(columns)], columns.T, upper, 1.0, False, dense.UPPER_RIGHT)
        for t in range(start, start + len(columns)):
            share = work.scale[t] ** 2 * dot(work.chunk[t - start], work.chunk[t - start])
            retained[t], explained[t] = max(1 - share, _EPSILON), max(share, _EPSILON**2)


@inner
def draw(design: Design, work: Factor, noise: np.ndarray, beta: np.ndarray) -> None:
    """After `factorise`: a draw of β, in the n × n form by Bhattacharya et al. (2016).

    ``noise`` holds N(0, σ²) variates, as many as the matrix has rows and columns together, and is spoilt.
    """
    width, gap = len(design.matrix), noise[len(design.matrix) :]
    if design.wide:
        for t in range(width):
            add_multiple(gap, -work.scale[t] * noise[t], design.matrix[t])
        dense.forward(work.upper, gap)
    add_multiple(gap, 1.0, work.whitened)
    dense.backward(work.upper, gap)
    for t in range(width):
        own = noise[t] + work.scale[t] * dot(gap, design.matrix[t]) if design.wide else gap[t]
        beta[t] = work.scale[t] * own
