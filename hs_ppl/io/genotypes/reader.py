"""What the readers of all genotype formats give."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.genome import Regions

COLUMNS = ["snp", "chromosome", "position", "effect_allele", "other_allele"]

_ROUNDING = 0.0105
"""Dosages summed from rounded probabilities may pass 0 or 2 by this much."""


class Batch(NamedTuple):
    """Some variants, with `COLUMNS`, and their (variants, samples) copies of the effect allele or NaN."""

    variants: pd.DataFrame
    dosages: np.ndarray


class Reader(ABC):
    """A source of genotypes, to be read once.

    Attributes
    ----------
    name, samples
        What messages call it, and its sample ids.
    chromosomes
        The keys of the chromosomes that reading has met.
    counts
        How often reading met each irregularity.
    """

    def __init__(self, name: str, samples: tuple[str, ...]) -> None:
        self.name, self.samples = name, samples
        self.chromosomes: set[str] = set()
        self.counts: Counter[str] = Counter()

    def read(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        """The variants in the regions, for the samples at these positions."""
        for variants, dosages in self._batches(regions, samples):
            if (wrong := np.abs(dosages - 1) > 1 + _ROUNDING).any():
                row, column = np.argwhere(wrong)[0]
                raise InputError(
                    f"{self.name}: sample '{self.samples[samples[column]]}' has the dosage "
                    f"{dosages[row, column]:g} at {variants['chromosome'].iloc[row]}:"
                    f"{variants['position'].iloc[row]}. Dosages lie from 0 to 2; mark a missing one with '.'."
                )
            if len(variants):
                yield Batch(variants[COLUMNS].reset_index(drop=True), dosages.clip(0, 2))

    @abstractmethod
    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        """As `read`, unchecked."""
