"""Reading a table of co-data: a row for each predictor, with numbers and labels."""

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.cells import read_cells
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.numbers import decimal_mark, is_missing, is_number, parse_number
from hs_ppl.problem.spelling import unified


def read_codata(path: FilePath, keys: int = 1) -> pd.DataFrame:
    """The first ``keys`` columns are names, and stay text; a single one becomes the index.

    No column is set aside by its heading, since a p-value or a position is just what is wanted here.
    """
    cells = read_cells(path)
    if cells.shape[1] <= keys - (keys > 1) or cells.empty:
        raise InputError(
            f"{path} must have a header, the names in its first column, and a column for each source."
        )
    if (
        cells.columns[0] == ""
        and cells.iloc[:, 0].tolist() == [str(row + 1) for row in range(len(cells))]
        and cells.shape[1] > 2
    ):
        cells = cells.iloc[:, 1:]  # R's row numbers
    table = cells.iloc[:, :keys].reset_index(drop=True)
    for place in range(keys, cells.shape[1]):
        table.insert(
            place,
            cells.columns[place],
            typed(cells.iloc[:, place], str(path)).to_numpy(),
            allow_duplicates=True,
        )
    table = table.set_index(table.columns[0]) if keys == 1 else table
    table.attrs["file"] = str(path)
    return table


def typed(cells: pd.Series, what: str) -> pd.Series:
    """A column of text as numbers where it holds them, with NaN for what is missing."""
    distinct = cells.unique().tolist()
    mark = decimal_mark(
        distinct, any("," in cell for cell in distinct) and not any("." in cell for cell in distinct)
    )
    numbers = {cell: parse_number(cell, mark) for cell in distinct if is_number(cell)}
    values = {cell: np.nan if is_missing(cell) else numbers.get(cell) for cell in distinct}
    if None not in values.values():
        return cells.map(values).astype(float)
    words = pd.Series(unified(cells, f"{what}, column '{cells.name}'"), cells.index, object)
    return words.mask(cells.map(is_missing).to_numpy(bool), None)
