"""From a user's table of what is known about the predictors to `Codata`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.data import Codata
from hs_ppl.problem.matrices import called, is_default, labels, repeated, tabular
from hs_ppl.problem.screening import announce, counted
from hs_ppl.problem.spelling import question_spelling

_MOST_LEVELS, _MOST_NUMBERED_LEVELS = 200, 30
_LEAST_MATCHED = 0.5
"""Co-data are refused if under this share of their rows, and of the predictors, match by name."""


def match_codata(table: Any, predictors: Sequence[Sequence[str]], noun: str = "predictor") -> list[Codata]:
    """Each regression's rows of one table, which are matched by name; by position only if it has no names."""
    what, known = called(table, "codata"), dict.fromkeys(name for own in predictors for name in own)
    frame = _named(pd.DataFrame(tabular(_as_columns(table), what)), what, predictors, known, noun)
    if twice := repeated(frame.index):
        raise InputError(f"{what} has more than one row for {listing(twice)}. Give each {noun} one.")
    matched = frame.index.isin(list(known))
    if matched.sum() < max(_LEAST_MATCHED * min(len(frame), len(known)), 1):
        raise InputError(
            f"Only {matched.sum():,} of the {len(frame):,} rows of {what} name a {noun}: it has "
            f"{listing(frame.index[~matched], 4)}, and the {noun}s are "
            f"{listing(known, 4)}. Use the same names."
        )
    if not matched.all():
        _warn(f"{what}: {(~matched).sum():,} row(s) name no {noun}: {listing(frame.index[~matched], 5)}.")
    frame = frame[matched]
    if len(frame) < len(known):
        absent = listing(pd.Index(list(known)).difference(frame.index, sort=False), 5)
        _warn(
            f"{what} has no row for {len(known) - len(frame):,} {noun}(s), which count as missing: {absent}."
        )
    whole = as_sources(frame, what)
    announce(f"Read {what}: {len(frame):,} {noun}s by {counted(whole.names, 'source')}.")
    values = np.vstack([whole.values, np.full(len(whole.names), np.nan)])
    distinct = {id(own): own for own in predictors}
    found = {
        key: whole._replace(values=values[frame.index.get_indexer(list(own))])
        for key, own in distinct.items()
    }
    return [found[id(own)] for own in predictors]


def as_sources(frame: pd.DataFrame, what: str) -> Codata:
    """Each column as numbers or as levels. A column with nothing in it is set aside."""
    if twice := repeated(names := labels(frame.columns)):
        raise InputError(f"{what} has more than one column named {listing(twice)}. Rename or remove them.")
    sources = {
        name: _source(cells, what, name) for name, (_, cells) in zip(names, frame.items(), strict=True)
    }
    if empty := [name for name, (values, _) in sources.items() if np.isnan(values).all()]:
        _warn(f"{what}: set aside the empty column(s) {listing(empty)}.")
    if not (sources := {name: own for name, own in sources.items() if name not in empty}):
        raise InputError(f"{what} holds only names. Give a column for each thing that is known of them.")
    values, levels = zip(*sources.values(), strict=True)
    return Codata(np.column_stack(values), tuple(sources), levels)


def unify(parts: Sequence[Codata]) -> list[Codata]:
    """Several regressions' own co-data, with the same sources and levels in all."""
    first = parts[0]
    if any(
        part.names != first.names or list(map(bool, part.levels)) != list(map(bool, first.levels))
        for part in parts
    ):
        raise InputError(
            f"Every regression's codata must have the columns {listing(first.names)}, of one kind."
        )
    levels = tuple(
        tuple(sorted(set().union(*own))) for own in zip(*(part.levels for part in parts), strict=True)
    )
    for part in parts:
        for column, own, shared in zip(part.values.T, part.levels, levels, strict=True):
            if own:
                present = ~np.isnan(column)
                column[present] = np.searchsorted(shared, own)[column[present].astype(int)]
    return [part._replace(levels=levels) for part in parts]


def _as_columns(table: Any) -> Any:
    """A mapping from each predictor to one value is a column."""
    if isinstance(table, Mapping) and table and all(np.ndim(entry) == 0 for entry in table.values()):
        return (
            pd.Series(table, name="codata") if not isinstance(next(iter(table.values())), Mapping) else table
        )
    return table


def _named(
    frame: pd.DataFrame, what: str, predictors: Sequence[Sequence[str]], known: Mapping[str, None], noun: str
) -> pd.DataFrame:
    """With the predictors' names as its index."""
    if is_default(frame.columns):
        frame = frame.add_prefix("source")
    if not is_default(frame.index):
        return frame.set_axis(list(labels(frame.index)))
    for column, cells in frame.items():
        names = labels(cells.tolist()) if pd.api.types.infer_dtype(cells) == "string" else ()
        if names and (len(set(names)) == len(names) > 8 or any(name in known for name in names)):
            return frame.drop(columns=column).set_axis(list(names))
    if len(frame) != len(known) or any(len(own) != len(known) for own in predictors):
        raise InputError(
            f"{what} has {len(frame):,} rows without names, and there are {len(known):,} {noun}s. "
            f"Give one row for each, with the {noun}s' names as its index."
        )
    if list(known) != [f"x{column}" for column in range(len(known))]:
        _warn(f"{what} has no names, so its rows were taken as the {noun}s in order.")
    return frame.set_axis(list(known))


def _source(cells: pd.Series, what: str, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    present = cells.notna().to_numpy()
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan), ()
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    text = present & np.isnan(numbers)
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        if not text.any():
            return numbers, ()
        found = np.unique(numbers[present & ~text])
        # A few whole numbers among words, such as chromosomes, are labels.
        if len(found) > _MOST_NUMBERED_LEVELS or (found != np.rint(found)).any():
            raise InputError(
                f"{what}: {cells[text].iloc[0]!r} for '{cells.index[text][0]}' in the column '{name}' is not "
                "a number. Correct it, or leave the cell empty to mark it as missing."
            )
        if len(found):
            _warn(
                f"{what}: the column '{name}' has words among its numbers "
                f"({listing(cells[text].unique(), 3)}), so all were taken as labels, without an order."
            )
    codes, levels = pd.factorize(pd.Series(labels(cells.tolist()), dtype=object).where(present), sort=True)
    if len(levels) > _MOST_LEVELS or len(levels) == len(cells) > 8:
        raise InputError(
            f"{what}: the column '{name}' has {len(levels):,} different labels ({listing(levels, 3)}), too "
            "many to learn from. Merge the rare ones, or remove the column."
        )
    question_spelling(list(levels), f"{what}, column '{name}'")
    return np.where(present, codes, np.nan), tuple(levels)


def _warn(message: str) -> None:
    warn(message, DataWarning)
