"""VCF and BCF, through cyvcf2."""

import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, import_extra
from hs_ppl.io.genome import Regions, chromosome_key
from hs_ppl.io.genotypes.reader import COLUMNS, Batch, Reader
from hs_ppl.io.sheets import BATCH_CELLS

_BLOCK_START = b"\x1f\x8b\x08\x04"
_LAST_BLOCK = b"BC\x02\x00\x1b\x00\x03" + bytes(9)
_MISSING, _ABSENT = -1, -2
"""cyvcf2's codes for an allele that was not called, and for one beyond a sample's ploidy."""
_QUIET = 1
"""htslib's log level for errors only. It would warn of every contig that a header does not declare."""


class VcfReader(Reader):
    """Gives each ALT allele's DS or, where there is none, its count in GT. Uses an index if there is one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with closing(self._open()) as file:
            try:
                super().__init__(
                    str(path), tuple(unicodedata.normalize("NFC", each) for each in file.samples)
                )
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{path}: the sample id {error.object!r} is not UTF-8, which VCF requires. "
                    "Convert the file, as with iconv -f cp1252 -t utf-8."
                ) from error
        with path.open("rb") as raw:
            start = raw.read(14)
            raw.seek(max(path.stat().st_size - len(_LAST_BLOCK), 0))
            blocked = start.startswith(_BLOCK_START) and start.endswith(b"BC")
            if blocked and raw.read() != _LAST_BLOCK:
                raise InputError(f"{path} is cut short: it lacks bgzip's last block. Copy it again.")
        self._indexed = blocked and any(Path(f"{path}.{kind}").is_file() for kind in ("tbi", "csi"))

    @staticmethod
    def recognises(path: Path) -> bool:
        """Whether a file's name or its first bytes say that it is VCF or BCF."""
        if path.name.lower().removesuffix(".gz").removesuffix(".bgz").endswith((".vcf", ".bcf")):
            return True
        for opener in (gzip.open, open):
            with suppress(OSError, EOFError, zlib.error), opener(path, "rb") as file:
                return file.read(16).startswith((b"##fileformat=VCF", b"BCF\x02"))
        return False

    def _open(self) -> Any:
        cyvcf2 = import_extra("cyvcf2", "genotypes", "Reading VCF and BCF")
        cyvcf2.cyvcf2.set_htslib_log_level(_QUIET)
        try:
            return cyvcf2.VCF(str(self._path.absolute()))
        except Exception as error:  # cyvcf2 raises plain exceptions.
            raise InputError(
                f"{self._path} is not readable as VCF or BCF. A VCF is UTF-8 text without a byte-order mark "
                "that starts with ##fileformat, and has a #CHROM line with tabs between distinct sample ids."
            ) from error

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        alleles = self._alleles(regions, samples)
        while batch := list(islice(alleles, max(BATCH_CELLS // len(samples), 1))):
            variants, dosages = zip(*batch, strict=True)
            yield Batch(pd.DataFrame(variants, columns=COLUMNS), np.array(dosages, dtype=float))

    def _alleles(self, regions: Regions, samples: np.ndarray) -> Iterator[tuple[tuple, np.ndarray]]:
        place = "its first record"
        with closing(self._open()) as file:
            try:
                for key, record in self._by_index(file, regions) if self._indexed else self._all(file):
                    place = f"or after {record.CHROM}:{record.POS}"
                    if not (self._indexed or regions.holds(key, record.POS)):
                        continue
                    alternatives = record.ALT
                    dosages = self._dosages(record, len(alternatives), samples) if alternatives else None
                    if dosages is None:
                        self.counts["sites left out: no ALT allele, or no GT or DS for it"] += 1
                        continue
                    self.counts["multi-allelic sites split by ALT allele"] += len(alternatives) > 1
                    for allele, dosage in zip(alternatives, dosages, strict=True):
                        yield (record.ID or ".", key, record.POS, allele, record.REF), dosage
            except Exception as error:  # cyvcf2 raises plain exceptions.
                raise InputError(
                    f"{self.name} cannot be read at {place} ({str(error).strip()}). Look for blank lines, "
                    "stray spaces, a line with too few fields or a wrong value, a file cut short, or an "
                    "index made for another file."
                ) from error

    def _all(self, file: Any) -> Iterator[tuple[str, Any]]:
        for record in file:
            if record.CHROM:  # htslib gives a blank line as a record.
                self.chromosomes.add(key := chromosome_key(record.CHROM))
                yield key, record

    def _by_index(self, file: Any, regions: Regions) -> Iterator[tuple[str, Any]]:
        for name in file.seqnames:
            self.chromosomes.add(key := chromosome_key(name))
            for start, end in regions.spans.get(key, ()):
                # A query also finds deletions that start before it.
                yield from ((key, record) for record in file(f"{name}:{start}-{end}") if start <= record.POS)

    def _dosages(self, record: Any, count: int, samples: np.ndarray) -> np.ndarray | None:
        """(ALT alleles, samples), on a scale of 0 to 2 whatever the ploidy."""
        fields = record.FORMAT
        stated = record.format("DS") if "DS" in fields else None
        if stated is not None and stated.dtype.kind != "f":
            stated = _as_floats(stated)
        stated = stated[samples].T if stated is not None and stated.shape[1] == count else None
        if "GT" not in fields:
            return stated
        calls = record.genotype.array()[samples, :-1].T
        if calls.max() > count:
            raise ValueError("a GT names an allele that ALT lacks")
        ploidy, uncalled = (calls != _ABSENT).sum(axis=0), (calls == _MISSING).any(axis=0)
        ploidy[uncalled | (ploidy == 0)] = 2
        self.counts["haploid calls counted as 0 or 2"] += int((ploidy == 1).sum())
        copies = (calls == np.arange(1, count + 1)[:, None, None]).sum(axis=1)
        copies = np.where(uncalled, np.nan, copies)
        if stated is None:
            return copies * (2 / ploidy)
        # Programs differ on whether a haploid DS runs to 1 or to 2.
        scale = np.where((stated[:, ploidy == 1] > 1.01).any() & (ploidy == 1), 1, 2 / ploidy)
        return np.where(np.isnan(stated), copies * (2 / ploidy), stated * scale)


def _as_floats(values: np.ndarray) -> np.ndarray:
    """A DS that the header declares as integers, or does not declare, so that htslib keeps it as text."""
    if values.dtype.kind == "i":
        return np.where(values < np.iinfo(np.int32).min + 8, np.nan, values)
    parts = pd.Series(values.astype(str)).str.split(",", expand=True)
    return parts.mask(parts.isin([".", ""])).to_numpy(dtype=float, na_value=np.nan)
