"""Reading a table of co-data: a row for each predictor, with numbers and labels."""

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.cells import read_cells
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.numbers import decimal_mark, is_missing, is_number, parse_number
from hs_ppl.problem.spelling import unified


def read_codata(path: FilePath) -> pd.DataFrame:
    """Its index is the first column, or else the only one of distinct words.

    No column is set aside by its heading, since a p-value or a position is just what is wanted here.
    """
    cells = read_cells(path)
    if cells.shape[1] < 2 or cells.empty:
        raise InputError(
            f"{path} must have a header, the names in its first column, and a column for each source."
        )
    if (
        cells.columns[0] == ""
        and cells.iloc[:, 0].tolist() == [str(row + 1) for row in range(len(cells))]
        and cells.shape[1] > 2
    ):
        cells = cells.iloc[:, 1:]  # R's row numbers
    columns = [own for _, own in cells.items()]
    named = [place for place, own in enumerate(columns) if _are_names(own)]
    # Unique whole numbers in the first column are names too, such as Entrez ids.
    ids = columns[0].is_unique and columns[0].str.isdigit().all()
    names = columns.pop(named[0] if len(named) == 1 and not ids else 0)
    table = pd.concat([typed(own, str(path)) for own in columns], axis=1).set_axis(pd.Index(names))
    table.attrs["file"] = str(path)
    return table


def _are_names(cells: pd.Series) -> bool:
    return cells.is_unique and not any(is_number(cell) or is_missing(cell) for cell in cells)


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
    if all(is_number(cell) or is_missing(cell) for cell in distinct):
        raise InputError(
            f"{what}, column '{cells.name}': '{next(cell for cell in values if values[cell] is None)}' is "
            "ambiguous. Save the file with one decimal mark and no thousands separators."
        )
    words = pd.Series(unified(cells, f"{what}, column '{cells.name}'"), cells.index, object, cells.name)
    return words.mask(cells.map(is_missing).to_numpy(bool), None)
