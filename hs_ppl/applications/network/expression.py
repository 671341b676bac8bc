"""From a user's expression table to the genes and samples that can be fitted."""

from collections.abc import Collection
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.applications.network.orientation import by_names
from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.tables import read_table
from hs_ppl.problem.alignment import align, complete, samples_in_rows
from hs_ppl.problem.data import Data
from hs_ppl.problem.matrices import Matrix, as_frame, as_matrix, is_default, labels, sample_ids
from hs_ppl.problem.projection import Projection
from hs_ppl.problem.regression import prepare, require_rows
from hs_ppl.problem.screening import screened
from hs_ppl.problem.transforms import transformed


class Expression(NamedTuple):
    """The genes to fit, their covariates, and the names of all the genes given."""

    genes: Matrix
    covariates: Matrix
    given: tuple[str, ...]


def as_table(table: Any, text: bool = False, transpose: bool | None = None) -> Any:
    """A table, read from its file if it is a path, and turned if ``transpose``."""
    if not isinstance(table, str | PathLike):
        table = as_frame(table)
        return (table if isinstance(table, pd.DataFrame) else np.asarray(table)).T if transpose else table
    return read_table(table, transpose, text)


def names_in(table: Any) -> set[str]:
    """Every name that may be one of a table's genes, whichever way round it is."""
    if isinstance(table, pd.DataFrame) and not (is_default(table.columns) and is_default(table.index)):
        return {*labels(table.columns.tolist()), *(sample_ids(table) or ())}
    return set(as_matrix(table, "expression").columns)


def oriented(table: Any, what: str, transpose: bool | None, genes: Collection[str], covariates: Any) -> Any:
    """The table with samples in rows. Without ``transpose``, it is turned where its names show the need."""
    if transpose is not None or not isinstance(table, pd.DataFrame):
        return as_table(table, transpose=transpose)
    return by_names(table, what, genes, covariates)


def checked(
    table: Any, what: str, covariates: Any, transform: str, missing: str, intercept: bool
) -> Expression:
    """Align, complete and transform the data, and set aside the genes that cannot be nodes."""
    tables = [screened(table, what, "gene")]
    if covariates is not None:
        covariates = samples_in_rows(covariates, tables[0].samples, "covariates")
        tables.append(screened(covariates, "covariates", "covariate", prefix="covariate", categories=True))
    matrix, *others = complete(*align(*tables), missing=missing)
    extra = others[0] if others else Matrix("covariates", np.zeros((len(matrix.values), 0)), ())
    require_rows(matrix.what, len(matrix.values), int(intercept))
    _require_genes(matrix.what, matrix.columns)
    _question(matrix)
    matrix = transformed(matrix, transform)
    kept = _distinct(matrix, extra, intercept)
    genes = matrix._replace(values=matrix.values[:, kept], columns=tuple(matrix.columns[k] for k in kept))
    _require_genes(matrix.what, genes.columns)
    return Expression(genes, extra, matrix.columns)


def _require_genes(what: str, names: tuple[str, ...]) -> None:
    if len(names) < 2:
        raise InputError(f"A network needs at least 2 genes that vary and differ; {what} has {len(names)}.")


def _question(matrix: Matrix) -> None:
    """Warn of a table that seems to hold correlations instead of measurements."""
    values = matrix.values
    if len(values) == len(matrix.columns) and np.allclose(
        values, values.T, 1e-4, 1e-6 * np.abs(values).max()
    ):
        _warn(
            f"{matrix.what} is square and symmetric, like a correlation or covariance matrix, and its rows "
            "were taken as samples. Give the measurements themselves: one row for each sample."
        )


def _distinct(matrix: Matrix, covariates: Matrix, intercept: bool) -> np.ndarray:
    """The genes that vary, with one for each identical set: copies would explain each other and no more."""
    samples, names = len(matrix.values), matrix.columns
    require_rows(matrix.what, samples, Projection(covariates.values, intercept).rank)
    response = np.random.default_rng(0).standard_normal(samples)  # Only the predictors are examined.
    data = Data(
        matrix.what, matrix.values, response, names, ("",) * len(names), covariates.values, covariates.columns
    )
    found = prepare(data, intercept, standardize=True)
    if flat := found.set_aside:
        _warn(
            f"{matrix.what}: set aside {len(flat)} gene(s) that are constant or explained by the covariates: "
            f"{listing(flat)}."
        )
    if sets := [" = ".join(members) for members in found.identical.values()]:
        _warn(
            f"{matrix.what}: found {len(sets)} set(s) of genes that are identical up to sign and scale. "
            f"The first of each stands for its set in the network: {listing(sets)}."
        )
    return found.source


def _warn(message: str) -> None:
    warn(message, DataWarning)
