"""Reading genotypes by region, a batch of variants at a time."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hs_ppl.errors import InputError, listing
from hs_ppl.io.genotypes.pgen import PgenReader
from hs_ppl.io.genotypes.plink import PlinkReader
from hs_ppl.io.genotypes.reader import Batch, Reader
from hs_ppl.io.genotypes.several import SeveralReader
from hs_ppl.io.genotypes.table import TableReader
from hs_ppl.io.genotypes.vcf import VcfReader
from hs_ppl.io.sheets import Source, require_source
from hs_ppl.problem.matrices import repeated

__all__ = ["Batch", "Reader", "open_genotypes"]

_COMPANION = re.compile(r"\.(bim|fam|psam|pvar|pvar\.zst)$")
_BY_PRODUCTS = (".tbi", ".csi", ".gzi", ".log", ".nosex", ".hh", ".md5", ".pgi")


def open_genotypes(source: Source | Sequence[Source]) -> Reader:
    """A reader for VCF, BCF, PLINK 1 or 2 (one of its files, or their prefix), or a table of dosages.

    A list of them, or a pattern such as ``chr*.vcf.gz``, is read as one.
    """
    sources: list = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("genotypes is an empty list. Give at least one file.")
    readers: list[Reader] = []
    paths: dict[Path, Path] = {}
    for each in sources:
        require_source(each, "genotypes")
        if isinstance(each, pd.DataFrame):
            readers.append(TableReader(each))
        else:
            paths |= {path.resolve(): path for path in _files(Path(each).expanduser(), len(sources) > 1)}
    readers += map(_open, paths.values())
    if not readers:
        raise InputError(f"{listing(sources, 3)} are indices or logs. Give the files with the genotypes.")
    for reader in readers:
        if not reader.samples:
            raise InputError(f"{reader.name} has no samples. Give a file with genotypes, not only sites.")
        if twice := repeated(reader.samples):
            raise InputError(f"{reader.name} repeats the sample ids {listing(twice)}. Rename or remove them.")
    return readers[0] if len(readers) == 1 else SeveralReader(readers)


def _files(path: Path, among_others: bool) -> list[Path]:
    """The files with the genotypes, for a file, a PLINK set's prefix or member, or a pattern."""
    if among_others and path.suffix in _BY_PRODUCTS:  # as from the shell's chr*
        return []
    prefix = _COMPANION.sub("", str(path))
    if prefix != str(path) or not path.is_file():
        endings = (".pgen", ".bed") if path.suffix in (".psam", ".pvar", ".zst") else (".bed", ".pgen")
        if found := [whole for ending in endings if (whole := Path(prefix + ending)).is_file()]:
            return found[:1]
    if path.is_file():
        return [path if prefix == str(path) else Path(prefix + endings[0])]
    matches = [
        Path(name) for pattern in (path, f"{path}.bed", f"{path}.pgen") for name in glob.glob(str(pattern))
    ]
    if found := [file for match in sorted(matches) if match.is_file() for file in _files(match, True)]:
        return found
    raise InputError(f"Cannot read {path}: there is no such file, and no PLINK files have this prefix.")


def _open(path: Path) -> Reader:
    if path.suffix == ".bed":
        return PlinkReader(path)
    if path.suffix == ".pgen":
        return PgenReader(path)
    if path.suffix in (".bgen", ".gen", ".ped", ".map", ".tped", ".gds", *_BY_PRODUCTS):
        raise InputError(
            f"{path}: a {path.suffix} file cannot be read. Give VCF, BCF or PLINK's .bed or .pgen, "
            "as from plink2 --make-pgen."
        )
    return VcfReader(path) if VcfReader.recognises(path) else TableReader(path)
