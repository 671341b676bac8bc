"""Rows, columns and values that look unlike the rest: ids, totals and codes for a missing value."""

import warnings
from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.annotations import names_ids
from hs_ppl.problem.matrices import Matrix, labels

MISSING_CODES = (-9, -99, -999, -9999, -99999, -99.9, -999.9, 999, 9999, 99999, 999999)
_RARER_CODES = (-1, -2, -7, -8, -77, -88, -777, -888, 77, 88, 98, 99, 777, 888, 998, 7777, 8888)
"""Surveys use these too, but they are also ordinary values, so they need more evidence."""
_FEWEST = 8
"""With fewer values than this, nothing stands out."""
_MOST_COMPARED = 500
"""Samples are compared on about so many columns."""
_AS_IDS = "If it holds ids, make it the index, or name it with id_column (--id-column)."


class Code(NamedTuple):
    """A number that seems to stand for a missing value, the (row, column) of each, and how sure that is."""

    value: float
    places: np.ndarray
    sure: bool


def _warn(message: str) -> None:
    warn(message, DataWarning)


def missing_code(values: np.ndarray) -> Code | None:
    """The likeliest of the usual codes that lies well outside the other values of its columns."""
    if len(values) <= _FEWEST:
        return None
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if set(MISSING_CODES + _RARER_CODES).isdisjoint(ends.ravel().tolist()):
        return None
    columns = np.flatnonzero(np.isin(ends, MISSING_CODES + _RARER_CODES).any(axis=0))
    own, found = values[:, columns], []
    usual = np.isin(own, MISSING_CODES)
    for code in np.intersect1d(own[usual].tolist() + ends.ravel().tolist(), MISSING_CODES + _RARER_CODES):
        hits = own == code
        # In a large table of counts, 999 occurs as often as 998 and 1000 do.
        near = np.count_nonzero(values == code - 1) + np.count_nonzero(values == code + 1)
        if near >= hits.sum():
            continue
        gaps = {
            column: _gap(own[~(usual[:, column] | hits[:, column]), column], code, hits[:, column].sum())
            for column in np.flatnonzero(hits.any(axis=0))
        }
        hits[:, [column for column, gap in gaps.items() if gap < 0.5]] = False
        if hits.sum() > near:
            rows, among = np.nonzero(hits)
            sure = code in MISSING_CODES and (hits.sum() > 1 or max(gaps.values()) > 5)
            found.append(Code(float(code), np.column_stack([rows, columns[among]]), sure))
    return max(found, key=lambda code: code.sure, default=None)


def _gap(rest: np.ndarray, code: float, count: int) -> float:
    """How far a code lies outside the rest of its column, as a share of their range; 0 if that is no sign."""
    rest = rest[np.isfinite(rest)]
    if len(rest) < _FEWEST or (gap := max(rest.min() - code, code - rest.max())) <= 0:
        return 0.0
    share, distinct = gap / max(np.ptp(rest), 1e-9), len(np.unique(rest))
    if code not in MISSING_CODES:
        return share * (share > 1.5 and (distinct >= 5 or abs(code) > 2))
    # Measurements that never tie do not tie at their extreme either.
    tied = count > 1 and np.mean(rest % 1 != 0) > 0.8 and distinct > 0.8 * len(rest)
    return max(share, 0.5 * tied)


def question_codes(matrix: Matrix) -> None:
    """Warn of a code for missing values in a table that came as numbers."""
    if code := missing_code(matrix.values):
        _warn(
            f"{matrix.what} has {code.value:g}, far from the other values, {len(code.places)} time(s), first "
            f"at {matrix.place(*code.places[0])}. It was fitted as it is. If it means missing, make it NaN."
        )


def _whole(values: np.ndarray) -> np.ndarray:
    """The columns that hold nothing but whole numbers."""
    top = values[:_FEWEST]
    columns = np.flatnonzero((top == np.rint(top)).all(axis=0))
    own = values[:, columns]
    return columns[((own == np.rint(own)) & np.isfinite(own)).all(axis=0)]


