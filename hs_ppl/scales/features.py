"""Co-data as the columns of a regression.

A number enters by its normal score among all predictors, so its unit and its outliers do not matter: once as
a trend, and once as a curve, which lets both of its extremes count. A label enters as an indicator.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.problem.data import Codata

TREND, CURVE, LEVELS, MISSING = "trend", "curve", "levels", "missing"
_KNOTS = 4096
_FEWEST_FOR_CURVE = 5


class Block(NamedTuple):
    """Columns that stand or fall together."""

    source: int
    kind: str
    columns: slice


class Features:
    """The coding of each source, fitted to a sample of the predictors. Every column has the mean 0 there."""

    def __init__(self, sample: Codata) -> None:
        self.names, self.levels = sample.names, sample.levels
        self._knots = [_knots(values) for values in sample.values.T]
        self.blocks: list[Block] = []
        self._centre: np.ndarray | float = 0.0
        for source, (values, levels) in enumerate(zip(sample.values.T, self.levels, strict=True)):
            distinct = len(self._knots[source][0])
            widths = {
                LEVELS: len(levels) * (distinct > 1),
                TREND: not levels and distinct > 1,
                CURVE: not levels and distinct >= _FEWEST_FOR_CURVE,
                MISSING: distinct > 0 and np.isnan(values).any(),
            }
            for kind, width in widths.items():
                if width:
                    self.blocks.append(Block(source, kind, slice(self.width, self.width + int(width))))
        self._centre = self(sample.values).mean(axis=0)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.blocks[-1].columns.stop if self.blocks else 0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The (predictors, `width`) features of (predictors, sources) values."""
        found = np.zeros((len(values), self.width))
        for source, kind, columns in self.blocks:
            own, (knots, scores) = values[:, source], self._knots[source]
            if kind == MISSING:
                found[:, columns.start] = np.isnan(own)
            elif kind == LEVELS:
                found[:, columns] = own[:, None] == np.arange(columns.stop - columns.start)
            else:
                score = np.interp(np.clip(own, knots[0], knots[-1]), knots, scores)
                found[:, columns.start] = np.nan_to_num(score if kind == TREND else _curve(score))
        return found - self._centre

    def examples(self, source: int, shares: Sequence[float]) -> np.ndarray:
        """A numeric source's values at these quantiles."""
        knots, scores = self._knots[source]
        return knots[np.unique(np.abs(scores - special.ndtri(np.array(shares))[:, None]).argmin(axis=1))]


def _curve(score: np.ndarray) -> np.ndarray:
    """A hyperbola, with about mean 0 and sd 1 for normal scores. A square would run away at the extremes."""
    return (np.hypot(1, score) - 1.354) / 0.407


def _knots(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct values and their normal scores; ties take the score of their middle rank."""
    distinct, counts = np.unique(np.clip(values[~np.isnan(values)], -1e300, 1e300), return_counts=True)
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / max(counts.sum(), 1))
    if len(distinct) <= _KNOTS:
        return distinct, scores
    kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)))
    return distinct[kept], scores[kept]
