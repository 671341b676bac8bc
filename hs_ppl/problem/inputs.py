"""From the user's arguments to a list of checked regressions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.alignment import align, complete, drop_incomplete, samples_in_rows
from hs_ppl.problem.binary import as_classes
from hs_ppl.problem.codata import match_codata, unify
from hs_ppl.problem.data import Codata, Data, numbered_rows
from hs_ppl.problem.matrices import (
    Matrix,
    as_frame,
    as_matrix,
    called,
    is_default,
    labels,
    repeated,
    require_finite,
    sample_ids,
    tabular,
)
from hs_ppl.problem.screening import screened
from hs_ppl.problem.spelling import question_spelling

ONE_GROUP = "all"

_CONTRAST = re.compile(r"(.+?)\[.* vs .*\]", re.DOTALL)


class _Options(NamedTuple):
    missing: str
    binary: bool
    case: Any


def regressions(
    X: Any,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    missing: str = "error",
    *,
    weights: Any = None,
    codata: Any = None,
    binary: bool = False,
    case: Any = None,
) -> list[Data]:
    """Check and align the data of one regression or of many.

    Parameters
    ----------
    X
        The predictors, samples in rows; or a list, or a dict by name, with such a table for each regression.
        Text and categorical columns are coded as contrasts.
    y
        The response; or a column, list entry or dict entry for each regression. With one ``X``, all
        responses share it.
    groups
        A label for each predictor, as a sequence or by predictor name; or one such for each regression.
    covariates
        Unshrunk columns, of which text and categorical ones are coded as contrasts; or one such table
        for each regression.
    missing
        ``"error"``, ``"drop"`` (the sample) or ``"impute"`` (the column's mean). A response is never
        imputed: the sample is dropped.
    weights
        One for each sample, or such for each regression. A sample of weight 0 is left out.
    codata
        A table with a row for each predictor, or one such for each regression.
    binary, case
        Whether each response holds two classes, and the label of the one that is coded as 1.
    """
    options, y, groups = _Options(missing, binary, case), as_frame(y), as_frame(groups)
    if _holds(X, dimensions=2):
        found = _many(X, y, groups, covariates, weights, options)
    else:
        found = _on_one_table(X, y, groups, covariates, weights, options=options)
    if codata is not None:
        found = [replace(data, codata=own) for data, own in zip(found, _codata(codata, found), strict=True)]
    if (by_name := _by_name(groups)) is not None:
        known = set().union(*(data.predictors for data in found))
        known |= {_column_of(name) for name in known}
        if unused := [name for name in by_name if name not in known]:
            message = f"groups names predictors that X does not have: {listing(unused)}."
            warn(message, DataWarning)
    return found


def _codata(codata: Any, found: list[Data]) -> list[Codata]:
    predictors = [data.predictors for data in found]
    entries = (
        codata.values() if isinstance(codata, Mapping) else codata if isinstance(codata, list) else [None]
    )
    if not all(len(getattr(entry, "shape", ())) == 2 for entry in entries):
        return match_codata(codata, predictors)
    tables = _in_order(codata, [data.name for data in found], "codata")
    return unify([match_codata(table, [own])[0] for table, own in zip(tables, predictors, strict=True)])


def _holds(collection: Any, dimensions: int) -> bool:
    """Whether this is a list or mapping whose entries have at least so many dimensions."""
    if not isinstance(collection, list | tuple | Mapping):
        return False
    entries = collection.values() if isinstance(collection, Mapping) else collection
    first = next((entry for entry in entries if entry is not None), None)
    if isinstance(first, list | tuple | Mapping):
        return dimensions == 1 or _holds(first, dimensions - 1)
    return len(getattr(first, "shape", ())) >= dimensions


def _many(X: Any, y: Any, groups: Any, covariates: Any, weights: Any, options: _Options) -> list[Data]:
    if isinstance(y, pd.DataFrame):
        y = dict(y.items())
    if not _holds(y, dimensions=1):
        raise InputError(f"X holds {len(X)} regressions, so y must be a list or dict of as many responses.")
    names = _regression_names(X, y)
    count = len(names)
    arguments = zip(
        names,
        _in_order(X, names, "X"),
        _in_order(y, names, "y"),
        _in_order(groups, names, "groups") if _holds(groups, 1) else [groups] * count,
        _in_order(covariates, names, "covariates") if _one_each(covariates, names) else [covariates] * count,
        _in_order(weights, names, "weights") if _holds(weights, 1) else [weights] * count,
        strict=True,
    )
    return [_on_one_table(*tables, options=options, name=name)[0] for name, *tables in arguments]


def _one_each(covariates: Any, names: Sequence[str]) -> bool:
    """Whether the covariates are a table for each regression, not the rows or columns of a shared one."""
    if isinstance(covariates, Mapping) and set(labels(covariates)) == set(names):
        return True
    return _holds(covariates, 2) or (_holds(covariates, 1) and len(covariates) == len(names))


def _regression_names(X: Any, y: Any) -> tuple[str, ...]:
    for collection in (X, y):
        if isinstance(collection, Mapping):
            return labels(collection)
    names = [response.name if isinstance(response, pd.Series) else None for response in y]
    if len(y) == len(X) and None not in names and not repeated(labels(names)):
        return labels(names)
    return tuple(f"y{number}" for number in range(len(X)))


def _in_order(collection: Any, names: Sequence[str], what: str) -> list[Any]:
    """The entry of a list or mapping for each regression."""
    if isinstance(collection, Mapping):
        entries = dict(zip(labels(collection), collection.values(), strict=True))
        if odd := sorted(set(entries) ^ set(names)):
            raise InputError(
                f"{what} must have one entry for each regression, but differs in {listing(odd)}."
            )
        return [entries[name] for name in names]
    if len(collection) != len(names):
        raise InputError(f"There are {len(names)} regressions, but {what} has {len(collection)} entries.")
    return list(collection)


def _on_one_table(
    X: Any, y: Any, groups: Any, covariates: Any, weights: Any, *, options: _Options, name: str | None = None
) -> list[Data]:
    """A regression for each column of ``y``; just one if it is the named entry of a list."""
    of = "" if name is None else f" of '{name}'"
    X, y, aloud, missing = as_frame(X), as_frame(y), name is None, options.missing
    X = samples_in_rows(X, sample_ids(y), f"X{of}")
    y = samples_in_rows(y, sample_ids(X), f"y{of}")
    y, classes = _two_classes(y, f"y{of}", options.case) if options.binary else (y, [])
    tables = [screened(X, f"X{of}", "predictor", categories=True, aloud=aloud), _responses(y, f"y{of}", name)]
    for table in tables:
        if not table.values.size:
            raise InputError(f"{table.what} is empty: its shape is {table.values.shape}.")
    if covariates is not None:
        covariates = samples_in_rows(as_frame(covariates), sample_ids(X) or sample_ids(y), f"covariates{of}")
        tables.append(screened(covariates, f"covariates{of}", "covariate", "covariate", True, aloud))
    if weights is None:
        predictors, responses, *unshrunk = align(*tables)
    else:
        predictors, responses, *unshrunk = _weighted(tables, weights, f"weights{of}")
    group_labels = _group_labels(groups, predictors, f"groups{of}")
    if unshrunk and (both := sorted(set(predictors.columns) & set(unshrunk[0].columns))):
        raise InputError(
            f"{listing(both)}: in both {predictors.what} and {unshrunk[0].what}. Keep each in one."
        )

    if missing == "drop":
        predictors, responses, *unshrunk = drop_incomplete(
            [predictors, responses, *unshrunk], [predictors, *unshrunk]
        )
    else:
        predictors, *unshrunk = complete(predictors, *unshrunk, missing=missing)
    if missing == "error":
        complete(responses, missing=missing)

    found = []
    for column, title in enumerate(tables[1].columns):
        what = responses.what if len(tables[1].columns) == 1 else f"the response '{title}'"
        kept = [column] if weights is None else [column, -1]
        response = Matrix(what, responses.values[:, kept], (title,), responses.samples)
        own, response, *rest = drop_incomplete([predictors, response, *unshrunk], [response])
        _refuse_response_as_predictor(own, response)
        fixed = rest[0] if rest else Matrix("", np.empty((len(own.values), 0)), ())
        found.append(
            Data(
                title,
                own.values,
                response.values[:, 0],
                own.columns,
                group_labels,
                fixed.values,
                fixed.columns,
                weights=None if weights is None else response.values[:, 1],
                samples=own.samples,
                classes=classes[column] if classes else (),
            )
        )
    return found


def _two_classes(y: Any, what: str, case: Any) -> tuple[pd.DataFrame, list[tuple[str, ...]]]:
    """The responses as 0 and 1, and the labels of each."""
    what, given = called(y, what), pd.DataFrame(tabular(y, what))
    if not isinstance(y, pd.DataFrame) and np.asarray(y).dtype == bool and given.notna().all(axis=None):
        given = given.astype(bool)
    names = [what if given.shape[1] == 1 else f"the response '{name}'" for name in given.columns]
    found = [as_classes(cells, name, case) for name, (_, cells) in zip(names, given.items(), strict=True)]
    table = pd.DataFrame(np.array([own for own, _ in found]).T, given.index, given.columns)
    table.attrs = getattr(y, "attrs", {})
    return table, [own for _, own in found]


def _weighted(tables: list[Matrix], weights: Any, what: str) -> list[Matrix]:
    """The aligned tables without the samples of weight 0. The weights are the responses' last column."""
    *tables, own = align(*tables, as_matrix(weights, what))
    require_finite(own, "Give every sample a weight; 0 leaves it out.")
    if own.values.shape[1] != 1 or own.values.min() < 0 or not own.values.any():
        raise InputError(f"{own.what} must be one number for each sample, none negative and not all zero.")
    responses = tables[1]
    tables[1] = responses._replace(
        values=np.hstack([responses.values, own.values]), columns=(*responses.columns, "weight")
    )
    if len(zero := np.flatnonzero(own.values == 0)):
        names = np.array(own.samples or numbered_rows(len(own.values)))[zero]
        warn(f"{len(zero)} sample(s) of weight 0 were left out: {listing(names)}.", DataWarning)
    return [table.take(np.flatnonzero(own.values)) for table in tables]


def _column_of(predictor: str) -> str:
    """The categorical column that a contrast was made from; any other predictor's own name."""
    found = _CONTRAST.fullmatch(predictor) if predictor.endswith("]") else None
    return found[1] if found else predictor


def _responses(y: Any, what: str, name: str | None) -> Matrix:
    responses = screened(y, what, "response", prefix="y", aloud=name is None)
    if len(responses.columns) == 1:
        unnamed = responses.columns == ("y0",)
        return responses._replace(columns=(name or ("y" if unnamed else responses.columns[0]),))
    if name is not None:
        raise InputError(f"{responses.what} must be one column; its shape is {responses.values.shape}.")
    return responses


def _refuse_response_as_predictor(predictors: Matrix, response: Matrix) -> None:
    name = response.columns[0]
    if name in predictors.columns and np.array_equal(
        predictors.values[:, predictors.columns.index(name)], response.values[:, 0]
    ):
        raise InputError(f"The response '{name}' is also a column of {predictors.what}. Remove it there.")


def _by_name(groups: Any) -> dict[str, Any] | None:
    """The label of each predictor's name, if that is how the groups are given."""
    if isinstance(groups, pd.Series) and not is_default(groups.index):
        names, values = labels(groups.index.tolist()), groups.tolist()
    elif isinstance(groups, Mapping) and not _holds(groups, dimensions=1):
        names, values = labels(groups), list(groups.values())
    else:
        return None
    if twice := repeated(names):
        raise InputError(f"groups lists the predictors {listing(twice)} more than once. Give each one group.")
    return dict(zip(names, values, strict=True))


def _group_labels(groups: Any, predictors: Matrix, what: str) -> tuple[str, ...]:
    """A categorical column's contrasts share its label. By default, several form a group of their own."""
    names = predictors.columns
    if groups is None and " vs " not in "".join(names):
        return (ONE_GROUP,) * len(names)
    owner, columns = pd.factorize(np.array([_column_of(name) for name in names], object))
    if groups is None:
        return tuple(np.where(np.bincount(owner) > 1, columns, ONE_GROUP)[owner])
    if (by_name := _by_name(groups)) is not None:
        values = np.array([by_name.get(name, by_name.get(_column_of(name))) for name in names], dtype=object)
    else:
        values = np.array(groups, dtype=object)
        values = values[owner] if values.shape == columns.shape else values
    if values.shape != (len(names),) or _holds(groups, dimensions=1):
        given = f"{len(values)} labels" if values.ndim == 1 else f"a {type(groups).__name__} of another form"
        raise InputError(
            f"{what} must give one label to each of the {len(names)} predictors, as a sequence or as a "
            f"mapping from predictor to label; got {given}."
        )
    if (absent := pd.isna(values)).any():
        raise InputError(
            f"{what} has no label for the predictors {listing(np.array(names)[absent])}. Add them."
        )
    question_spelling(found := labels(values), what)
    return found
