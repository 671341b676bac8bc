"""Bringing tables to the same samples: orientation, joining by id, and missing values."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, require_choice, warn
from hs_ppl.problem.matrices import Matrix, called, is_default, labels, repeated, require_finite
from hs_ppl.problem.suspects import refuse_unused_ids

MISSING = ("error", "drop", "impute")


def _warn(message: str) -> None:
    warn(message, DataWarning)


def samples_in_rows(table: Any, samples: Collection[str] | None, what: str) -> Any:
    """Transpose a DataFrame, and say so, if more of these sample ids head its columns than its rows."""
    if samples is None or not isinstance(table, pd.DataFrame) or is_default(table.columns):
        return table
    known = set(samples)
    in_rows = 0 if is_default(table.index) else len(known.intersection(labels(table.index.tolist())))
    if len(known.intersection(labels(table.columns.tolist()))) <= max(in_rows, 1):
        return table
    _warn(f"{called(table, what)} has the sample ids as its column names, so it was transposed.")
    return table.T


def align(*matrices: Matrix) -> list[Matrix]:
    """Keep the samples that all tables share, in the order of the first table with ids.

    Tables with ids are joined by them. A table without ids is paired by position, which is refused
    where the order is in doubt. Unmatched, repeated and reordered samples are reported.
    """
    refuse_unused_ids(matrices)
    named = [matrix for matrix in matrices if matrix.samples is not None]
    ids = [matrix.samples or () for matrix in named]
    if all(samples == ids[0] for samples in ids):
        return _by_position(matrices, named[0] if named else matrices[0])
    for matrix in matrices:
        if matrix.samples is None:
            raise InputError(
                f"{matrix.what} has no sample ids, and {' and '.join(other.what for other in named)} list "
                f"different samples or another order, so its rows cannot be paired. Give {matrix.what} ids."
            )
        if twice := repeated(matrix.samples):
            raise InputError(
                f"{matrix.what} repeats the sample ids {listing(twice)}. Rename, merge or remove these rows."
            )
    shared = set(ids[0]).intersection(*ids)
    _require_same_naming(named, ids, shared)
    order = [sample for sample in ids[0] if sample in shared]
    joined = []
    for matrix, samples in zip(named, ids, strict=True):
        if unmatched := [sample for sample in samples if sample not in shared]:
            _warn(
                f"{matrix.what}: {len(unmatched)} of {len(samples)} samples are not in every table "
                f"and were left out: {listing(unmatched)}."
            )
        rows = pd.Index(samples).get_indexer(order)
        if np.any(np.diff(rows) < 0):
            _warn(f"{matrix.what} lists the samples in another order than {named[0].what}; joined by id.")
        joined.append(matrix.take(rows))
    return joined


def _require_same_naming(named: list[Matrix], ids: list[tuple[str, ...]], shared: set[str]) -> None:
    """Refuse ids that share nothing, and row numbers counted from 0 in one table and from 1 in another."""
    count = len(ids[0])
    shifted = all(labels(range(first, first + count)) in ids for first in (0, 1))
    if shifted or not shared:
        cause = "number their rows from 0 and from 1" if shifted else "share no sample id"
        examples = "; ".join(f"{matrix.what} has {listing(matrix.samples or (), 3)}" for matrix in named)
        raise InputError(
            f"The tables {cause}: {examples}. Use the same ids in all, or none to pair the rows by position."
        )


def _by_position(matrices: Sequence[Matrix], first: Matrix) -> list[Matrix]:
    count = len(first.values)
    for matrix in matrices:
        if len(matrix.values) != count:
            turned = [one for one, two in ((first, matrix), (matrix, first)) if _fits_turned(one, two)]
            fix = f"{turned[0].what} seems to have samples in columns: transpose it." if turned else ""
            raise InputError(
                f"{first.what} has {count} rows but {matrix.what} has {len(matrix.values)}. "
                + (fix or "Give one row for each sample, or sample ids in both to join them by.")
            )
        if matrix.numbered and first.samples is not None:
            if set(first.samples) == set(numbers := labels(range(count))) and first.samples != numbers:
                raise InputError(
                    f"The index of {first.what} is a shuffle of the default index of {matrix.what}, so rows "
                    "could be paired by label or by position. Use .loc to put them in one order, "
                    "or .to_numpy() to pair them by position."
                )
            _warn(f"{matrix.what} has no sample ids, so its rows were paired with {first.what} by position.")
    if twice := repeated(first.samples or ()):
        _warn(f"{first.what} repeats the sample ids {listing(twice)}; each row counts as its own sample.")
    return [matrix._replace(samples=first.samples) for matrix in matrices]


def _fits_turned(matrix: Matrix, other: Matrix) -> bool:
    return matrix.values.shape[1] == len(other.values)


def complete(*matrices: Matrix, missing: str) -> list[Matrix]:
    """Deal with the missing and infinite values of aligned tables.

    ``missing`` is ``"error"`` to refuse them, ``"drop"`` to leave out of every table each sample that
    has one, or ``"impute"`` to put the column's mean in their place.
    """
    require_choice("way to treat missing values", missing, MISSING)
    if missing == "impute":
        return [_imputed(matrix) for matrix in matrices]
    if missing == "drop":
        return drop_incomplete(matrices, matrices)
    for matrix in matrices:
        require_finite(matrix, "Fill them in, or set missing (--missing) to 'drop' or 'impute'.")
    return list(matrices)


def drop_incomplete(matrices: Sequence[Matrix], judged: Sequence[Matrix]) -> list[Matrix]:
    """Leave out of aligned tables the samples with a missing value in one of ``judged``."""
    if all(np.isfinite(matrix.values).all() for matrix in judged):
        return list(matrices)
    whole = np.array([np.isfinite(matrix.values).all(axis=1) for matrix in judged])
    keep = whole.all(axis=0)
    where = " or ".join(matrix.what for matrix, rows in zip(judged, whole, strict=True) if not rows.all())
    if not keep.any():
        raise InputError(
            f"Every sample has a missing value in {where}. Remove the emptiest columns, or impute."
        )
    samples = matrices[0].samples
    lost = [f"row {row + 1}" if samples is None else samples[row] for row in np.flatnonzero(~keep)]
    _warn(
        f"{len(lost)} of {keep.size} samples were left out for missing or infinite values "
        f"in {where}: {listing(lost)}."
    )
    return [matrix.take(np.flatnonzero(keep)) for matrix in matrices]


def _imputed(matrix: Matrix) -> Matrix:
    finite = np.isfinite(matrix.values)
    if finite.all():
        return matrix
    names, counts = np.array(matrix.columns), finite.sum(axis=0)
    if not counts.all():
        raise InputError(
            f"{matrix.what}: no value to impute from in {listing(names[counts == 0])}. Remove these columns."
        )
    _warn(
        f"{matrix.what}: {np.sum(~finite)} missing or infinite values were replaced by their column's mean, "
        f"in {listing(names[counts < len(finite)])}."
    )
    means = np.mean(matrix.values, axis=0, where=finite)
    return matrix._replace(values=np.where(finite, matrix.values, means))
