"""Reading the expression and the covariates of an eQTL study, in either orientation."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, listing
from hs_ppl.io.genome import CHROMOSOME_HEADINGS
from hs_ppl.io.sheets import Sheet, Source, find_column, require_source, with_index
from hs_ppl.io.tables import read_table
from hs_ppl.problem.alignment import samples_in_rows
from hs_ppl.problem.matrices import Matrix, as_matrix, labels, repeated


def read_expression(source: Source, samples: Collection[str]) -> Matrix:
    """Read a FastQTL, tensorQTL or QTLtools BED, or a plain table, as samples × genes.

    ``samples`` are the genotyped ids, which show a plain table's orientation.
    """
    sheet = Sheet(source, "expression")
    if len(sheet.header) < 5 or find_column(sheet.header[:1], CHROMOSOME_HEADINGS) is None:
        return as_matrix(_oriented(source, samples, "expression", text=False), "expression")
    qtltools = len(sheet.header) > 6 and (
        sheet.first[5] in ("+", "-") or find_column(sheet.header[5:6], ["strand"]) is not None
    )
    first = 6 if qtltools else 4
    cells, values = zip(*sheet.batches([3], list(range(first, len(sheet.header)))), strict=True)
    genes = pd.concat(cells).iloc[:, 0]
    if (unnamed := genes.isin(["", "."])).any():
        raise InputError(f"{sheet.name}, line {unnamed.idxmax()} has no gene id in column 4. Add it.")
    if twice := repeated(genes):
        raise InputError(f"{sheet.name} repeats the genes {listing(twice)}. Rename or remove these rows.")
    return Matrix(sheet.name, np.concatenate(values).T, tuple(genes), tuple(sheet.header[first:]))


def read_covariates(source: Source, samples: Collection[str]) -> Matrix:
    """Read a table of covariates as samples × columns, with categories as 0/1 contrasts."""
    require_source(source, "covariates")
    return as_matrix(_oriented(source, samples, "covariates", text=True), "covariates", categories=True)


def _oriented(source: Source, samples: Collection[str], what: str, text: bool) -> pd.DataFrame:
    table = source if isinstance(source, pd.DataFrame) else read_table(source, text=text)
    if with_index(table) is table and len(table.columns):
        # As from pandas.read_csv without index_col: the first column may hold the ids.
        first, known = table.iloc[:, 0], set(samples)
        in_header = len(known.intersection(labels(table.columns))) > 1
        if first.dtype.kind != "f" and (
            len(known.intersection(labels(first))) > len(table) / 2 or (in_header and first.dtype.kind == "O")
        ):
            table = table.set_index(table.columns[0])
    return samples_in_rows(table, samples, what)
