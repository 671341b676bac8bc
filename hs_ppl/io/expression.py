"""Reading the expression and the covariates of an eQTL study, in either orientation."""

from collections.abc import Collection

import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.cells import LOOK_AHEAD, filled_rows, find_table
from hs_ppl.io.formats import bed, identify
from hs_ppl.io.formats.h5ad import is_hdf5
from hs_ppl.io.sheets import Source, as_text, require_source, with_index
from hs_ppl.io.tables import read_table
from hs_ppl.problem.alignment import samples_in_rows
from hs_ppl.problem.matrices import Matrix, as_frame, called, labels
from hs_ppl.problem.screening import screened


def read_expression(source: Source, samples: Collection[str]) -> Matrix:
    """Read a FastQTL, tensorQTL or QTLtools BED, or any other table, as samples × genes.

    ``samples`` are the genotyped ids, which show a plain table's orientation.
    """
    source = as_frame(source)
    require_source(source, "expression")
    if isinstance(source, pd.DataFrame) and (top := _bed_top(source)) is not None:
        frame = with_index(source)
        first = bed.first_sample(list(top.columns), top.to_numpy().tolist())
        genes = as_text(frame.iloc[:, [bed.GENE]]).iloc[:, 0]
        if (unnamed := genes.isin(["", "."])).any():
            name = called(source, "expression")
            raise InputError(f"{name}, row {unnamed.idxmax()} has no gene id in column 4. Add it.")
        return screened(frame.iloc[:, first:].set_axis(genes.tolist()).T, "expression", "gene")
    return screened(_oriented(source, samples, "expression", text=False), "expression", "gene")


def expression_places(source: Source) -> pd.DataFrame | None:
    """The first four columns of an expression BED as text, by line; None for any other table."""
    if isinstance(source, pd.DataFrame):
        return None if _bed_top(source) is None else as_text(with_index(source).iloc[:, :4])
    if as_frame(source) is not source or is_hdf5(source):
        return None
    rows, separator = filled_rows(source)
    if (known := identify(rows, source)).name != bed.NAME:
        return None
    header, rows, _ = find_table(known.rows, separator, True, source)
    cells = {row.line: [cell.strip() for cell in row.cells[:4]] for row in rows}
    return pd.DataFrame(list(cells.values()), list(cells), (header or [])[:4], dtype=object)


def read_covariates(source: Source, samples: Collection[str]) -> Matrix:
    """Read a table of covariates as samples × columns, with categories as 0/1 contrasts."""
    require_source(source, "covariates")
    table = _oriented(source, samples, "covariates", text=True)
    return screened(table, "covariates", "covariate", categories=True)


def _bed_top(frame: pd.DataFrame) -> pd.DataFrame | None:
    """The first rows as text, if they are a BED's."""
    top = as_text(with_index(frame.head(LOOK_AHEAD)))
    return top if len(top) and bed.is_bed(list(top.columns), top.iloc[0].tolist()) else None


def _oriented(source: Source, samples: Collection[str], what: str, text: bool) -> pd.DataFrame:
    table = source if isinstance(source, pd.DataFrame) else read_table(source, text=text)
    if table.empty:
        raise InputError(f"{called(table, what)} is empty.")
    if with_index(table) is table:
        # As from pandas.read_csv without index_col: the first column may hold the ids.
        first, known = table.iloc[:, 0], set(samples)
        in_header = len(known.intersection(labels(table.columns))) > 1
        whole = first.dtype.kind != "f" or (
            table is not source and (first % 1 == 0).all() and first.is_unique
        )
        if whole and (
            len(known.intersection(labels(first))) > len(table) / 2 or (in_header and first.dtype.kind == "O")
        ):
            table = table.set_index(table.columns[0])
    return samples_in_rows(table, samples, what)
