"""VCF and BCF, through cyvcf2."""

import gzip
import unicodedata
import warnings
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, import_extra, warn
from hs_ppl.io.decoding import suffix
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes.dosages import Dosages
from hs_ppl.io.genotypes.index import indexed_contigs
from hs_ppl.io.genotypes.reader import COLUMNS, NOT_ON_WINDOWS, Batch, Reader
from hs_ppl.io.genotypes.vcf_text import parts, read_header
from hs_ppl.io.sheets import BATCH_CELLS

_BLOCK_START = b"\x1f\x8b\x08\x04"
_LAST_BLOCK = b"BC\x02\x00\x1b\x00\x03" + bytes(9)
_BCF = b"BCF\x02"
_PASSED = (None, "PASS;GENOTYPED", "GENOTYPED", "GENOTYPED_ONLY")
"""FILTER as cyvcf2 gives it. Minimac uses it to mark the sites that were not imputed."""
_SILENT = 0
"""htslib's log level. It would print to the terminal, and its errors arrive as exceptions too."""


def _start(path: Path) -> bytes:
    """The first bytes of a file, or of its content if it is gzip."""
    for opener in (gzip.open, open):
        with suppress(OSError, EOFError, zlib.error), opener(path, "rb") as file:
            return file.read(20)
    return b""


class VcfReader(Reader):
    """Gives each ALT allele's dosage. Uses an index if there is one that fits the file."""

    def __init__(self, path: Path) -> None:
        self._path, self._library = path, import_extra("cyvcf2", "genotypes", "Reading VCF", NOT_ON_WINDOWS)
        self._library.cyvcf2.set_htslib_log_level(_SILENT)
        with path.open("rb") as raw:
            start = raw.read(14)
            raw.seek(max(path.stat().st_size - len(_LAST_BLOCK), 0))
            self._blocked = start.startswith(_BLOCK_START) and start.endswith(b"BC")
            if self._blocked and raw.read() != _LAST_BLOCK:
                raise InputError(f"{path} is cut short: it lacks bgzip's last block. Copy it again.")
        self._header = None if _start(path).startswith(_BCF) else read_header(path)
        if self._header:
            samples, self._contigs = self._header.samples, self._header.contigs
        else:
            with closing(self._open(str(path.absolute()))) as file:
                try:
                    samples = tuple(unicodedata.normalize("NFC", each) for each in file.samples)
                    self._contigs = list(file.seqnames)
                except UnicodeDecodeError as error:
                    raise InputError(
                        f"{path}: the name {error.object!r} is not UTF-8, which BCF requires. "
                        "Replace it, as with bcftools reheader."
                    ) from error
        super().__init__(str(path), samples, self._contigs)

    @staticmethod
    def recognises(path: Path) -> bool:
        """Whether a file's name or its first bytes say that it is VCF or BCF."""
        return suffix(path) in (".vcf", ".bcf") or _start(path).startswith((b"##fileformat=VCF", _BCF))

    def _open(self, name: str) -> Any:
        try:
            return self._library.VCF(name)
        except Exception as error:  # cyvcf2 raises plain exceptions.
            raise InputError(
                f"{self._path} is not readable as VCF or BCF. Check its header lines, and that the "
                "#CHROM line has tabs between distinct sample ids."
            ) from error

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        alleles = self._alleles(regions, samples)
        while batch := list(islice(alleles, max(BATCH_CELLS // len(samples), 1))):
            variants, dosages = zip(*batch, strict=True)
            yield Batch(pd.DataFrame(variants, columns=COLUMNS), np.array(dosages, dtype=float))

    def _alleles(self, regions: Regions, samples: np.ndarray) -> Iterator[tuple[tuple, np.ndarray]]:
        place, dosages_of = "its first record near a gene", Dosages(samples, self.counts)
        try:
            for record in self._records(regions):
                place, key, alternatives = (
                    f"or after {record.CHROM}:{record.POS}",
                    self.key(record.CHROM),
                    record.ALT,
                )
                dosages = dosages_of(record, self.is_sexed(key)) if alternatives else None
                if dosages is None:
                    self.counts["sites left out: no ALT allele, or no GT, DS, HDS or GP for it"] += 1
                    continue
                self.counts["multi-allelic sites split by ALT allele"] += len(alternatives) > 1
                self.counts["sites kept although their FILTER is not PASS"] += record.FILTER not in _PASSED
                for allele, dosage in zip(alternatives, dosages, strict=True):
                    yield (record.ID or ".", key, record.POS, allele, record.REF), dosage
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:  # cyvcf2 raises plain exceptions.
            raise InputError(
                f"{self.name} cannot be read at {place} ({str(error).strip()}). Look for stray spaces, "
                "a line with too few fields or a wrong value, or a file cut short."
            ) from error

    def _records(self, regions: Regions) -> Iterator[Any]:
        def wanted(chromosome: str, position: int) -> bool:
            return bool(regions.holds(self.key(chromosome), position))

        whole = str(self._path.absolute())
        if (contigs := self._indexed_contigs()) is not None:
            with closing(self._open(whole)) as file:
                for name in contigs:
                    for start, end in regions.spans.get(self.key(name), ()):
                        yield from _query(file, name, start, end)
        elif self._header is None:
            with closing(self._open(whole)) as file:
                yield from (record for record in file if wanted(record.CHROM, record.POS))
        else:
            for part in parts(self._path, self._header, wanted):
                with closing(self._open(part)) as file:
                    yield from file

    def _indexed_contigs(self) -> list[str] | None:
        """The contigs to look up, or None if the file has to be read from start to end."""
        if not self._blocked or (self._header and self._header.version >= (4, 4)):
            return None
        contigs = None
        for index in (Path(f"{self._path}.{kind}") for kind in ("tbi", "csi")):
            if index.is_file():
                if (contigs := indexed_contigs(self._path, index)) is None:
                    message = (
                        f"The index {index} was made for another version of the file, or is damaged, so the "
                        "whole file was read without it. Make it again, as with bcftools index -f."
                    )
                    warn(message, DataWarning)
                    return None
                contigs = contigs or self._contigs
        return contigs


def _query(file: Any, contig: str, start: int, end: int) -> Iterator[Any]:
    records = file(f"{contig}:{start}-{end}")
    with warnings.catch_warnings(action="ignore"):  # cyvcf2 warns of a region without records.
        record = next(records, None)
    while record is not None:
        if start <= record.POS:  # A query also finds deletions that start before it.
            yield record
        record = next(records, None)
