"""Numbers as people write them in tables."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath

_CBIOPORTAL_MARKS = {"[not available]", "[not applicable]", "[not evaluated]", "[unknown]", "[discrepancy]"}
MISSING_MARKS = frozenset({"", "na", "n/a", "nan", "<na>", "#n/a", "null", ".", *_CBIOPORTAL_MARKS})
_TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans({"\u2212": "-", "\u00a0": None, "\u202f": None})
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,\u00a0\u202f]*([eE][-+\u2212]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, in any convention."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell in a column of numbers marks a missing value."""
    return cell.lower() in MISSING_MARKS


def decimal_mark(cells: Iterable[str], semicolons: bool = False) -> str | None:
    """The decimal mark that most of these cells show, or None if they could have either.

    Semicolons between fields settle the doubt for the comma, as in the spreadsheets that write them.
    """
    commas = points = 0
    doubtful = False
    for cell in cells:
        if ("," in cell or "." in cell) and is_number(cell):
            if _EITHER.fullmatch(cell):
                doubtful |= "," in cell
            elif "," in cell and _COMMA_DECIMAL.fullmatch(cell.translate(_SIGNS)):
                commas += 1
            else:
                points += 1
    if commas or points:
        return "," if commas > points else "."
    return "," if doubtful and semicolons else None


def parse_number(cell: str, decimal: str | None) -> float | None:
    """The value of a cell: NaN if it is marked as missing, None if it is no number or an ambiguous one."""
    text = cell.strip().lower()
    if text in MISSING_MARKS:
        return np.nan
    if text in _TRUTH:
        return _TRUTH[text]
    text = text.translate(_SIGNS)
    if decimal == ",":
        if _COMMA_DECIMAL.fullmatch(text):
            text = text.replace(".", "").replace(",", ".")
        elif _EITHER.fullmatch(text):
            return None
    elif _COMMA_THOUSANDS.fullmatch(text) and not _EITHER.fullmatch(text):
        text = text.replace(",", "")
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def parse_plain(cells: list[str], decimal: str | None) -> np.ndarray | None:
    """The values of a row in one quick step, or None if a cell needs `parse_number`."""
    joined = "\0".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    try:
        return np.array(joined.replace(",", ".").split("\0") if decimal == "," else cells, dtype=float)
    except ValueError:
        return None


def not_a_number(cell: str, path: FilePath, line: int, column: object) -> InputError:
    """The error for a cell that `parse_number` refused."""
    if is_number(cell):
        cause = "is ambiguous. Save the file with one decimal mark and no thousands separators"
    else:
        cause = "is not a number. Correct it (empty or NA means missing), or remove its row or column"
    return InputError(f"{path}, line {line}, column '{column}': '{cell[:60]}' {cause}.")


def parse_column(cells: pd.Series, path: FilePath) -> np.ndarray:
    """A column of `read_cells` as numbers, NaN where missing. Anything else is refused by line."""
    texts = cells.tolist()
    if (plain := parse_plain(texts, ".")) is not None:
        return plain
    decimal = decimal_mark(texts)
    values = [parse_number(text, decimal) for text in texts]
    if None in values:
        row = values.index(None)
        raise not_a_number(texts[row], path, cells.index[row], cells.name)
    return np.array(values, dtype=float)


def thousands_as_decimals(values: np.ndarray) -> tuple[int, int] | None:
    """The first cell such as 2.088 in a table of whole numbers that stop short of 1,000, if it is one."""
    finite = np.isfinite(values)
    if not 300 < np.max(values, where=finite, initial=0) < 1000:
        return None
    broken = finite & (values != np.rint(values))
    thousands = values[broken] * 1000
    if (
        not len(thousands)
        or thousands.min() < 1000
        or not np.allclose(thousands, np.rint(thousands), 0, 1e-6)
    ):
        return None
    hundreds = finite & ~broken & (values >= 100)
    mixed = (broken.any(axis=0) & hundreds.any(axis=0)).any() and np.median(thousands) < 100_000
    if mixed and np.mean(np.rint(thousands) % 10 != 0) > 0.5 and np.mean(broken) < 0.8:
        row, column = np.argwhere(broken)[0]
        return row, column
    return None
