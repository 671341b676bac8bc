"""From the genotypes as read to predictors: filtered, coded, imputed, named and classed."""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, listing, warn
from hs_ppl.io.chromosomes import matching, numbers_autosomes
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes import Batch

CODINGS = ("additive", "dominant")


def code(dosages: np.ndarray, coding: str) -> np.ndarray:
    """Copies of the effect allele as a predictor: as they are, or with two counted as one."""
    return np.minimum(dosages, 1) if coding == "dominant" else dosages


def prepare(batch: Batch, maf: float, coding: str, counts: Counter[str]) -> Batch:
    """Filter, code and impute a batch, and add to ``counts`` what that took.

    The variants gain the columns frequency (of the effect allele) and centre (the predictor's mean).
    """
    variants, dosages = batch
    called = ~np.isnan(dosages)
    frequency = np.sum(dosages, axis=1, where=called) / (2 * np.maximum(called.sum(axis=1), 1))
    # The margin keeps a frequency of exactly maf, whichever allele is counted.
    common = np.minimum(frequency, 1 - frequency) >= maf - 1e-9
    flip = (frequency > 0.5) & (coding == "dominant")
    coded = code(np.where(flip[:, None], 2 - dosages, dosages), coding)
    varies = np.max(coded, axis=1, where=called, initial=0) > np.min(coded, axis=1, where=called, initial=2)
    keep = common & varies
    counts["variants in the genes' windows"] += len(keep)
    counts["variants left out: minor allele frequency below maf"] += int((~common).sum())
    counts["variants left out: constant"] += int((common & ~varies).sum())
    counts["variants used"] += int(keep.sum())
    counts["missing genotypes replaced by the variant's mean"] += int((~called[keep]).sum())
    centre = np.mean(coded[keep], axis=1, where=called[keep])
    variants = variants.assign(
        snp=variants["snp"].mask(variants["snp"].isin([".", ""]), _places(variants)),
        effect_allele=variants["effect_allele"].mask(flip, variants["other_allele"]),
        other_allele=variants["other_allele"].mask(flip, variants["effect_allele"]),
        frequency=np.where(flip, 1 - frequency, frequency),
    )
    return Batch(variants[keep].assign(centre=centre), np.where(called[keep], coded[keep], centre[:, None]))


def _places(variants: pd.DataFrame) -> pd.Series:
    columns = (variants[name] for name in ("chromosome", "position", "other_allele", "effect_allele"))
    return pd.Series(
        [":".join(map(str, row)) for row in zip(*columns, strict=True)], variants.index, dtype=object
    )


def distinct_names(variants: pd.DataFrame, counts: Counter[str]) -> pd.Series:
    """The variants' ids, extended by place and alleles where one is shared, and then by a number."""
    names = variants["snp"].astype(object)
    shared = names.duplicated(keep=False)
    counts["variants whose shared id was extended"] += int(shared.sum())
    pairs = zip(names[shared], _places(variants[shared]), strict=True)
    names[shared] = [name if name == place else f"{name}@{place}" for name, place in pairs]
    twins = names[names.duplicated(keep=False)]
    names[twins.index] = [
        f"{name}#{rank + 1}" for name, rank in zip(twins, twins.groupby(twins).cumcount(), strict=True)
    ]
    return pd.Series([sys.intern(name) for name in names], names.index, dtype=object)


def classify(variants: pd.DataFrame, annotation: pd.DataFrame | None, counts: Counter[str]) -> pd.Categorical:
    """Each variant's class in the annotation, if any; of several, the one that the annotation names first."""
    hits = {}
    if annotation is not None:
        own, wanted = set(annotation["chromosome"]), set(variants["chromosome"])
        numbers = not (numbers_autosomes(own) or numbers_autosomes(wanted))
        keys = {key: matching(key, wanted, numbers) for key in own}
        annotation = annotation.assign(chromosome=annotation["chromosome"].map(keys))
    for label, intervals in () if annotation is None else annotation.groupby("label", sort=False):
        hits[label] = Regions(intervals).cover(variants)
    if empty := [label for label, covered in hits.items() if not covered.any()]:
        warn(
            f"No SNP lies in the annotation's {listing(empty)}. Check its chromosomes and genome build.",
            DataWarning,
        )
    covered = np.array([np.zeros(len(variants), dtype=bool), *hits.values()])
    counts["variants in several annotation classes, given the first"] += int((covered.sum(axis=0) > 1).sum())
    return pd.Categorical.from_codes(covered.argmax(axis=0) - 1, list(hits))