def _distinct(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    for rows in (values[:_FEWEST], values):  # The first rows rule out most columns cheaply.
        columns = columns[(np.diff(np.sort(rows[:, columns], axis=0), axis=0) != 0).all(axis=0)]
    return columns


def question_columns(matrix: Matrix) -> None:
    """Warn of variables that look like ids, or lie far off the scale of all the others."""
    values, names = matrix.values, np.array(matrix.columns, dtype=object)
    if len(values) < _FEWEST or len(names) < 2:
        return
    whole = _whole(values)
    distinct = _distinct(values, whole)
    # In a table of counts every column is whole, and a gene may be called PID or ID.
    alone = len(distinct) <= max(len(names) // 4, 1) and len(whole) < max(len(names) - 2, 3)
    ids = [column for column in distinct if _like_ids(values[:, column], alone, first=column == 0)] + [
        column for column in whole if names_ids(names[column]) and (alone or column < 3)
    ]
    if ids:
        _warn(
            f"{matrix.what}: {listing(names[sorted(set(ids))])} looks like an id or a count of the rows, but "
            f"was read as a variable. {_AS_IDS} If it is a batch, write its values as text."
        )
    if len(names) >= _FEWEST:
        size = np.median(np.abs(np.nan_to_num(values[:100])), axis=0)
        second, largest = np.argsort(size)[-2:]
        one_scale = size[second] < 10 * np.median(size)  # Variables in several units have no scale to be off.
        if one_scale and size[largest] > 1000 * size[second] and largest not in ids:
            _warn(
                f"{matrix.what}: '{names[largest]}' is over 1,000 times as large as any other variable. "
                "If it is a total, an id or a position, remove it."
            )


def _like_ids(numbers: np.ndarray, alone: bool, first: bool) -> bool:
    """Whether distinct whole numbers look given out, not measured. ``alone``: few other columns are whole."""
    count, span = len(numbers), np.ptp(numbers)
    if numbers.min() < 0 or not (alone or first):
        return False
    if span == count - 1 or (count >= 2 * _FEWEST and (np.diff(numbers) > 0).all()):
        return True
    ties_expected = count**2 / (2 * span)
    even = np.abs(np.sort(numbers - numbers.min()) / span - np.linspace(0, 1, count)).max() < 0.2
    long = (even and np.median(numbers) >= 3e5) or (first and numbers.min() >= 1000)
    return bool(alone and (long or (count >= 2 * _FEWEST and (ties_expected > 2 or (even and first)))))


def question_samples(matrix: Matrix) -> None:
    """Warn of the few samples that are far from all the others in most variables."""
    if min(matrix.values.shape) < _FEWEST - 2:
        return
    values = matrix.values[:, :: len(matrix.columns) // _MOST_COMPARED + 1]
    median: Any = np.nanmedian if np.isnan(values).any() else np.median
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A row or column may be all NaN.
        deviation = np.abs(values - median(values, axis=0))
        spread = median(deviation, axis=0)
        if np.count_nonzero(spread > 0) < _FEWEST - 2:
            return
        distance = np.nan_to_num(median(deviation[:, spread > 0] / spread[spread > 0], axis=1))
        sizes = median(np.abs(values), axis=1)
    ordinary = np.sort(distance)[-min(len(distance) // 4, 6) - 1]
    # Positive values cannot lie many spreads below the others, however small they are.
    tiny = (sizes < np.sort(sizes)[1] / 50) & (sizes > 0) & ~(values < 0).any()
    if len(far := np.flatnonzero((distance > max(3 * ordinary, 10)) | tiny)):
        names = [matrix.samples[row] if matrix.samples else f"row {row + 1}" for row in far]
        _warn(
            f"{matrix.what}: the sample(s) {listing(names)} lie far from all the others in most variables, "
            "and were kept. If that is a gene length, an id or a total, remove it."
        )


def question_total(matrix: Matrix) -> None:
    """Warn of a gene that is the sum of all the others."""
    if min(matrix.values.shape) < 4 or not (totals := matrix.values.sum(axis=1)).all():
        return
    for column in np.flatnonzero(np.isclose(2 * matrix.values[0], totals[0], 1e-4, 0)):
        if np.allclose(2 * matrix.values[:, column], totals, 1e-4, 0):
            _warn(f"{matrix.what}: '{matrix.columns[column]}' is the sum of the other genes. Remove it.")


def refuse_unused_ids(matrices: Sequence[Matrix]) -> None:
    """Refuse to pair rows by position when a column of numbers holds the ids that another table has."""
    if all(matrix.samples is not None for matrix in matrices):
        return
    numbers = [_possible_ids(matrix) for matrix in matrices]
    for (matrix, own), (other, theirs) in permutations(zip(matrices, numbers, strict=True), 2):
        for name, ids in () if matrix.samples else own.items():
            # In tables of ranks, every column holds the same numbers.
            rivals = theirs.values() if len(own) + len(theirs) <= 4 else [theirs.get(name, set())]
            if any(2 * len(ids.intersection(each)) > len(ids) for each in (*rivals, other.samples or ())):
                raise InputError(
                    f"{matrix.what}: the column '{name}' holds distinct whole numbers that {other.what} has "
                    f"too, so it seems to identify the samples. {_AS_IDS} If not, give {matrix.what} ids."
                )


def _possible_ids(matrix: Matrix) -> dict[str, set[str]]:
    """The values of each column of distinct whole numbers, as text."""
    if len(matrix.columns) < 2 or len(matrix.values) < _FEWEST:
        return {}
    if not (matrix.values[0] == np.rint(matrix.values[0])).any():
        return {}
    columns = _distinct(matrix.values, _whole(matrix.values))
    ends = columns if len(columns) <= 4 else columns[[0, 1, -1]]
    return {matrix.columns[column]: set(labels(matrix.values[:, column].tolist())) for column in ends}
