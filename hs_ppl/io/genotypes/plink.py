"""PLINK 1 binary files, through bed-reader."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, import_extra
from hs_ppl.io.decoding import read_lines
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes.reader import Batch, Reader
from hs_ppl.io.sheets import BATCH_CELLS

_MAGIC = b"\x6c\x1b\x01"
_BIM = ["chromosome", "snp", "cm", "position", "effect_allele", "other_allele"]


def individuals(path: Path) -> tuple[str, ...]:
    """The individual ids of a .fam or .psam, or ``FID_IID`` if families share them."""
    people = {line: text.split() for line, text in enumerate(read_lines(path), 1) if text.strip()}
    header = next((fields for fields in people.values() if fields[0] in ("#FID", "#IID")), None)
    if path.suffix == ".psam" or header:
        people = {line: fields for line, fields in people.items() if not fields[0].startswith("#")}
    width = len(header) if header else 5 if path.suffix == ".psam" else 6
    if short := [line for line, fields in people.items() if len(fields) < width]:
        raise InputError(f"{path}, line {short[0]} lacks some of the {width} fields of a {path.suffix}.")
    column = int(not header or header[0] == "#FID")
    ids = tuple(fields[column] for fields in people.values())
    joined = tuple("_".join(fields[: column + 1]) for fields in people.values())
    return joined if len(set(ids)) < len(ids) == len(set(joined)) else ids


class PlinkReader(Reader):
    """Gives the count of allele 1, the fifth column of the .bim. Samples go by their individual id."""

    numbers_x = True

    def __init__(self, path: Path) -> None:
        self._path, self._bim, fam = path, path.with_suffix(".bim"), path.with_suffix(".fam")
        for part in (path, self._bim, fam):
            if not part.is_file():
                raise InputError(f"Cannot read {part}: PLINK's .bed, .bim and .fam must lie side by side.")
        chromosomes = {text.split(None, 1)[0] for text in read_lines(self._bim) if text.strip()}
        super().__init__(str(path), individuals(fam), chromosomes)
        with path.open("rb") as raw:
            if raw.read(3) != _MAGIC:
                raise InputError(f"{path} is not a PLINK 1 .bed by variant. Write it with plink --make-bed.")

    def _variants(self, regions: Regions) -> tuple[pd.DataFrame, int]:
        """The .bim's rows in the regions, indexed by their place in it, and the number of all its rows."""
        rows = ((line, text.split()) for line, text in enumerate(read_lines(self._bim), 1) if text.strip())
        parts, total = [], 0
        while chunk := dict(islice(rows, BATCH_CELLS)):
            for line, fields in chunk.items():
                if (
                    len(fields) != len(_BIM)
                    or not fields[3].removeprefix("-").isdecimal()
                    or len(fields[3]) > 15
                ):
                    raise InputError(
                        f"{self._bim} is not a .bim (line {line}). Each line has six fields: "
                        "chromosome, id, centimorgans, position and two alleles."
                    )
            part = pd.DataFrame(list(chunk.values()), range(total, total + len(chunk)), _BIM, dtype=object)
            part = part.assign(
                chromosome=self.keys(part["chromosome"]), position=part["position"].astype(np.int64)
            )
            parts.append(part[regions.cover(part)])
            total += len(part)
        if not parts:
            raise InputError(f"{self._bim} is empty.")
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
