"""Tables with a gene or a variant in each row: a few columns of labels, then a number for each sample."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.cells import LOOK_AHEAD, Row, clean, split
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.numbers import decimal_mark, not_a_number, parse_number, parse_plain
from hs_ppl.problem.matrices import as_matrix, called, is_default, labels

Source: TypeAlias = FilePath | pd.DataFrame
"""A file, or a DataFrame laid out as the file would be."""

BATCH_CELLS = 2**18
"""About so many numbers are read at a time."""


def require_source(source: object, what: str) -> None:
    """Refuse what is neither a path nor a DataFrame."""
    if not (isinstance(source, str | pd.DataFrame) or hasattr(source, "__fspath__")):
        raise InputError(
            f"{what} must be a file's path or a DataFrame with ids; got {type(source).__name__}."
        )


def find_column(header: Iterable[object], headings: Sequence[str]) -> int | None:
    """The column with the earliest of these headings, whatever its case and punctuation."""
    plain = [re.sub("[^a-z0-9]", "", str(name).lower()) for name in header]
    return next((plain.index(heading) for heading in headings if heading in plain), None)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame's cells as `read_cells` would give them, with rows counted from 1."""
    cells = [labels(column.astype(object).where(column.notna(), "")) for _, column in frame.items()]
    text = pd.DataFrame(dict(enumerate(cells)), index=range(1, len(frame) + 1), dtype=object)
    return text.set_axis(list(labels(frame.columns)), axis=1)


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame with its index as leading columns, unless that only numbers the rows."""
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    if numbered or frame.index.name in frame.columns:
        return frame
    return frame.reset_index(names=[name or "" for name in frame.index.names])


class Sheet:
    """A table that is read once, a batch of rows at a time.

    Attributes
    ----------
    name
        What messages call it.
    header, first
        The column names, and the first row as text.
    """

    def __init__(self, source: Source, what: str) -> None:
        require_source(source, what)
        self._frame: pd.DataFrame | None = None
        if isinstance(source, pd.DataFrame):
            self.name, self._frame = called(source, what), with_index(source)
            if source.empty or is_default(source.columns):
                raise InputError(f"{self.name} is empty or has no column names.")
            top = as_text(self._frame.head(1))
            self.header, self.first = list(top.columns), top.iloc[0].tolist()
            return
        header, rows, self._separator = split(source, header=True)
        self._top = list(islice(rows, LOOK_AHEAD))
        self._rows = chain(self._top, rows)
        self.name, self.header = str(source), header or []
        self.first = [clean(cell) for cell in self._top[0].cells]

    def batches(self, text: list[int], numbers: list[int]) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        """The columns at ``text``, indexed by line, and those at ``numbers``, NaN if missing."""
        size = max(BATCH_CELLS // len(self.header), 1)
        if self._frame is not None:
            cells = as_text(self._frame.iloc[:, text])
            for start in range(0, len(cells), size):
                part = self._frame.iloc[start : start + size, numbers]
                yield cells.iloc[start : start + size], as_matrix(part, self.name).values
            return
        sample = (row.cells[column].strip() for row in self._top for column in numbers[:200])
        decimal = decimal_mark(sample, self._separator == ";")
        while rows := list(islice(self._rows, size)):
            cells = pd.DataFrame(
                [[clean(row.cells[column]) for column in text] for row in rows],
                index=[row.line for row in rows],
                columns=[self.header[column] for column in text],
                dtype=object,
            )
            yield cells, np.array([self._numbers(row, numbers, decimal) for row in rows], dtype=float)

    def _numbers(self, row: Row, columns: list[int], decimal: str | None) -> np.ndarray:
        cells = [row.cells[column] for column in columns]
        if (plain := parse_plain(cells, decimal)) is not None:
            return plain
        values = [parse_number(cell, decimal) for cell in cells]
        if None in values:
            column = columns[values.index(None)]
            raise not_a_number(clean(row.cells[column]), self.name, row.line, self.header[column])
        return np.array(values, dtype=float)
