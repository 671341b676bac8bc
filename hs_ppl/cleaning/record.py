"""What was done to an expression matrix, by name."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hs_ppl.errors import listing

LOW_WEIGHT = 0.5
"""A sample below this weight is named as down-weighted."""


@dataclass(frozen=True, eq=False)
class Cleaning:
    """The corrections behind a robust fit.

    Attributes
    ----------
    replicates
        The sets of near copies, each of which was averaged into one sample under its first name.
    weights
        Each sample's weight, of which the median is 1.
    cells
        A row for each stray cell: ``sample``, ``gene``, its ``value`` and the ``replacement``.
    factors
        A row for each factor that was removed: its ``share`` of the average gene's variance, and the
        ``genes`` that it weighs on most.
    scores
        Samples × factors. Compare them with what you know of the samples, such as their batch.
    ranked
        Whether the genes were so skewed that normal scores took their place.
    doubts
        What is still not Gaussian, in words.
    """

    replicates: list[list[str]]
    weights: pd.Series
    cells: pd.DataFrame
    factors: pd.DataFrame
    scores: pd.DataFrame
    ranked: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def down_weighted(self) -> pd.Series:
        """The weights under a half, the smallest first."""
        return self.weights[self.weights < LOW_WEIGHT].sort_values(kind="stable")

    @property
    def summary(self) -> str:
        """The corrections in a sentence; empty if there was no need of any."""
        low, merged = self.down_weighted, [" = ".join(each) for each in self.replicates]
        places = (f"{gene} in {sample}" for sample, gene in self.cells[["sample", "gene"]].head(3).to_numpy())
        done = [
            "took normal scores of the skewed genes" * self.ranked,
            f"averaged {len(merged):,} set(s) of near copies ({listing(merged, 2)})" * bool(merged),
            f"gave {len(low):,} noisy sample(s) under half weight ({listing(low.index, 3)})" * bool(len(low)),
            "weighted the samples by their noise" * bool(low.empty and (self.weights != 1).any()),
            f"replaced {len(self.cells):,} stray cell(s) (such as {listing(places)})" * bool(len(self.cells)),
            f"removed {len(self.factors)} hidden factor(s)" * bool(len(self.factors)),
        ]
        return "; ".join(filter(None, done))

    def describe(self) -> dict[str, Any]:
        """The record for run.json."""
        return {
            "normal_scores": self.ranked,
            "replicates": self.replicates,
            "down_weighted_samples": self.down_weighted,
            "stray_cells": self.cells,
            "factors": self.factors,
            "doubts": self.doubts,
        }
