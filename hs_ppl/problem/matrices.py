"""Any array or table as a float64 matrix with the names of its columns and the ids of its samples."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.spelling import question_spelling


class Matrix(NamedTuple):
    """A table of numbers with samples in rows. Missing values are NaN.

    Attributes
    ----------
    what
        What messages call the table: ``"X"``, or the file it was read from.
    values
        The numbers, float64, samples × columns. May share memory with the user's array.
    columns
        The distinct names of the columns.
    samples
        The sample ids, or None if the table has none.
    numbered
        Whether the rows carry pandas' default index, which may or may not be meant as labels.
    """

    what: str
    values: np.ndarray
    columns: tuple[str, ...]
    samples: tuple[str, ...] | None = None
    numbered: bool = False

    def take(self, rows: np.ndarray) -> "Matrix":
        """The table of the rows at these positions."""
        samples = None if self.samples is None else tuple(self.samples[row] for row in rows)
        return self._replace(values=self.values[rows], samples=samples)

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        sample = f"row {row + 1}" if self.samples is None else f"sample '{self.samples[row]}'"
        return f"{sample}, column '{self.columns[column]}'"


def labels(names: Iterable[Any]) -> tuple[str, ...]:
    """Names as text, so that the ids 7, 7.0 and "7" are one id."""
    return tuple(str(int(name) if isinstance(name, float) and name.is_integer() else name) for name in names)


def repeated(names: Iterable[str]) -> list[str]:
    """The names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def is_default(index: pd.Index) -> bool:
    """Whether an index is only pandas' own numbering 0, 1, 2, ..."""
    return index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def sample_ids(table: Any) -> tuple[str, ...] | None:
    """The ids in the index of a DataFrame or Series; None for arrays and for the default index."""
    if isinstance(table, pd.DataFrame | pd.Series) and not is_default(table.index):
        return labels(table.index.tolist())
    return None


def as_frame(table: Any) -> Any:
    """An AnnData object's ``X``, or a polars table, as pandas' own; anything else as it is."""
    if type(table).__module__.startswith("polars"):
        return _from_polars(table)
    if not (hasattr(table, "obs_names") and hasattr(table, "to_df")):
        return table
    if table.X is None:
        raise InputError(
            f"The AnnData object has no X. Give one of its layers ({listing(table.layers)}), "
            "as from to_df(layer=...)."
        )
    return table.to_memory().to_df() if table.isbacked else table.to_df()


def _from_polars(table: Any) -> pd.DataFrame | pd.Series:
    """Column by column, since polars' own ``to_pandas`` needs pyarrow."""
    if hasattr(table, "collect"):
        table = table.collect()
    if hasattr(table, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    numeric = table.dtype.is_integer() or table.dtype.is_float()
    cells = pd.Series(table.to_numpy() if numeric else table.to_list(), name=table.name or None)
    return cells.astype("category") if str(table.dtype).startswith(("Categorical", "Enum")) else cells


def called(table: Any, what: str) -> str:
    """What messages call a table: its file, if it was read from one."""
    return table.attrs.get("file", what) if isinstance(table, pd.DataFrame | pd.Series) else what


def as_matrix(table: Any, what: str, prefix: str = "x", categories: bool = False) -> Matrix:
    """Check that a table holds numbers under distinct names.

    Parameters
    ----------
    table
        A DataFrame, Series, mapping of columns, nested list, or a dense, sparse or masked array.
        One dimension is taken as one column.
    what
        What messages call the table.
    prefix
        Unnamed columns are called ``prefix0``, ``prefix1``, ...
    categories
        Whether to code text and categorical columns as 0/1 contrasts instead of refusing them.
    """
    what = called(table, what)
    table = tabular(table, what)
    if isinstance(table, np.ndarray):
        return Matrix(what, table, _numbered(prefix, table.shape[1]))
    columns = labels(table.columns.tolist())
    if is_default(table.columns):
        columns = tuple(prefix + column for column in columns)
    if twice := repeated(columns):
        if lines := table.attrs.get("repeated_ids", {}).get(twice[0]):
            raise InputError(
                f"{what} has more than one row for {listing(twice)} ('{twice[0]}' is on lines "
                f"{', '.join(map(str, lines[:8]))}). Keep one of each, or merge them with merge_rows "
                "(--merge-rows): 'sum' for counts, 'mean' for probes or logarithms."
            )
        raise InputError(f"{what} has more than one column named {listing(twice)}. Rename or remove them.")
    samples = sample_ids(table)
    matrix = Matrix(what, np.empty((len(table), 0)), columns, samples, numbered=samples is None)
    if all(dtype.kind in "biuf" for dtype in set(table.dtypes)):
        return matrix._replace(values=table.to_numpy(dtype=float, na_value=np.nan))
    coded: dict[str, np.ndarray] = {}
    for column, (_, cells) in enumerate(table.items()):
        coded |= _coded(cells, matrix, column, categories)
    values = np.column_stack([matrix.values, *coded.values()])
    return matrix._replace(values=values, columns=tuple(coded))


@lru_cache(maxsize=8)
def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{column}" for column in range(count))


def tabular(table: Any, what: str) -> np.ndarray | pd.DataFrame:
    """A two-dimensional float64 array, or a DataFrame where there are labels or cells to look at."""
    table = as_frame(table)
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    if hasattr(table, "to_pandas"):
        return tabular(table.to_pandas(), what)
    if table is None or np.isscalar(table) or hasattr(table, "__fspath__"):
        raise InputError(
            f"{what} must be an array or a DataFrame, not {table!r}. To read a file, use hs_ppl.read_table."
        )
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(table):
        table = table.toarray()
    try:
        if isinstance(table, Mapping):
            return pd.DataFrame(table)
        array = np.asarray(table)
    except ValueError as error:
        raise InputError(
            f"{what} is not a rectangular table: its rows or columns differ in length."
        ) from error
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{what} must have samples in rows and variables in columns; its shape is {array.shape}."
        )
    if array.dtype.kind in "biuf":
        array = array.astype(float, copy=False)
    if np.ma.is_masked(table):
        array = np.where(table.mask, np.nan, array)
    array = array[:, None] if array.ndim == 1 else array
    return array if array.dtype == float else pd.DataFrame(array)


