"""What the readers of all genotype formats give."""

import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.chromosomes import matching, numbers_autosomes, usual_name
from hs_ppl.io.genome import Regions, chromosome_key

COLUMNS = ["snp", "chromosome", "position", "effect_allele", "other_allele"]

NOT_ON_WINDOWS = "It has no build for Windows: use WSL, or PLINK 1 files from plink2 --make-bed." * (
    sys.platform == "win32"
)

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
    declared
        The keys of the chromosomes that are known before reading, as from a header.
    gene_chromosomes
        Those of the whole table of genes, if the caller has set them. With ``declared``, they show whether
        23 to 26 are autosomes or PLINK's numbers for X, Y and MT.
    chromosomes
        The keys of the chromosomes that reading has met, as the regions name them.
    counts
        How often reading met each irregularity.
    """

    numbers_x: ClassVar[bool] = False
    """Whether the format itself writes 23 for X, so that reading it as X needs no warning."""

    def __init__(self, name: str, samples: tuple[str, ...], declared: Iterable[str] = ()) -> None:
        self.name, self.samples = name, samples
        self.chromosomes: set[str] = set()
        self.counts: Counter[str] = Counter()
        self.declared = set(map(chromosome_key, declared))
        self.gene_chromosomes: Collection[str] = ()
        self._keys: dict[str, str] = {}
        self._wanted: Collection[str] = ()
        self._plink_numbers = True

    def key(self, chromosome: str) -> str:
        """The key under which the regions being read know one of this file's chromosomes."""
        if chromosome not in self._keys:
            self._keys[chromosome] = matching(chromosome_key(chromosome), self._wanted, self._plink_numbers)
            self.chromosomes.add(self._keys[chromosome])
        return self._keys[chromosome]

    def is_sexed(self, key: str) -> bool:
        """Whether a key is that of X, Y or MT."""
        return usual_name(key, self._plink_numbers) in ("X", "Y", "MT")

    def keys(self, chromosomes: Iterable[str]) -> np.ndarray:
        """`key` of many names, of which few are distinct."""
        codes, distinct = pd.factorize(np.asarray(chromosomes, dtype=object), use_na_sentinel=False)
        return np.array([self.key(name) for name in distinct], dtype=object)[codes]

    def read(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        """The variants in the regions, for the samples at these positions."""
        self._wanted, self._keys = regions.spans, {}
        sides = (self.declared, {*self.gene_chromosomes, *regions.spans})
        self._plink_numbers = not any(map(numbers_autosomes, sides))
        for variants, dosages in self._batches(regions, samples):
            if (wrong := np.abs(dosages - 1) > 1 + _ROUNDING).any():
                row, column = np.argwhere(wrong)[0]
                raise InputError(
                    f"{self.name}: sample '{self.samples[samples[column]]}' has the dosage "
                    f"{dosages[row, column]:g} at {variants['chromosome'].iloc[row]}:"
                    f"{variants['position'].iloc[row]}. Dosages lie from 0 to 2; mark a missing one with "
                    "'.', or in a table name its code with missing_codes (--missing-codes)."
                )
            if len(variants):
                yield Batch(variants[COLUMNS].reset_index(drop=True), dosages.clip(0, 2))
        self._report_renaming()

    def _report_renaming(self) -> None:
        met = {chromosome_key(name): key for name, key in self._keys.items()}
        renamed = {own: key for own, key in met.items() if own != key}
        if numbers_autosomes(met) and (
            wrong := [own for own in renamed if matching(own, self._wanted, False) == own]
        ):
            raise InputError(
                f"{self.name}: chromosome {wrong[0]} may be the genes' {renamed[wrong[0]]}, as PLINK "
                f"numbers them, but the file has the chromosomes {listing(sorted(met), 40)}. Give a table "
                "with all the species' genes, or use one name for each chromosome."
            )
        if renamed and not self.numbers_x:
            pairs = ", ".join(f"{own} as {key}" for own, key in renamed.items())
            warn(f"{self.name}: to match the genes, read chromosome {pairs}.", DataWarning)

    @abstractmethod
    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        """As `read`, unchecked."""
