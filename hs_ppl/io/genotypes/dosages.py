"""The dosages of a VCF record, from whichever of DS, HDS, GP and GT it has."""

from collections import Counter
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

_MISSING, _ABSENT = -1, -2
"""cyvcf2's codes for an allele that was not called, and for one beyond a sample's ploidy."""
_ONE = 1.01
"""The largest probability, or haploid dosage, after rounding."""


class Dosages:
    """Turns the records of one file into (ALT alleles, samples) arrays, from 0 to 2 whatever the ploidy."""

    def __init__(self, samples: np.ndarray, counts: Counter[str]) -> None:
        self._samples, self._counts = samples, counts
        self._haploid_to_two = False

    def __call__(self, record: Any, sexed: bool) -> np.ndarray | None:
        """Each sample's value is from the first field that has one. None if no field can be used.

        ``sexed`` says that the record is on X, Y or MT, where calls may be haploid.
        """
        count = len(record.ALT)
        called, ploidy = self._calls(record, count, sexed) if "GT" in record.FORMAT else (None, None)
        stated, derived = self._stated(record, count), None
        complete = stated is not None and ploidy is not None and not np.isnan(stated).any()
        if not complete and (found := self._derived(record, count, has_calls=called is not None)):
            field, derived, shown = found
            ploidy = shown if ploidy is None else ploidy
            self._counts[f"sites with dosages from {field}"] += stated is None
        if stated is not None and ploidy is None:
            self._counts["sites on X, Y or MT with DS alone, taken as diploid"] += sexed
        elif stated is not None and ploidy is not None:
            stated = self._scaled(stated, ploidy, called)
        sources = [values for values in (stated, derived, called) if values is not None]
        if not sources:
            return None
        dosages = reduce(lambda first, other: np.where(np.isnan(first), other, first), sources)
        if ploidy is not None:
            haploid = (ploidy == 1) & ~np.isnan(dosages[0])
            self._counts["haploid calls counted as 0 or 2"] += int(haploid.sum())
        return dosages

    def _stated(self, record: Any, count: int) -> np.ndarray | None:
        """DS, if it has a value for each ALT allele."""
        values = self._field(record, "DS")
        if values is None or len(values) == count:
            return values
        with_reference = len(values) == count + 1 and not (np.abs(values.sum(axis=0) - 2) > 0.05).any()
        return values[1:] if with_reference else None

    def _derived(self, record: Any, count: int, has_calls: bool) -> tuple[str, np.ndarray, np.ndarray] | None:
        """HDS or else GP: that name, its dosages, and the ploidy that it shows."""
        haplotypes = self._field(record, "HDS")
        if haplotypes is not None and count == 1 and len(haplotypes) <= 2:
            return "HDS", *_from_haplotypes(haplotypes)
        probabilities = self._field(record, "GP")
        if probabilities is not None and (found := _from_probabilities(probabilities, count, has_calls)):
            return "GP", *found
        return None

    def _calls(self, record: Any, count: int, sexed: bool) -> tuple[np.ndarray, np.ndarray]:
        """GT's dosages, and each sample's ploidy."""
        calls = record.genotype.array()[self._samples, :-1].T
        if calls.max() > count:
            raise ValueError("a GT names an allele that ALT lacks")
        ploidy, uncalled = (calls != _ABSENT).sum(axis=0), (calls == _MISSING).any(axis=0)
        # A lone "." is a haploid call that is missing, but on autosomes programs write it for "./." too.
        haploids = sexed or ((ploidy == 1) & ~uncalled).any()
        ploidy[(ploidy == 0) | (uncalled & (ploidy == 1) & (not haploids))] = 2
        copies = (calls == np.arange(1, count + 1)[:, None, None]).sum(axis=1)
        return np.where(uncalled, np.nan, copies * (2 / ploidy)), ploidy

    def _scaled(self, stated: np.ndarray, ploidy: np.ndarray, called: np.ndarray | None) -> np.ndarray:
        """A haploid DS runs from 0 to 1. A file that passes 1 has doubled it already, at every site."""
        above = np.count_nonzero(stated > _ONE, axis=0) > 0
        if called is not None:  # Without a call, such a value shows a diploid sample instead.
            ploidy[above & (ploidy == 1) & np.isnan(called[0])] = 2
        haploid = ploidy == 1
        self._haploid_to_two |= bool(above[haploid].any())
        if self._haploid_to_two and haploid.any():
            self._counts["DS values of haploid calls taken as doubled, since one passed 1"] += int(
                haploid.sum()
            )
        return stated * np.where(haploid & self._haploid_to_two, 1, 2 / ploidy)

    def _field(self, record: Any, name: str) -> np.ndarray | None:
        """(values, samples), NaN where missing."""
        values = record.format(name) if name in record.FORMAT else None
        if values is None:
            return None
        if values.dtype.kind == "i":
            values = np.where(values < np.iinfo(np.int32).min + 8, np.nan, values)
        elif values.dtype.kind != "f":  # htslib keeps a field as text if the header does not declare it.
            parts = pd.Series(values.astype(str)).str.split(",", expand=True)
            values = parts.mask(parts.isin([".", ""])).to_numpy(dtype=float, na_value=np.nan)
        values = values[self._samples].T
        return np.where(np.isnan(values), np.nan, values).astype(float)  # htslib's NaNs signal when cast.


def _from_haplotypes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """HDS, as from Minimac, is the dosage of the one ALT allele on each haplotype."""
    ploidy = np.count_nonzero(~np.isnan(values), axis=0)
    dosages = np.where(ploidy > 0, 2 * np.nansum(values, axis=0) / np.maximum(ploidy, 1), np.nan)
    return dosages[None], np.where(ploidy > 0, ploidy, 2)


def _from_probabilities(
    values: np.ndarray, count: int, has_calls: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """GP has a probability for each genotype, in the order 0/0, 0/1, 1/1, 0/2, ...; or for each allele."""
    pairs = np.array([(first, second) for second in range(count + 1) for first in range(second + 1)])
    if len(values) not in (count + 1, len(pairs)):
        return None
    given = np.count_nonzero(~np.isnan(values), axis=0)
    if (values > _ONE).any():  # Before VCF 4.3, GP was on the Phred scale. That comes from callers, with GT.
        if has_calls:
            return None
        values = 10 ** (-values / 10)
    weights = np.zeros((len(pairs), values.shape[1]))
    weights[: len(values)] = np.nan_to_num(values)
    haploid, total = given == count + 1, weights.sum(axis=0)
    copies = (pairs == np.arange(1, count + 1)[:, None, None]).sum(axis=2)
    dosages = np.where(haploid, 2 * weights[1 : count + 1], copies @ weights)
    # IMPUTE writes 0,0,0 for a missing genotype.
    usable = (haploid | (given == len(pairs))) & (total > 0)
    return dosages / np.where(usable, total, np.nan), np.where(haploid, 1, 2)
