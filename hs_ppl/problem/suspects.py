"""Rows, columns and values that look unlike the rest: ids, totals and codes for a missing value."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hs_ppl.errors import DataWarning, InputError, listing
from hs_ppl.problem.annotations import names_ids
from hs_ppl.problem.matrices import Matrix, labels

MISSING_CODES = (-9, -99, -999, -9999, -99999, -99.9, -999.9, 999, 9999, 99999, 999999)
_FEWEST = 8
"""With fewer values than this, nothing stands out."""
_MOST_COMPARED = 2000
"""Samples are compared on about so many columns."""
_AS_IDS = "If it holds ids, make it the index, or name it with id_column (--id-column)."


class Code(NamedTuple):
    """A number that seems to stand for a missing value, the (row, column) of each, and how sure that is."""

    value: float
    places: np.ndarray
    sure: bool


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def missing_code(values: np.ndarray) -> Code | None:
    """The first of `MISSING_CODES` that lies well outside the other values of its columns."""
    found = []
    coded = np.isin(values, MISSING_CODES)
    for code in np.unique(values[coded]):
        hits = values == code
        gaps = {
            column: _gap(values[~coded[:, column], column], code, hits[:, column].sum())
            for column in np.flatnonzero(hits.any(axis=0))
        }
        hits[:, [column for column, gap in gaps.items() if gap < 0.5]] = False
        # In a large table of counts, 999 occurs as often as 998 and 1000 do.
        near = np.count_nonzero((values >= code - 1) & (values <= code + 1) & (values != code))
        if hits.sum() > near:
            found.append(Code(float(code), np.argwhere(hits), hits.sum() > 1 or max(gaps.values()) > 5))
    return max(found, key=lambda code: code.sure, default=None)


def _gap(rest: np.ndarray, code: float, count: int) -> float:
    """How far a code lies outside the rest of its column, as a share of their range."""
    rest = rest[np.isfinite(rest)]
    if len(rest) < _FEWEST:
        return 0.0
    gap, span = max(rest.min() - code, code - rest.max()), np.ptp(rest)
    if count > 1 and gap > 0 and np.mean(rest % 1 != 0) > 0.8 and len(np.unique(rest)) > 0.8 * len(rest):
        return max(gap / span, 0.5)  # Measurements that never tie do not tie at their extreme either.
    return gap / max(span, 1e-9)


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
    return columns[(values[:, columns] == np.rint(values[:, columns])).all(axis=0)]


def _distinct(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns[(np.diff(np.sort(values[:, columns], axis=0), axis=0) != 0).all(axis=0)]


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
        size = np.median(np.abs(np.nan_to_num(values[:_MOST_COMPARED])), axis=0)
        second, largest = np.argsort(size)[-2:]
        one_scale = size[second] < 10 * np.median(size)  # Variables in several units have no scale to be off.
        if one_scale and size[largest] > 1000 * size[second] and largest not in ids:
            _warn(
                f"{matrix.what}: '{names[largest]}' is over 1,000 times as large as any other variable. "
                "If it is a total, an id or a position, remove it."
            )


def _like_ids(numbers: np.ndarray, alone: bool, first: bool) -> bool:
    """Whether distinct whole numbers are consecutive, or rise, or are long and of one length."""
    if numbers.min() < 0:
        return False
    if np.ptp(numbers) == len(numbers) - 1 and (alone or first):
        return True
    rising = len(numbers) >= 2 * _FEWEST and (np.diff(numbers) > 0).all()
    same_length = len({len(f"{end:.0f}") for end in (numbers.min(), numbers.max())}) == 1
    long = numbers.min() >= (1000 if first else 1e5) and same_length
    return bool((rising and (alone or first)) or (alone and (long or (first and len(numbers) >= 30))))


def question_samples(matrix: Matrix) -> None:
    """Warn of the few samples that are far from all the others in most variables."""
    if min(matrix.values.shape) < _FEWEST - 2:
        return
    values = matrix.values[:, :: len(matrix.columns) // _MOST_COMPARED + 1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A row or column may be all NaN.
        deviation = np.abs(values - np.nanmedian(values, axis=0))
        spread = np.nanmedian(deviation, axis=0)
        if np.count_nonzero(spread > 0) < _FEWEST - 2:
            return
        distance = np.nan_to_num(np.nanmedian(deviation[:, spread > 0] / spread[spread > 0], axis=1))
    ordinary = np.sort(distance)[-min(len(distance) // 4, 6) - 1]
    if len(far := np.flatnonzero(distance > max(3 * ordinary, 10))):
        names = [matrix.samples[row] if matrix.samples else f"row {row + 1}" for row in far]
        _warn(
            f"{matrix.what}: the sample(s) {listing(names)} lie far from all the others in most variables, "
            "and were kept. If that is a gene length, an id or a total, remove it."
        )


def refuse_unused_ids(matrices: Sequence[Matrix]) -> None:
    """Refuse to pair rows by position when a column of numbers holds the ids that another table has."""
    for matrix in matrices:
        if matrix.samples is not None or len(matrix.columns) < 2 or len(matrix.values) < _FEWEST:
            continue
        others = [other for other in matrices if other is not matrix]
        if not any(other.samples or set(other.columns) & set(matrix.columns) for other in others):
            continue
        for column in _distinct(matrix.values, _whole(matrix.values)):
            name, own = matrix.columns[column], set(labels(matrix.values[:, column].tolist()))
            for other in others:
                ids = other.samples or ()
                if name in other.columns and len(other.columns) > 1:
                    ids += labels(other.values[:, other.columns.index(name)].tolist())
                if 2 * len(own.intersection(ids)) > len(own):
                    raise InputError(
                        f"{matrix.what}: the column '{name}' holds distinct whole numbers that {other.what} "
                        f"has too, so it seems to identify the samples. {_AS_IDS} If not, rename it, or give "
                        f"{matrix.what} ids."
                    )
