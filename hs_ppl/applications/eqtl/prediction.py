"""Applying fitted effects to other samples' genotypes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from hs_ppl.applications.eqtl.study import Study
from hs_ppl.applications.eqtl.variants import code
from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes import open_genotypes
from hs_ppl.io.sheets import Source

_KEY = ["chromosome", "position", "effect_allele", "other_allele"]


def predict(
    genotypes: Source, study: Study, effects: Mapping[str, tuple[pd.Index, np.ndarray]]
) -> pd.DataFrame:
    """Sum the effects in one pass. ``effects`` has each gene's rows of the variants, and their effects."""
    rows, values = zip(*effects.values(), strict=True)
    genes = np.repeat(np.arange(len(effects)), [len(each) for each in rows])
    shape = len(study.variants), len(effects)
    weights = sparse.csr_array((np.concatenate(values), (np.concatenate(rows), genes)), shape=shape)
    lookup = _Lookup(study.variants)
    reader = open_genotypes(genotypes)
    reader.gene_chromosomes = set(study.genes["chromosome"])
    regions = Regions(study.genes[study.genes["reason"] == ""], int(study.preparation.window))
    total, centre = np.zeros((len(effects), len(reader.samples))), study.variants["centre"].to_numpy()
    for variants, dosages in reader.read(regions, np.arange(len(reader.samples))):
        found, flipped = lookup.take(variants)
        dosages = np.where(flipped[:, None], 2 - dosages, dosages)[found >= 0]
        found = found[found >= 0]
        total += weights[found].T @ np.nan_to_num(
            code(dosages, study.preparation.coding) - centre[found, None]
        )
    if lookup.left == len(study.variants):
        raise InputError(
            f"{reader.name} has none of the fitted variants. Check its alleles and genome build."
        )
    if lookup.left:
        warn(
            f"{reader.name} lacks {lookup.left:,} of the {len(study.variants):,} fitted variants; "
            "they stand at their means.",
            DataWarning,
        )
    return pd.DataFrame(total.T, pd.Index(reader.samples, name="sample"), list(effects))


class _Lookup:
    """Finds each fitted variant once. Records with one place and the same alleles are paired in order."""

    def __init__(self, variants: pd.DataFrame) -> None:
        self.left = len(variants)
        self._rows: dict[tuple, list[int]] = {}
        for row, key in enumerate(variants[_KEY].itertuples(index=False, name=None)):
            self._rows.setdefault(key, []).append(row)

    def take(self, variants: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each one's row among the fitted, or −1, and whether it counts the other allele."""
        found, flipped = np.full(len(variants), -1), np.zeros(len(variants), dtype=bool)
        for index, (*place, effect, other) in enumerate(variants[_KEY].itertuples(index=False, name=None)):
            same = self._rows.get((*place, effect, other))
            if rows := same or self._rows.get((*place, other, effect)):
                flipped[index] = not same
                found[index] = rows.pop(0)
                self.left -= 1
        return found, flipped
