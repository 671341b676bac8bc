"""PLINK 2 files, through Pgenlib."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, import_extra
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes.plink import individuals
from hs_ppl.io.genotypes.reader import COLUMNS, NOT_ON_WINDOWS, Batch, Reader
from hs_ppl.io.sheets import BATCH_CELLS

_MISSING = -9


def _beside(path: Path, *endings: str) -> Path:
    for ending in endings:
        if (part := path.with_suffix(ending)).is_file():
            return part
    raise InputError(
        f"Cannot read {path.with_suffix(endings[0])}: PLINK 2's .pgen, .pvar and .psam must lie side by side."
    )


class PgenReader(Reader):
    """Gives each ALT allele's dosage. Samples go by their individual id."""

    def __init__(self, path: Path) -> None:
        self._path, pvar = _beside(path, ".pgen"), _beside(path, ".pvar", ".pvar.zst", ".bim")
        samples = individuals(_beside(path, ".psam", ".fam"))
        otherwise = f"Or convert the files with plink2 --make-bed. {NOT_ON_WINDOWS}".strip()
        self._library = import_extra("pgenlib", "genotypes", "Reading PLINK 2 files", otherwise)
        try:
            self._pvar = self._library.PvarReader(os.fsencode(pvar))
        except RuntimeError as error:
            raise InputError(
                f"{pvar} is not a .pvar ({_cause(error)}). That is "
                "plain text without blank lines or a byte-order mark."
            ) from error
        count = self._pvar.get_variant_ct()
        self._codes, names = pd.factorize(
            np.array([*map(self._pvar.get_variant_chrom, range(count))], object)
        )
        self._names = [name.decode(errors="replace") for name in names]
        super().__init__(str(path), samples, self._names)

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        pvar, keys = self._pvar, self.keys(self._names)[self._codes]
        positions = np.fromiter(map(pvar.get_variant_pos, range(len(keys))), np.int64)
        sites = np.flatnonzero(regions.cover(pd.DataFrame({"chromosome": keys, "position": positions})))
        size, row = max(BATCH_CELLS // len(samples), 1), np.empty(len(self.samples))
        try:
            with self._library.PgenReader(os.fsencode(self._path), len(self.samples), pvar=pvar) as file:
                for start in range(0, len(sites), size):
                    variants, dosages = [], []
                    for site in sites[start : start + size].tolist():
                        name, count = pvar.get_variant_id(site).decode(), pvar.get_allele_ct(site)
                        alleles = [pvar.get_allele_code(site, allele).decode() for allele in range(count)]
                        self.counts["multi-allelic sites split by ALT allele"] += count > 2
                        for allele in range(1, count):
                            file.read_dosages(site, row, allele)
                            variants.append((name, keys[site], positions[site], alleles[allele], alleles[0]))
                            dosages.append(np.where(row == _MISSING, np.nan, row)[samples])
                    yield Batch(pd.DataFrame(variants, columns=COLUMNS), np.array(dosages))
        except (RuntimeError, UnicodeError) as error:
            raise InputError(
                f"{self.name} cannot be read ({_cause(error)}). One of the .pgen, .pvar and .psam "
                "is cut short, or they are not of one set."
            ) from error


def _cause(error: Exception) -> str:
    text = error.args[0]
    return (text.decode(errors="replace") if isinstance(text, bytes) else str(error)).strip(" .\n")
