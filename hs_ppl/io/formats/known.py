"""What a format says of its table."""

from collections.abc import Iterator
from typing import NamedTuple

from hs_ppl.io.cells import Row, is_comment


class Known(NamedTuple):
    """A table in a known format.

    Attributes
    ----------
    name
        The format's; empty for a plain table, of which only ``rows`` is known.
    rows
        The header and then the data, without what the format puts around them.
    ids, aside
        The column of ids, and the columns that hold no measurements.
    genes_in_rows
        Whether the format always has them there.
    missing_codes
        The numbers that stand for a missing value.
    """

    name: str
    rows: Iterator[Row]
    ids: int | None = None
    aside: tuple[int, ...] = ()
    genes_in_rows: bool = False
    missing_codes: tuple[float, ...] = ()


def below_comments(top: list[Row]) -> int:
    """The position of the first row that is not a comment."""
    return next((place for place, row in enumerate(top) if not is_comment(row)), len(top))
