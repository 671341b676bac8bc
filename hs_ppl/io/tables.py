"""Reading a table of numbers, with its ids if it has any, and a table of groups."""

import re
import warnings
from itertools import chain, islice

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.io.cells import ID_HEADING, LOOK_AHEAD, Row, clean, read_cells, split
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.numbers import decimal_mark, is_missing, is_number, not_a_number, parse_number, parse_plain

_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_PLAINLY_IDS = re.compile(r"id$|^sample$", re.IGNORECASE)
_GROUP_HEADING = re.compile(r"groups?|class|category|label|type|set", re.IGNORECASE)


def read_table(path: FilePath, transpose: bool = False, text: bool = False) -> pd.DataFrame:
    """Read a table of numbers from a file as people save it.

    The compression, encoding, separator, decimal mark, header and column of ids are found from the
    content. What is ambiguous is refused with its line and column.

    Parameters
    ----------
    path
        CSV, TSV, space-separated or xlsx, compressed or not.
    transpose
        Whether the file has samples in columns.
    text
        Whether to keep cells that are not numbers, as categorical covariates need, instead of refusing them.

    Returns
    -------
    pandas.DataFrame
        Samples in rows, NaN where a value is missing. Ids are the index, as typed; a file without ids
        gets the default index.
    """
    header, rows, separator = split(path, header=None)
    top = list(islice(rows, LOOK_AHEAD))
    columns = list(zip(*(map(str.strip, row.cells) for row in top), strict=True))
    if header is None:
        _warn(f"{path} seems to have no header: line {top[0].line} was read as data.")
    ids = _id_column(header, columns, text)
    kept = _value_columns(header, columns, ids, path)
    names = [header[column] for column in kept] if header else list(range(len(kept)))
    decimal = decimal_mark(chain(*(columns[column] for column in kept[:200])), separator == ";")

    values: list[np.ndarray] = []
    index, words = [], {}
    for row in chain(top, rows):
        cells = [row.cells[column] for column in kept]
        numbers = parse_plain(cells, decimal)
        if numbers is None:
            parsed = [parse_number(cell, decimal) for cell in cells]
            for column in (column for column, number in enumerate(parsed) if number is None):
                if not text or is_number(clean(cells[column])):
                    name = names[column] if header else kept[column] + 1
                    raise not_a_number(clean(cells[column]), path, row.line, name)
                words[len(values), column] = clean(cells[column])
            numbers = np.array(parsed, dtype=float)
        values.append(numbers)
        if ids is not None:
            index.append(_id(row, ids, path))

    if len(columns) == 1 and (blank := row.line - top[0].line + 1 - len(values)):
        _warn(f"{path}: {blank} blank line(s) between the values were skipped. Write NA for a missing value.")

    matrix = np.array(values, dtype=object if words else float)
    for place, word in words.items():
        matrix[place] = word
    table = pd.DataFrame(matrix, columns=names, copy=False)
    if ids is not None:
        if _TOTAL.fullmatch(index[-1]):
            raise InputError(
                f"{path}, line {row.line}: '{index[-1]}' is a summary, not data. Remove the row."
            )
        table.index = pd.Index(index, name=(header[ids] if header else "") or "id")
    elif header and len(table) > 9 and np.array_equal(matrix[:, 0], np.arange(1, len(table) + 1)):
        _warn(
            f"{path}: '{names[0]}' counts the rows but was read as a variable. If it is an id, name it 'id'."
        )
    table = (table.T if transpose else table).infer_objects()
    table.attrs["file"] = str(path)
    return table


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def _id_column(header: list[str] | None, columns: list[tuple[str, ...]], text: bool) -> int | None:
    """The column of ids: one headed as such, or else the first or last if it holds names."""

    def distinct(column: int) -> bool:
        return 2 * len(set(columns[column])) > len(columns[column])

    def holds_names(column: int) -> bool:
        cells = [cell for cell in columns[column] if not is_missing(cell)]
        # A cell such as "12 kg" is a spoilt number, not a name.
        names = [cell for cell in cells if not is_number(cell.split()[0]) and parse_number(cell, ".") is None]
        return 2 * len(names) > len(cells) or any(re.fullmatch(r"0\d+", cell) for cell in cells)

    def measured(column: int) -> bool:
        return not holds_names(column) and any(
            is_number(cell) and not cell.isdigit() for cell in columns[column]
        )

    if len(columns) == 1:
        return None
    headed = [
        column
        for column, name in enumerate(header or ())
        if ID_HEADING.fullmatch(name) and name.lower() not in ("s", "no", "number")
        if (column == 0 or _PLAINLY_IDS.search(name) or (name and holds_names(column)))
        if not name or (distinct(column) and not measured(column))
    ]
    if header and headed:
        return min(headed, key=lambda column: _is_row_count(header[column]))
    for column in (0, len(columns) - 1):
        unique = len(set(columns[column])) == len(columns[column])
        if holds_names(column) and (unique or (column == 0 and distinct(column) and not text)):
            return column
    return None


def _is_row_count(name: str) -> bool:
    """Whether this heading marks what R, pandas or PLINK write beside the real ids."""
    return name in ("", "Unnamed: 0", "FID")


def _value_columns(
    header: list[str] | None, columns: list[tuple[str, ...]], ids: int | None, path: FilePath
) -> list[int]:
    kept = [column for column in range(len(columns)) if column != ids]
    if header is None:
        return kept
    if ids and _is_row_count(header[0]):
        _warn(f"{path}: the ids were taken from '{header[ids]}', and the first column was left out.")
        kept.pop(0)
    for column in kept:
        if not header[column]:
            raise InputError(f"{path}: column {column + 1} has no name in the header. Name or remove it.")
    if not kept:
        raise InputError(f"{path} holds only ids, and no column of values.")
    return kept


def _id(row: Row, column: int, path: FilePath) -> str:
    if name := clean(row.cells[column]):
        return name
    raise InputError(f"{path}, line {row.line} has no id in column {column + 1}. Add it, or remove the row.")


def read_groups(path: FilePath, predictors: list[str]) -> pd.Series | list[str]:
    """Read the group of each predictor: two columns, predictor and group, or one label a line, in order."""
    cells = read_cells(path, header=False)
    if cells.shape[1] == 1:
        labels = cells[0].tolist()
        headed = len(labels) == len(predictors) + 1 or _GROUP_HEADING.fullmatch(labels[0])
        return labels[1:] if headed else labels
    if cells.shape[1] > 2:
        raise InputError(f"{path} has {cells.shape[1]} columns. Give two: the predictor and its group.")
    known = cells.isin(set(predictors))
    name, group = (1, 0) if known[1].sum() > known[0].sum() else (0, 1)
    if not known[name].iloc[0] and cells[group].iloc[0] not in set(cells[group].iloc[1:]):
        cells = cells.iloc[1:]
    return pd.Series([label or None for label in cells[group]], index=cells[name].tolist(), dtype=object)
