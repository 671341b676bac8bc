"""Ragged regressions padded into blocks of few shapes, so that little has to be compiled.

The plan depends on the problem alone, never on the machine, so every way of running it gives one answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log2
from typing import NamedTuple

import jax
import numpy as np

from hs_ppl.errors import NumericalError, listing
from hs_ppl.numerics.gaussian import Design, Gram, Wide
from hs_ppl.problem import Problem

_WIDE_FROM = 1.5
"""The s / n from which the n × n form is the cheaper."""
_TILE = 256
_MOST_SLOTS = 32
_BLOCK_BYTES = 2**25
_COMPILE_FLOPS = 3e9
"""Padding that adds this much to each sweep costs as much in a fit as compiling another shape."""


class Shape(NamedTuple):
    """What compiled code depends on. ``rows`` is 0 in the s × s form."""

    width: int
    rows: int

    @property
    def tile(self) -> int:
        """The columns in one tile of the n × n form."""
        return min(self.width, _TILE)

    @property
    def flat(self) -> bool:
        """Whether the work is nearly all XLA's matrix products, which BLAS's waiting threads would slow."""
        return self.width >= 4 * self.rows > 0

    @property
    def bytes(self) -> int:
        """The size of one regression's matrix."""
        return 8 * self.width * (self.rows or self.width)


class Plan(NamedTuple):
    """Which regressions a block holds, in how many slots of which shape."""

    members: tuple[int, ...]
    slots: int
    shape: Shape


@dataclass(frozen=True, eq=False)
class Block:
    """Regressions in padded arrays.

    Attributes
    ----------
    members, names
        The regressions' positions in the problem, and their names. They fill the first slots.
    designs
        One design for each slot; see `hs_ppl.numerics.gaussian.pick`.
    group
        (slots, width) group codes; −1 marks a column that is not one of the regression's predictors.
    part
        The members as a problem, for work that needs X itself.
    """

    members: tuple[int, ...]
    names: tuple[str, ...]
    designs: Design
    group: np.ndarray
    part: Problem

    @property
    def occupied(self) -> np.ndarray:
        """Which slots hold a regression."""
        return np.arange(len(self.group)) < len(self.members)

    def require_finite(self, values: np.ndarray | Sequence[np.ndarray]) -> None:
        """Stop, naming the regressions, unless all of each one's values are numbers."""
        if failed := [
            name for name, own in zip(self.names, values, strict=False) if not np.isfinite(own).all()
        ]:
            raise NumericalError(
                f"The Gaussian solve broke down for {listing(failed)}. The data or τ may be on an extreme "
                "scale; try standardize=True or a smaller τ."
            )

    def pack(self, values: Sequence[np.ndarray], fill: float = 0.0) -> np.ndarray:
        """Lay one vector for each member into a (slots, width) array."""
        packed = np.full(self.group.shape, fill)
        packed[self.group >= 0] = np.concatenate(values)
        return packed

    def unpack(self, packed: np.ndarray, slot: int) -> np.ndarray:
        """One member's values out of a (slots, ..., width) array."""
        return packed[slot][..., self.group[slot] >= 0]


def is_wide(rows: int, size: int) -> bool:
    """Whether a regression is solved in the n × n form."""
    return size > _WIDE_FROM * rows


def plan(problem: Problem) -> list[Plan]:
    """Share the regressions out over blocks. One of each shape comes first, so that they compile at once."""
    shared = problem.is_network
    sizes = [(each.rows, each.size + shared) for each in problem.regressions]
    firsts, plans = [], []
    for shape, members in _shapes(sizes).items():
        fit_in = _BLOCK_BYTES // (64 * shape.width if shared else shape.bytes)
        slots = min(_MOST_SLOTS, 2 ** int(log2(max(fit_in, 1))), 2 ** ceil(log2(ceil(len(members) / 2))))
        count = 2 * ceil(len(members) / slots / 2)  # an even number, dealt in turn, keeps cores level
        first, *rest = (Plan(tuple(members[k::count]), slots, shape) for k in range(min(count, len(members))))
        firsts.append(first)
        plans += rest
    return firsts + plans


