"""Changing the coefficients' priors one at a time, as EP's sweep and the Gibbs sampler's do.

Let coefficient t have the prior N(μ_t, σ²d_t), and M = I + X diag(d) Xᵀ. The data's view of it is held in
p = xᵀM⁻¹x and g = xᵀM⁻¹(y − Xμ), and a change of d_t changes M⁻¹ by rank one. Such changes are gathered over
a panel of coefficients, and applied as one matrix product.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.numerics import dense
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import LANES, add_multiple, clear, dot, set_multiple
from hs_ppl.numerics.native import inline, inner, part


class System(NamedTuple):
    """A regression and the priors that it has been given so far.

    Attributes
    ----------
    columns
        Xᵀ in the n × n form, and no rows in the other.
    matrix, vector
        M⁻¹ and M⁻¹(y − Xμ) in the n × n form; in the other, the upper triangle of XᵀM⁻¹X and every g.
    directions, weighted
        The panel's changes that wait, whose sum is ``weighted.T @ directions``.
    """

    columns: np.ndarray
    matrix: np.ndarray
    vector: np.ndarray
    directions: np.ndarray
    weighted: np.ndarray


@part
def system(design: Design) -> System:
    """With every d and μ at zero."""
    side = len(design.target)
    panel = 8 if side <= 64 else 16 if side <= 256 else 32
    columns = design.matrix[: len(design.matrix) * design.wide]
    found = System(
        columns, dense.zeros(side, side), np.zeros(side), dense.zeros(panel, side), dense.zeros(panel, side)
    )
    reset(found, design)
    return found


@inner
def reset(own: System, design: Design) -> None:
    """Put every d and μ back to zero."""
    set_multiple(own.vector, 1.0, design.target)
    for i in range(len(own.vector)):
        if design.wide:
            clear(own.matrix[i])
            own.matrix[i, i] = 1
        else:
            set_multiple(own.matrix[i], 1.0, design.matrix[i])


@inline
def visit(own: System, t: int) -> tuple[float, float]:
    """p and g. Call it for t = 0, 1, ... in turn, each time followed by `change`, and then call `finish`."""
    directions, wide = own.directions, len(own.columns) > 0
    place = t & (len(directions) - 1)
    if place == 0:
        _open_panel(own, t)
    direction = directions[place]
    for earlier in range(place):
        overlap = dot(own.weighted[earlier], own.columns[t]) if wide else own.weighted[earlier, t]
        add_multiple(direction, -overlap, directions[earlier])
    if wide:
        return dot(direction, own.columns[t]), dot(own.vector, own.columns[t])
    return direction[t], own.vector[t]


@inline
def change(own: System, t: int, p: float, g: float, growth: float, move: float) -> None:
    """Add ``growth`` to d_t and ``move`` to μ_t."""
    place, weight = t & (len(own.directions) - 1), growth / (1 + growth * p)
    add_multiple(own.vector, -move - weight * (g - p * move), own.directions[place])
    set_multiple(own.weighted[place], weight, own.directions[place])


@inner
def finish(own: System, count: int) -> None:
    """Apply the changes that wait after so many coefficients."""
    waiting = ((count - 1) & (len(own.directions) - 1)) + 1
    shape = dense.FULL if len(own.columns) else dense.UPPER_RESULT
    dense.multiply(own.matrix, own.weighted[:waiting], own.directions[:waiting], -1.0, True, shape)


@inner
def add_all(own: System, growth: np.ndarray, move: np.ndarray) -> None:
    """A whole pass of changes that are known beforehand."""
    for t in range(len(growth)):
        p, g = visit(own, t)
        change(own, t, p, g, growth[t], move[t])
    finish(own, len(growth))


@inner
def _open_panel(own: System, start: int) -> None:
    if start:
        finish(own, start)
    directions, matrix = own.directions, own.matrix
    if len(own.columns):
        columns = own.columns[start : start + len(directions)]
        dense.multiply(directions[: len(columns)], columns.T, matrix, 1.0, False, dense.FULL)
        return
    for first in range(start, min(start + len(directions), len(matrix)), LANES):
        for j in range(first):
            for k in range(LANES):
                directions[first - start + k, j] = matrix[j, first + k]
        for k in range(LANES):
            set_multiple(directions[first - start + k, first:], 1.0, matrix[first + k, first:])
