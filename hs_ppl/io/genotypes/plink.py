"""PLINK 1 binary files, through bed-reader."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, import_extra
from hs_ppl.io.decoding import read_lines
from hs_ppl.io.genome import Regions, chromosome_keys
from hs_ppl.io.genotypes.reader import Batch, Reader
from hs_ppl.io.sheets import BATCH_CELLS

_MAGIC = b"\x6c\x1b\x01"
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
_BIM = {"chromosome": str, "snp": str, "cm": str, "position": int, "effect_allele": str, "other_allele": str}


class PlinkReader(Reader):
    """Gives the count of allele 1, the fifth column of the .bim. Samples go by their individual id."""

    def __init__(self, path: Path) -> None:
        self._path, self._bim, fam = path, path.with_suffix(".bim"), path.with_suffix(".fam")
        for part in (path, self._bim, fam):
            if not part.is_file():
                raise InputError(f"Cannot read {part}: PLINK's .bed, .bim and .fam must lie side by side.")
        people = {line: text.split() for line, text in enumerate(read_lines(fam), 1) if text.strip()}
        if short := [line for line, fields in people.items() if len(fields) < 6]:
            raise InputError(f"{fam}, line {short[0]} lacks some of the six fields of a .fam.")
        super().__init__(str(path), tuple(fields[1] for fields in people.values()))
        with path.open("rb") as raw:
            if raw.read(3) != _MAGIC:
                raise InputError(f"{path} is not a PLINK 1 .bed by variant. Write it with plink --make-bed.")

    def _variants(self, regions: Regions) -> tuple[pd.DataFrame, int]:
        """The .bim's rows in the regions, indexed by their place in it, and the number of all its rows."""
        # PLINK numbers the human X, Y and MT, but other species have autosomes with those numbers.
        codes = {} if _HUMAN_CODES.keys() & regions.spans.keys() else _HUMAN_CODES | {"XY": "X"}
        parts, total = [], 0
        try:
            with pd.read_csv(
                self._bim, sep=r"\s+", names=list(_BIM), dtype=_BIM, na_filter=False, chunksize=BATCH_CELLS
            ) as chunks:
                for chunk in chunks:
                    if (chunk["other_allele"] == "").any():
                        raise ValueError(f"variant {(chunk['other_allele'] == '').idxmax() + 1} is short")
                    chunk["chromosome"] = [
                        codes.get(key, key) for key in chromosome_keys(chunk["chromosome"])
                    ]
                    self.chromosomes.update(chunk["chromosome"].unique())
                    parts.append(chunk[regions.cover(chunk)])
                    total += len(chunk)
        except ValueError as error:
            raise InputError(
                f"{self._bim} is not a .bim ({str(error).strip()}). Each line has six fields: "
                "chromosome, id, centimorgans, position and two alleles."
            ) from error
        return pd.concat(parts), total

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        library = import_extra("bed_reader", "genotypes", "Reading PLINK files")
        variants, total = self._variants(regions)
        people, found = len(self.samples), self._path.stat().st_size
        if found != (expected := len(_MAGIC) + total * -(-people // 4)):
            raise InputError(
                f"{self.name} has {found:,} bytes, but the {total:,} variants of its .bim and the {people:,} "
                f"samples of its .fam need {expected:,}. One is cut short, or they are not of one set."
            )
        size = max(BATCH_CELLS // len(samples), 1)
        with library.open_bed(self._path, iid_count=people, sid_count=total, num_threads=1) as file:
            for start in range(0, len(variants), size):
                part = variants.iloc[start : start + size]
                yield Batch(part, file.read((samples, part.index.to_numpy()), dtype="float64").T)
