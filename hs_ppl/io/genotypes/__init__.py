"""Reading genotypes by region, a batch of variants at a time."""

from pathlib import Path

import pandas as pd

from hs_ppl.errors import InputError, listing
from hs_ppl.io.genotypes.plink import PlinkReader
from hs_ppl.io.genotypes.reader import Batch, Reader
from hs_ppl.io.genotypes.table import TableReader
from hs_ppl.io.genotypes.vcf import VcfReader
from hs_ppl.io.sheets import Source, require_source
from hs_ppl.problem.matrices import repeated

__all__ = ["Batch", "Reader", "open_genotypes"]


def open_genotypes(source: Source) -> Reader:
    """A reader for VCF, BCF, PLINK 1 (one of its files, or their prefix), or a table of dosages."""
    require_source(source, "genotypes")
    reader = TableReader(source) if isinstance(source, pd.DataFrame) else _open(Path(source).expanduser())
    if not reader.samples:
        raise InputError(f"{reader.name} has no samples. Give a file with genotypes, not only sites.")
    if twice := repeated(reader.samples):
        raise InputError(f"{reader.name} repeats the sample ids {listing(twice)}. Rename or remove them.")
    return reader


def _open(path: Path) -> Reader:
    if path.suffix in (".bed", ".bim", ".fam"):
        return PlinkReader(path.with_suffix(".bed"))
    if not path.is_file():
        if (bed := Path(f"{path}.bed")).is_file():
            return PlinkReader(bed)
        raise InputError(f"Cannot read {path}: there is no such file, and no PLINK files have this prefix.")
    if path.suffix in (".pgen", ".pvar", ".psam", ".bgen", ".ped", ".map", ".tbi", ".csi"):
        raise InputError(
            f"{path}: a {path.suffix} file cannot be read. Give VCF, BCF or PLINK 1 (.bed), "
            "as from plink2 --make-bed or --export vcf."
        )
    return VcfReader(path) if VcfReader.recognises(path) else TableReader(path)
