"""EP's state for a block of regressions, and the one native call that advances them all."""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.ep import sweep
from hs_ppl.engines.ep.sites import EXPLAINED, MEAN, PRIVATE, ROWS, SITE_VARIANCE, VARIANCE, Sites
from hs_ppl.numerics.design import Designs, pick
from hs_ppl.numerics.lanes import clear
from hs_ppl.numerics.native import inner, native


class Iterates(NamedTuple):
    """Each field's first axis is over the block's slots. The first three are those of `Sites`, padded.

    Attributes
    ----------
    order, size
        The block's column of each site, and the number of sites. The columns most correlated with the
        response come first, so that the answer does not depend on the order of the user's columns.
    error, level
        The disagreement in the last sweep, and the position in `CAUTIONS`.
    terms
        (slots, 2, samples): the Gaussian terms of a likelihood that is not conjugate; else no samples.
    """

    table: np.ndarray
    group: np.ndarray
    log_precision: np.ndarray
    order: np.ndarray
    size: np.ndarray
    error: np.ndarray
    level: np.ndarray
    sweeps: np.ndarray
    terms: np.ndarray

    @classmethod
    def empty(cls, group: np.ndarray, strength: np.ndarray, groups: int) -> "Iterates":
        """A start from nothing, given each column's group code and squared correlation."""
        slots, order = len(group), np.argsort(np.where(group >= 0, -strength, np.inf), axis=1, kind="stable")
        return cls(
            np.zeros((slots, ROWS, group.shape[1])),
            np.take_along_axis(group, order, axis=1),
            np.zeros((slots, groups + 1)),
            order,
            (group >= 0).sum(axis=1),
            np.zeros(slots),
            np.zeros(slots, np.int64),
            np.zeros(slots, np.int64),
            np.zeros((slots, 2, 0)),
        )

    def moved(self, log_precision: np.ndarray) -> "Iterates":
        """A copy that starts at these log τ⁻²."""
        new = Iterates(*map(np.array, self))
        shift = (log_precision - self.log_precision[:, :-1])[np.arange(len(self.group))[:, None], self.group]
        # A null's site variance is about proportional to τ, and a signal's does not depend on it.
        new.table[:, SITE_VARIANCE] *= np.exp(-(1 - self.table[:, EXPLAINED]).clip(0, 1) * shift / 2)
        new.log_precision[:, :-1] = log_precision
        return new

    def sites(self, slot: int) -> Sites:
        """One regression's state, without padding."""
        count = self.size[slot]
        return Sites(self.table[slot, :, :count], self.group[slot, :count], self.log_precision[slot])

    def omitted(self) -> np.ndarray:
        """For each slot, the expected squared length, in σ², of the part of Xβ that its sketch leaves out."""
        square = self.table[:, VARIANCE] + np.exp(self.log_precision[:, -1:]) * self.table[:, MEAN] ** 2
        return (self.table[:, PRIVATE] * square).sum(axis=1)

    def sums(self, row: int) -> np.ndarray:
        """(slots, groups) sums of a row of the table."""
        slots, groups = self.log_precision[:, :-1].shape
        cell = np.maximum(self.group, 0) + groups * np.arange(slots)[:, None]
        return np.bincount(cell.ravel(), self.table[:, row].ravel(), slots * groups).reshape(slots, groups)


def strengths(designs: Designs, private: np.ndarray) -> np.ndarray:
    """Each column's squared correlation with its response, up to a factor."""
    found = np.zeros(private.shape)
    for slot, own in enumerate(found):
        design = pick(designs, slot)
        products = design.matrix @ design.target if design.wide else design.target
        own[: len(products)] = products**2 / np.maximum(
            design.energy() + private[slot, : len(products)], 1e-300
        )
    return found


@inner
def record(own: Iterates, slot: int, course: sweep.Course) -> bool:
    """Note how an attempt ended, and say whether to start again from nothing with more caution."""
    own.error[slot] = course.error
    own.sweeps[slot] += course.sweeps
    again = course.status == sweep.FAILED and own.level[slot] + 1 < len(sweep.CAUTIONS)
    if again:
        own.level[slot] += 1
        for row in range(PRIVATE):
            clear(own.table[slot, row])
    return again


@native
def solve(
    designs: Designs, own: Iterates, slots: np.ndarray, prior: sweep.Hierarchy, goal: tuple[float, int]
) -> None:
    """Run EP in these slots until it reaches ``goal``: the tolerance, or the most sweeps."""
    for slot in slots:
        count = own.size[slot]
        design = sweep.reorder(pick(designs, slot), own.order[slot, :count])
        sites = Sites(own.table[slot], own.group[slot, :count], own.log_precision[slot])
        while record(own, slot, sweep.solve(design, sites, prior, own.level[slot], goal)):
            pass
