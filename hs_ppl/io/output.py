"""Writing text, CSV and JSON files."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.runtime.atomic import atomic

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet evaluates a cell that starts with one of these."""


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 text atomically. The bytes of a file's name that are not UTF-8 are escaped."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write the columns of a table atomically, without its index. A large table may come in parts.

    Text that a spreadsheet would evaluate gets a leading apostrophe, which the package's readers remove.
    """
    parts = [table] if isinstance(table, pd.DataFrame) else table
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            safe = part.rename(columns=_as_text)
            for position, dtype in enumerate(part.dtypes):
                if dtype.kind not in "biuf":
                    safe.isetitem(position, part.iloc[:, position].astype(object).map(_as_text))
            safe.to_csv(file, index=False, header=number == 0, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and len(cell) > 1 and cell.startswith(FORMULA_STARTS) else cell


def write_json(value: Any, path: str | os.PathLike[str]) -> None:
    """Write strict JSON atomically. Tables become lists of rows, NaN null, and infinities "inf" or "-inf"."""
    write_text(json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(drop=not any(value.index.names)).to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
