"""GCT 1.2 and 1.3: a version, the table's size, and genes by samples with annotations of either."""

from collections.abc import Iterator
from itertools import chain, islice

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.cells import Row, extent
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats.known import Known
from hs_ppl.io.numbers import is_number
from hs_ppl.problem.annotations import say_set_aside


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """The genes go by the first column."""
    version = top[0].cells[0].replace(",", ".")
    if version not in ("#1.2", "#1.3") or len(top) < 3:
        return None
    sizes = " ".join(top[1].cells).split()
    if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise InputError(f"{path}, line {top[1].line} must give a GCT's numbers of genes and of samples.")
    # Version 1.2 has one annotation of the genes, Description, and none of the samples.
    genes, samples, of_genes, of_samples = map(int, [*sizes, "1", "0"][:4])
    if (found := extent(top[2]) - 1 - of_genes) != samples:
        raise InputError(
            f"{path}, line {top[1].line} declares {samples:,} samples, and line {top[2].line} names "
            f"{found:,}. Correct the one or the other."
        )
    if len(top) > 3 and all(is_number(row.cells[0]) and not row.cells[0].isdigit() for row in top[3:]):
        raise InputError(f"{path}: the first column holds measurements, where a GCT has the genes' ids.")
    rows = _table(chain(top[2:], rest), genes, of_samples, path)
    return Known("GCT", rows, ids=0, aside=tuple(range(1, 1 + of_genes)), genes_in_rows=True)


def _table(rows: Iterator[Row], genes: int, of_samples: int, path: FilePath) -> Iterator[Row]:
    yield next(rows)
    say_set_aside(
        str(path), "annotation(s) of the samples", [row.cells[0] for row in islice(rows, of_samples)]
    )
    count = 0
    for row in rows:
        count += 1
        yield row
    if count != genes:
        message = f"{path} declares {genes:,} genes and holds {count:,}. It was edited, or is cut short."
        warn(message, DataWarning)