def build(part: Problem, layout: Plan) -> Block:
    """Read and pad the regressions of ``part``, which is ``problem.subset(layout.members)``."""
    shape, slots = layout.shape, layout.slots
    shared = part.is_network
    stride = shape.width // shape.tile if shape.rows else 1
    matrix = (shape.rows, shape.tile) if shape.rows else (shape.width, shape.width)
    store = np.zeros((stride * (1 if shared else slots), *matrix))
    first = np.arange(slots) * (0 if shared else stride)
    target = np.zeros((slots, shape.rows or shape.width))
    total, rows, tiles = np.ones(slots), np.ones(slots), np.zeros(slots, int)
    group = np.full((slots, shape.width), -1, np.int32)
    for slot in range(len(part)):
        X, y, codes = part.layout(slot)
        if slot == 0 or not shared:
            _fill(store[first[slot] : first[slot] + stride], X, shape)
        vector = y if shape.rows else y @ X
        target[slot, : len(vector)], group[slot, : len(codes)] = vector, codes
        total[slot], rows[slot], tiles[slot] = y @ y, len(y), ceil(len(codes) / shape.tile)
    designs = (
        Wide(store, first, target, total, rows, tiles)
        if shape.rows
        else Gram(store, first, target, total, rows)
    )
    return Block(
        layout.members, tuple(each.name for each in part.regressions), jax.device_put(designs), group, part
    )


def _fill(store: np.ndarray, X: np.ndarray, shape: Shape) -> None:
    rows, size = X.shape
    if not shape.rows:
        store[0, :size, :size] = X.T @ X
        return
    for tile, start in enumerate(range(0, size, shape.tile)):
        store[tile, :rows, : min(shape.tile, size - start)] = X[:, start : start + shape.tile]


def _shapes(sizes: list[tuple[int, int]]) -> dict[Shape, list[int]]:
    """Give each (rows, columns) a shape, opening a smaller one only when it repays its compilation."""
    shapes: dict[Shape, list[int]] = {}
    for wide in (True, False):
        members = [index for index, size in enumerate(sizes) if is_wide(*size) == wide]
        members.sort(key=lambda index: (-sizes[index][0] * wide, -sizes[index][1]))
        rows_vary, widths_vary = (len({sizes[index][axis] for index in members}) > 1 for axis in (0, 1))
        snug = {
            index: Shape(
                _width(sizes[index][1], wide, widths_vary), _round(sizes[index][0], rows_vary) if wide else 0
            )
            for index in members
        }
        while members:
            shape = snug[members[0]]
            taken = [index for index in members if snug[index] == shape]
            waste = 0.0
            for smaller in dict.fromkeys(snug[index] for index in members if snug[index] != shape):
                joining = [index for index in members if snug[index] == smaller]
                waste += len(joining) * (_flops(shape, smaller) - _flops(smaller, smaller))
                if smaller.width > shape.width or waste > _COMPILE_FLOPS:
                    break
                taken += joining
            shapes[shape] = taken
            members = sorted(
                set(members) - set(taken), key={k: at for at, k in enumerate(members)}.__getitem__
            )
    return shapes


def _flops(shape: Shape, own: Shape) -> float:
    """A sweep's cost for a regression that fits ``own`` when it is padded to ``shape``."""
    if not shape.rows:
        return shape.width**3 + 3e3 * shape.width
    return (
        shape.rows**3 + 4 * shape.rows**2 * max(own.width, shape.tile) + (3e3 + 30 * shape.rows) * shape.width
    )


def _width(size: int, wide: bool, ragged: bool) -> int:
    width = _round(size, ragged)
    return _TILE * ceil(width / _TILE) if wide and width > _TILE else width


def _round(size: int, ragged: bool) -> int:
    """Up to a multiple of 4 if all sizes agree, or else to one of four steps in each doubling."""
    step = max(16, 2 ** (ceil(log2(size)) - 3)) if ragged else 4
    return step * ceil(size / step)
