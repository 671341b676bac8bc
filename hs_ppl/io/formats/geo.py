"""GEO series matrices: lines of metadata that start with "!", around a table of probes by samples."""

import re
from collections.abc import Iterator
from itertools import chain

from hs_ppl.errors import InputError
from hs_ppl.io.cells import Row
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats.known import Known

_METADATA = re.compile(r"!(series|sample)_", re.IGNORECASE)


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """The samples go by their GSM accessions."""
    if not _METADATA.match(top[0].cells[0]):
        return None
    return Known("GEO series matrix", _table(chain(top, rest), path), ids=0, genes_in_rows=True)


def _table(rows: Iterator[Row], path: FilePath) -> Iterator[Row]:
    count, begun, ended = 0, False, False
    for row in rows:
        first = row.cells[0].strip().lower()
        begun |= first == "!series_matrix_table_begin"
        ended |= first == "!series_matrix_table_end"
        if not first.startswith("!") and (begun or first == "id_ref" or count):
            if ended:
                raise InputError(f"{path}, line {row.line} follows the table's end. Give one series matrix.")
            count += 1
            yield row
    if begun and not ended:
        raise InputError(f"{path} is cut short: it lacks the line !series_matrix_table_end. Copy it again.")
    if count < 2:
        raise InputError(
            f"{path} is a GEO series matrix without values, as those of sequencing studies are. "
            "Give the table of counts from the series' supplementary files."
        )
