"""Finding the two ends and the class of each edge in a table with any further columns."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, require_choice, warn
from hs_ppl.io.formats.omnipath import is_omnipath, omnipath_edges
from hs_ppl.io.numbers import is_missing, is_number, parse_number
from hs_ppl.problem.matrices import labels
from hs_ppl.problem.spelling import unified

_NO_EDGE = {"false", "f", "no", "n", "absent"}
_EDGE = {"true", "t", "yes", "y", "present"}
_CLASS_HEADING = re.compile(
    r".*(class|group|type|kind|category|evidence|confidence|interaction|weight|score|sign|effect)",
    re.IGNORECASE,
)
_FLAG_HEADING = re.compile(
    r"(is[ _.-]?)?(known|present|edge|exists|selected|connected|linked)", re.IGNORECASE
)
_DIRECTION_HEADING = re.compile(r"(is[ _.-]?)?directed", re.IGNORECASE)


def from_list(
    table: pd.DataFrame, what: str, known: Collection[str], column: str | None
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The nodes, each edge's two positions among them, and its class as a number or as text."""
    if table.shape[1] < 2 or not len(table):
        raise InputError(f"{what} holds no edges. Give two columns of gene names, or an adjacency matrix.")
    text = pd.DataFrame(
        {name: labels(cells.fillna("").tolist()) for name, cells in table.astype(object).items()}, table.index
    )
    if column not in (None, "none"):
        require_choice(f"column of {what}", column, text.columns)
    if is_omnipath(text.columns):
        text = omnipath_edges(text, known, column)
    pair = _ends(text, what, known)
    if (blank := (text[pair] == "").any(axis=1)).any():
        raise InputError(
            f"{what}: {table.index.name or 'row'} {text.index[blank.argmax()]} lacks a gene. "
            "Complete or remove it."
        )
    text, others = text.reset_index(drop=True), [name for name in text.columns if name not in pair]
    if column is None:
        text, column = _classes(text, others, what)
    cells = pd.Series(unified(text[column], what) if column in others else "1", text.index, object)
    present = ~_absent(cells)
    cells, numbers = cells[present], _numbers(cells[present])
    codes, names = pd.factorize(text.loc[present, pair].to_numpy(object).ravel())
    unlabelled = cells.map(is_missing).to_numpy(bool)
    if numbers.notna().all():
        classes = numbers.to_numpy(float)
    else:
        classes = cells.mask(unlabelled, "unlabelled").to_numpy(object)
    return tuple(names), codes.reshape(-1, 2), classes


def _ends(text: pd.DataFrame, what: str, known: Collection[str]) -> list[str]:
    """The first two columns that hold genes, unless two others hold far more of them."""
    counts = np.array([len(set(cells).intersection(known)) for _, cells in text.items()])
    if np.count_nonzero(counts) == 1:
        raise InputError(
            f"{what}: only the column '{text.columns[counts.argmax()]}' names genes of the data. "
            "An edge list needs two such columns, and an adjacency matrix the exact names in its header."
        )
    first = np.sort(np.argsort(counts == 0, kind="stable")[:2])
    # Where genes have numbers as names, weights match them by chance.
    counts[[bool(_CLASS_HEADING.fullmatch(name)) for name in text.columns]] = 0
    best = np.sort(np.argsort(-counts, kind="stable")[:2])
    edges = [text.iloc[:, pair].isin(set(known)).all(axis=1).sum() for pair in (first, best)]
    return list(text.columns[best if edges[1] > edges[0] and counts[best].all() else first])


def _classes(text: pd.DataFrame, others: list[str], what: str) -> tuple[pd.DataFrame, str | None]:
    """The rows that no column marks as absent, and the column of classes."""
    if "selected" in others:  # an edge table that this package wrote
        return text[~_absent(text["selected"])], None
    directions = [name for name in others if _DIRECTION_HEADING.fullmatch(name)]
    rest = [name for name in others if name not in directions]
    named = [name for name in rest if len(others) == 1 or _CLASS_HEADING.fullmatch(name)][:1]
    flags = [name for name in rest if name not in named and _is_flag(text[name])]
    if doubtful := [name for name in flags if not _FLAG_HEADING.fullmatch(name)]:
        raise InputError(
            f"{what}: the column(s) {listing(doubtful)} hold yes or no, and may mark pairs that are no edge. "
            f"If so, name one with prior_column (--prior-column {doubtful[0]}); if not, name the column of "
            "classes, or give 'none'."
        )
    for name in flags:
        absent = _absent(text[name])
        _warn(f"{what}: {absent.sum():,} pair(s) are no edge, because their '{name}' says so.")
        text = text[~absent]
    if unused := [name for name in others if name not in named + flags]:
        _warn(
            f"{what}: the columns {listing(unused)} were not used. "
            "Name a column of classes with prior_column (--prior-column)."
        )
    return text, named[0] if named else None


def _numbers(cells: pd.Series) -> pd.Series:
    numbers = {cell: parse_number(cell.replace(",", "."), ".") for cell in cells.unique() if is_number(cell)}
    return cells.map(numbers).astype(float)


def _absent(cells: pd.Series) -> pd.Series:
    """Zero in any spelling, and the words for no. A lone F or N is one only beside T or Y."""
    words = cells.astype(str).str.lower()
    no = _NO_EDGE if words.isin(_NO_EDGE | _EDGE).all() else _NO_EDGE - {"f", "n"}
    return (_numbers(cells) == 0) | words.isin(no)


def _is_flag(cells: pd.Series) -> bool:
    cells = cells[cells != ""]
    absent = _absent(cells)
    return bool(absent.any() and (absent | (_numbers(cells) == 1) | cells.str.lower().isin(_EDGE)).all())


def _warn(message: str) -> None:
    warn(message, DataWarning)
