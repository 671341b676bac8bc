"""Regressions as the padded arrays that native code reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from hs_ppl.numerics.lanes import padded

_WIDE_FROM = 1.5
"""The s / n from which the n × n form is the cheaper."""


class Design(NamedTuple):
    """One regression, with zeros that fill each side up to a multiple of 8.

    Attributes
    ----------
    matrix, target
        In the s × s form, XᵀX and Xᵀy. In the n × n form, which is called ``wide``, Xᵀ and y.
    total, rows
        yᵀy and n.
    """

    matrix: np.ndarray
    target: np.ndarray
    total: float
    rows: float
    wide: bool

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray, matrix: np.ndarray | None = None) -> "Design":
        """From (n, s) predictors and a response. ``matrix`` is that of another response on the same X."""
        wide = is_wide(*X.shape)
        if matrix is None:
            matrix = _pad(X.T if wide else X.T @ X)
        return cls(matrix, _pad(y if wide else y @ X), float(y @ y), float(len(y)), wide)

    def energy(self) -> np.ndarray:
        """Each column's squared length, which is 0 for padding."""
        return np.einsum("ij,ij->i", self.matrix, self.matrix) if self.wide else self.matrix.diagonal()

    def select(self, columns: np.ndarray) -> "Design":
        """The regression on some of the predictors."""
        if not self.wide:
            matrix = _pad(self.matrix[np.ix_(columns, columns)])
            return self._replace(matrix=matrix, target=_pad(self.target[columns]))
        return Design.of(self.matrix[columns, : int(self.rows)].T, self.target[: int(self.rows)])


class Designs(NamedTuple):
    """The designs of a block, laid end to end in ``store``; `pick` takes one out.

    ``layout`` has a row for each: where its matrix and its target start, the matrix's shape, and ``wide``.
    """

    store: np.ndarray
    layout: np.ndarray
    total: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, designs: Sequence[Design]) -> "Designs":
        """A matrix that several designs share is stored once."""
        arrays = {id(array): array for each in designs for array in each[:2]}
        ends = np.cumsum([0, *(array.size for array in arrays.values())]).tolist()
        starts = dict(zip(arrays, ends, strict=False))
        layout = [
            (starts[id(own.matrix)], starts[id(own.target)], *own.matrix.shape, own.wide) for own in designs
        ]
        return cls(
            np.concatenate([array.ravel() for array in arrays.values()]),
            np.array(layout, np.int64),
            np.array([each.total for each in designs]),
            np.array([each.rows for each in designs]),
        )


@register_jitable
def pick(designs: Designs, slot: int) -> Design:
    """One design of a block, in Python or in native code."""
    first, second, width, side, wide = designs.layout[slot]
    matrix = designs.store[first : first + width * side].reshape(width, side)
    return Design(
        matrix, designs.store[second : second + side], designs.total[slot], designs.rows[slot], wide > 0
    )


def is_wide(rows: int, size: int) -> bool:
    """Whether a regression is solved in the n × n form."""
    return size > _WIDE_FROM * rows


def _pad(array: np.ndarray) -> np.ndarray:
    out = np.zeros([padded(length) for length in array.shape])
    out[tuple(map(slice, array.shape))] = array
    return out
