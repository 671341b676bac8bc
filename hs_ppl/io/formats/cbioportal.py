"""cBioPortal's tables: genes by samples under Hugo_Symbol and Entrez_Gene_Id, and clinical data."""

from collections.abc import Iterator
from itertools import chain

from hs_ppl.errors import DataWarning, listing, warn
from hs_ppl.io.cells import Row
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats.known import Known, below_comments
from hs_ppl.io.numbers import is_missing

_GENES = ["hugo_symbol", "entrez_gene_id"]
_PEOPLE = ["SAMPLE_ID", "PATIENT_ID"]


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """Genes go by their symbol, or their Entrez id if they have none; clinical rows by sample or patient."""
    start = below_comments(top)
    if start == len(top):
        return None
    header, rows = top[start].cells, chain(top[start:], rest)
    leading = [cell.lower() for cell in header[:2]]
    if sorted(leading) == sorted(_GENES):
        symbol = leading.index(_GENES[0])
        return Known("cBioPortal", _named(rows, symbol, path), ids=symbol, aside=(1 - symbol,))
    # A clinical table's comments give each column a label, a description, a type and a priority.
    if start and (people := [header.index(name) for name in _PEOPLE if name in header]):
        return Known("cBioPortal", rows, ids=people[0], aside=tuple(people[1:]))
    return None


def _named(rows: Iterator[Row], symbol: int, path: FilePath) -> Iterator[Row]:
    unnamed = []
    for row in rows:
        if len(row.cells) > 1 and is_missing(row.cells[symbol].strip()):
            row.cells[symbol] = row.cells[1 - symbol]
            unnamed.append(row.cells[symbol])
        yield row
    if unnamed:
        message = f"{path}: {len(unnamed)} gene(s) have no symbol, and go by Entrez id: {listing(unnamed)}."
        warn(message, DataWarning)
