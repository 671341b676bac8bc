"""The tables that the field's tools write, one format to a file.

A format's ``recognise`` sees the first rows of a file, and returns a `Known` if they are of its kind.
"""

from collections.abc import Iterator
from itertools import chain

from hs_ppl.io.cells import LOOK_AHEAD, Row, clean, is_comment
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats import bed, cbioportal, featurecounts, gct, geo, plink
from hs_ppl.io.formats.known import Known

__all__ = ["Known", "identify"]

_FORMATS = (geo, gct, featurecounts, cbioportal, bed, plink)
_MOST_COMMENTS = 10_000


def identify(rows: Iterator[Row], path: FilePath) -> Known:
    """What a file's format says of its table. For a plain table, that is nothing."""
    top, comments = [], 0
    for row in rows:
        top.append(Row(row.line, [clean(cell) for cell in row.cells]))
        comments += is_comment(row)
        if len(top) - comments == LOOK_AHEAD or comments == _MOST_COMMENTS:
            break
    found = (each.recognise(top, rows, path) for each in _FORMATS if top)
    return next(filter(None, found), None) or Known("", chain(top, rows))
