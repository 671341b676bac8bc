"""The last step before a user's table is joined to others: what it holds is checked, and said."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd

from hs_ppl.errors import listing
from hs_ppl.problem.annotations import measurements
from hs_ppl.problem.matrices import Matrix, as_matrix
from hs_ppl.problem.suspects import question_codes, question_columns, question_samples, question_total


def announce(message: str) -> None:
    """Say what was read. The commands print it; in Python it is logged by ``hs_ppl.read`` at level INFO."""
    logging.getLogger("hs_ppl.read").info(message)


def counted(names: Sequence[object], noun: str) -> str:
    """``48 samples ('a', 'b', 'c', ...)``."""
    first = f" ({listing(names[:3])}{', ...' * (len(names) > 3)})" if len(names) else ""
    return f"{len(names):,} {noun}{'s' * (len(names) != 1)}{first}"


def screened(
    table: Any, what: str, noun: str, prefix: str = "x", categories: bool = False, aloud: bool = True
) -> Matrix:
    """`as_matrix` for a table with samples in rows, with warnings of what is or seems not a measurement.

    ``noun`` is what a column is. With ``aloud``, the table is announced.
    """
    table = measurements(table, what, of_genes=noun == "gene")
    matrix = as_matrix(table, what, prefix, categories)
    known = table.attrs if isinstance(table, pd.DataFrame | pd.Series) else {}
    if aloud:
        rows = counted(matrix.samples, "sample") if matrix.samples else f"{len(matrix.values):,} samples"
        kind = f" ({known['format']})" if "format" in known else ""
        aside = f"; set aside {listing(known['set_aside'])}" if known.get("set_aside") else ""
        announce(f"Read {matrix.what}{kind}: {rows} by {counted(matrix.columns, noun)}{aside}.")
    if "file" not in known:  # A file's reader has done this, by line.
        question_codes(matrix)
    if aloud or isinstance(table, pd.DataFrame):  # A list of arrays is a program's work, and may be long.
        question_columns(matrix)
        question_samples(matrix)
    if noun == "gene":
        question_total(matrix)
    return matrix
