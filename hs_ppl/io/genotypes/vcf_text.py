"""The text of a VCF, read line by line, so that htslib parses only the records that are needed."""

import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import read_lines

_PART_CHARACTERS = 2**24
_FIXED_FIELDS = 9
_CONTIG = re.compile(r"##contig=<(?:.*,)?ID=([^,>]+)")
_VERSION = re.compile(r"##fileformat=VCFv(\d+)\.(\d+)")
_LEADING_PHASE = re.compile(r"\t[|/](?=[\d.])")


class Header(NamedTuple):
    """A VCF's header lines, its samples, its version, and the contigs that it or the first record names."""

    lines: list[str]
    samples: tuple[str, ...]
    version: tuple[int, int]
    contigs: list[str]


def read_header(path: Path) -> Header:
    """Read up to the first record."""
    lines, first = [], ""
    for text in map(str.strip, read_lines(path)):
        if text and not text.startswith("#"):
            first = text
            break
        lines += [text] * bool(text)
    version = _VERSION.match(lines[0]) if lines else None
    if not version or not lines[-1].startswith("#CHROM\tPOS\t"):
        raise InputError(
            f"{path} is not readable as VCF, which starts with ##fileformat and has a #CHROM line with tabs "
            "between its names."
        )
    contigs = [found[1] for found in map(_CONTIG.match, lines) if found] + first.split("\t", 1)[: bool(first)]
    samples = tuple(name.strip() for name in lines[-1].split("\t")[_FIXED_FIELDS:])
    return Header(lines, samples, (int(version[1]), int(version[2])), contigs)


def parts(path: Path, header: Header, wanted: Callable[[str, int], bool]) -> Iterator[str]:
    """The wanted records as small VCF files that htslib can read. Each lasts until the next is asked for.

    The files have no name on disk, so nothing remains of them if the process is killed.
    """
    records = _records(path, header, wanted)
    for first in records:
        with tempfile.TemporaryFile("w+", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in header.lines)
            size = 0
            for record in chain([first], records):
                if (size := size + file.write(f"{record}\n")) > _PART_CHARACTERS:
                    break
            file.seek(0)
            yield f"/dev/fd/{file.fileno()}"


def _records(path: Path, header: Header, wanted: Callable[[str, int], bool]) -> Iterator[str]:
    tabs = header.lines[-1].count("\t")
    for line, text in enumerate(map(str.strip, read_lines(path)), 1):
        if text.startswith("#CHROM") and text != header.lines[-1]:
            raise InputError(
                f"{path}, line {line} is a second header, with other samples. Give the files apart."
            )
        if not text or text.startswith("#"):
            continue
        if (found := text.count("\t")) != tabs:
            raise InputError(
                f"{path}, line {line} has {found + 1} fields where the #CHROM line has {tabs + 1}. "
                "Look for spaces in place of tabs, or a file cut short."
            )
        chromosome, position, _ = text.split("\t", 2)
        if not position.isdecimal() or len(position) > 15:
            raise InputError(f"{path}, line {line}: '{position[:60]}' is not a position.")
        if wanted(chromosome.strip(), int(position)):
            # VCF 4.4 may mark the first allele's phase, as in |0|1, which cyvcf2's htslib refuses.
            yield _LEADING_PHASE.sub("\t", text) if "\t|" in text or "\t/" in text else text