def _coded(cells: pd.Series, matrix: Matrix, column: int, categories: bool) -> dict[str, np.ndarray]:
    """One column as numbers, by name: itself, or the contrasts of its levels."""
    name = matrix.columns[column]
    if cells.dtype.kind in "cmM":
        raise InputError(f"{matrix.what}: column '{name}' holds {cells.dtype} values. Give real numbers.")
    present = cells.notna().to_numpy()
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    text = present & np.isnan(numbers)
    declared = isinstance(cells.dtype, pd.CategoricalDtype)
    if not text.any() and not declared:
        return {name: numbers}
    if not declared and 2 * text.sum() <= present.sum():
        row = int(np.argmax(text))
        raise InputError(
            f"{matrix.what}: {cells.iloc[row]!r} at {matrix.place(row, column)} is not a number. "
            "Correct it, or leave the cell empty to mark it as missing."
        )
    values = np.array(labels(cells.tolist()))
    levels = sorted(set(values[present].tolist()))
    if not categories or len(levels) == len(cells) > 2:
        raise InputError(
            f"{matrix.what}: column '{name}' holds text or categories ({listing(levels, 3)}), not numbers. "
            "Make it the index if these are sample ids; otherwise remove it or code it as numbers."
            + " For a response with two classes, give likelihood='bernoulli'."
            * (len(levels) == 2)
        )
    question_spelling(levels, f"{matrix.what}, column '{name}'")
    if len(levels) > 1:
        outcome = f"was coded as 0/1 contrasts of {listing(levels[1:])} with '{levels[0]}'"
    else:
        outcome = "was set aside, because it does not vary"
    warn(f"{matrix.what}: the categorical column '{name}' {outcome}.", DataWarning)
    return {
        f"{name}[{level} vs {levels[0]}]": np.where(present, values == level, np.nan) for level in levels[1:]
    }


def require_finite(matrix: Matrix, fix: str) -> None:
    """Refuse missing and infinite values by row and column, with ``fix`` as the advice."""
    finite = np.isfinite(matrix.values)
    if not finite.all():
        cells = np.argwhere(~finite)
        places = "; ".join(matrix.place(row, column) for row, column in cells[:3])
        count = f"{len(cells)} missing or infinite value{'s' if len(cells) > 1 else ''}"
        raise InputError(f"{matrix.what} has {count}: {places}{'; ...' if len(cells) > 3 else '.'} {fix}")


def match_columns(table: Any, names: Sequence[str], what: str) -> np.ndarray:
    """New rows for a fitted regression, as a finite matrix with the fit's columns in the fit's order.

    Named columns are matched by name, and those that the fit does not use are passed over. Unnamed ones
    are taken by position. Categorical covariates are coded as they were for the fit.
    """
    what, table = called(table, what), as_frame(table)
    if isinstance(table, pd.Series) and set(names) <= set(labels(table.index)):
        table = table.to_frame().T
    vector = not isinstance(table, Mapping) and np.ndim(table) == 1
    table = tabular(table, what)
    if isinstance(table, pd.DataFrame) and not is_default(table.columns):
        table = _named_columns(table.set_axis(list(labels(table.columns)), axis=1), names, what)
    elif vector and len(names) > 1:
        table = np.asarray(table).T
    matrix = as_matrix(table, what)
    if len(matrix.columns) != len(names):
        raise InputError(
            f"{what} has {len(matrix.columns)} columns, but the fit has {len(names)}: {listing(names)}."
        )
    require_finite(matrix._replace(columns=tuple(names)), "Fill them in or remove these rows.")
    return matrix.values


def _named_columns(frame: pd.DataFrame, names: Sequence[str], what: str) -> pd.DataFrame:
    absent = [name for name in names if name not in frame.columns]
    contrasts: dict[str, list[float]] = {}
    for column in frame.columns if absent else ():
        own = [name for name in absent if name.startswith(f"{column}[") and " vs " in name]
        if not own:
            continue
        values = labels(frame[column].tolist())
        known = [own[0].rpartition(" vs ")[2][:-1]]
        known += [name[len(column) + 1 :].rpartition(" vs ")[0] for name in own]
        if unseen := sorted(set(values) - set(known)):
            raise InputError(
                f"{what}: column '{column}' holds {listing(unseen)}, but the fit knows only {listing(known)}."
            )
        for name, level in zip(own, known[1:], strict=True):
            contrasts[name] = [float(value == level) for value in values]
    if absent := [name for name in absent if name not in contrasts]:
        raise InputError(
            f"{what} lacks the fit's columns {listing(absent)}. Add them, or give a plain array."
        )
    return frame.assign(**contrasts)[list(names)]
