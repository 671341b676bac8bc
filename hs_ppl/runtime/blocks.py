"""A problem's regressions in blocks, each of which is one call to native code.

The plan depends on the problem alone, never on the machine, so every way of running it gives one answer.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from hs_ppl.errors import NumericalError, listing
from hs_ppl.numerics.design import Design, Designs, is_wide
from hs_ppl.numerics.lanes import padded
from hs_ppl.numerics.sketch import sketch
from hs_ppl.problem import Problem
from hs_ppl.problem.frame import Frame

_MOST_MEMBERS = 32
_BLOCK_BYTES = 2**25


class Plan(NamedTuple):
    """A block's regressions, the most columns and the longest side among them, and its matrices' size."""

    members: tuple[int, ...]
    width: int
    side: int
    bytes: int


class Block:
    """Regressions in padded arrays; a regression's place in its block is its *slot*.

    Attributes
    ----------
    members, names
        The regressions' positions in the problem, and their names.
    group
        (slots, width) group codes; −1 marks a column that is not one of the regression's predictors.
    part
        The members as a problem, for work that needs X itself.
    """

    def __init__(self, part: Problem, layout: Plan) -> None:
        self.part, self.members = part, layout.members
        self.names = tuple(each.name for each in part.regressions)
        self.group = np.full((len(part), layout.width), -1, np.int32)
        for slot in range(len(part)):
            codes = part.column_codes(slot)
            self.group[slot, : len(codes)] = codes
        self._designs: Designs | None = None
        self._frames: dict[int, Frame] = {}
        self._sketches: tuple[Designs, np.ndarray] | None = None

    @property
    def rows(self) -> np.ndarray:
        """Each slot's working number of observations."""
        return np.array([float(each.rows) for each in self.part.regressions])

    @property
    def designs(self) -> Designs:
        """One design for each slot, read at the first use."""
        if self._designs is None:
            found: list[Design] = []
            for slot in range(len(self.part)):
                shared = found[0].matrix if found and self.part.is_network else None
                found.append(Design.of(*self.part.columns(slot), shared))
            self._designs = Designs.of(found)
        return self._designs

    @property
    def sketches(self) -> tuple[Designs, np.ndarray]:
        """Each slot's `sketch`, made at the first use: the designs, and the (slots, width) remainders."""
        if self._sketches is None:
            found = [sketch(*self.part.design(slot)) for slot in range(len(self.part))]
            self._sketches = Designs.of([own for own, _ in found]), self.pack([own for _, own in found])
        return self._sketches

    def frame(self, slot: int) -> Frame:
        """One member with nothing projected out, read at the first use."""
        if slot not in self._frames:
            self._frames[slot] = self.part.frame(slot)
        return self._frames[slot]

    def blank_terms(self) -> np.ndarray:
        """(slots, 2, samples) room for the members' Gaussian terms, where zeros stand for none yet."""
        slots = range(len(self.part))
        return np.zeros((len(slots), 2, max(len(self.frame(slot).y) for slot in slots)))

    def require_finite(self, values: np.ndarray | Sequence[np.ndarray]) -> None:
        """Stop, naming the regressions, unless all of each one's values are numbers."""
        if isinstance(values, np.ndarray) and np.isfinite(values).all():
            return
        if failed := [
            name for name, own in zip(self.names, values, strict=True) if not np.isfinite(own).all()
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
        """One member's values out of a (slots, width) array."""
        return packed[slot][self.group[slot] >= 0]


def plan(problem: Problem) -> list[Plan]:
    """Deal the regressions out in turn, the largest first, over an even number of blocks."""
    shared = problem.is_network
    sizes = [(each.rows, each.size + shared) for each in problem.regressions]
    width, side = np.array([(padded(s), padded(n if is_wide(n, s) else s)) for n, s in sizes]).T
    held = 8 * width * (16 if shared else side)
    count = max(len(sizes) / _MOST_MEMBERS, held.sum() / _BLOCK_BYTES)
    count, order = min(2 * ceil(count / 2), len(sizes)), np.argsort(-held * side, kind="stable")
    plans = []
    for own in (order[k::count] for k in range(count)):
        matrices = int((8 * width * side)[own[:1] if shared else own].sum())
        plans.append(Plan(tuple(own.tolist()), int(width[own].max()), int(side[own].max()), matrices))
    return plans
