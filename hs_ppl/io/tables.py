"""Reading a table of numbers, with its ids if it has any, and a table of groups."""

import re
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, noted, warn
from hs_ppl.io.cells import LOOK_AHEAD, Row, clean, filled_rows, find_table, read_cells
from hs_ppl.io.codes import blank_codes
from hs_ppl.io.columns import Cells, id_column, other_columns
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats import Known, bed, identify
from hs_ppl.io.formats.h5ad import is_hdf5, read_h5ad
from hs_ppl.io.numbers import (
    decimal_mark,
    is_number,
    not_a_number,
    parse_number,
    parse_plain,
    thousands_as_decimals,
)
from hs_ppl.io.reading import options, reading
from hs_ppl.problem.annotations import COUNTER_SUMMARY, GENE_HEADING, say_set_aside
from hs_ppl.problem.matrices import repeated
from hs_ppl.problem.screening import announce, counted
from hs_ppl.problem.spelling import unified

_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_GROUP_HEADING = re.compile(r"groups?|class|category|label|type|set", re.IGNORECASE)


def read_table(
    path: FilePath,
    transpose: bool | None = None,
    text: bool = False,
    *,
    encoding: str | None = None,
    missing_codes: float | Iterable[float] | None = None,
    id_column: str | Iterable[str] | None = None,
    merge_rows: str | None = None,
) -> pd.DataFrame:
    """Read a table of numbers from a file as people, or the field's tools, save it.

    The format, compression, encoding, separator, decimal mark, header and column of ids are found from the
    content. What is not a measurement is set aside with a warning, and what is ambiguous is refused with
    its line and column.

    Parameters
    ----------
    path
        CSV, TSV, space-separated or xlsx, compressed or not; a GEO series matrix, a GCT, an expression BED,
        AnnData, or a table of featureCounts, HTSeq, cBioPortal or PLINK.
    transpose
        Whether the file has samples in columns. By default, only if its format says so.
    text
        Whether to keep cells that are not numbers, as categorical covariates need, instead of refusing them.
    encoding
        That of a text file that is not Unicode, such as "cp1251".
    missing_codes
        The numbers that stand for a missing value, such as ``[-9]``; ``[]`` if every number is real.
    id_column
        The heading of the ids; or several, of which the first that the table has is taken.
    merge_rows
        "sum" or "mean": merge the rows that have one id, such as a gene's probes.

    Returns
    -------
    pandas.DataFrame
        Samples in rows, NaN where a value is missing. Ids are the index, as typed; a file without ids
        gets the default index.

    Examples
    --------
    >>> import pathlib, hs_ppl as hs
    >>> _ = pathlib.Path("table.csv").write_text("id;a;b\\nS1;1,5;2\\nS2;2,5;4\\n")
    >>> hs.read_table("table.csv")["a"].to_dict()
    {'S1': 1.5, 'S2': 2.5}
    """
    with noted() as notes, reading(encoding, missing_codes, id_column, merge_rows):
        table, turn = (_anndata(path), False) if is_hdf5(path) else _read(path, bool(transpose), text)
    if turn if transpose is None else transpose:
        table = table.T.rename_axis(index="sample" if turn else None)
    table = table.infer_objects()
    for column in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
        cells = unified(table.iloc[:, column], f"{path}, column '{table.columns[column]}'")
        table.isetitem(column, pd.Series(cells, table.index))
    table.attrs["file"] = str(path)
    if notes:  # A fit repeats them in its report.
        table.attrs["notes"] = tuple(notes)
    return table


def _anndata(path: FilePath) -> pd.DataFrame:
    table = read_h5ad(path)
    values, rows, names = table.to_numpy(copy=True), table.index, list(table.columns)
    blank_codes(
        values, names, Known("", iter(())), path, lambda row, at: f"'{rows[row]}', column '{names[at]}'"
    )
    table.iloc[:, :] = values
    return table


class _Body(NamedTuple):
    """The rows as read. ``words`` holds the cells that are text, by their place in ``values``."""

    values: np.ndarray
    words: dict[tuple[int, int], str]
    ids: list[str]
    lines: list[int]
    summaries: list[str]


def _read(path: FilePath, transpose: bool, text: bool) -> tuple[pd.DataFrame, bool]:
    """The table as the file has it, and whether its format has the genes in rows."""
    rows, separator = filled_rows(path)
    known = identify(rows, path)
    header, rows, _ = find_table(known.rows, separator, True if known.name else None, path)
    top = list(islice(rows, LOOK_AHEAD))
    if not top:
        raise InputError(f"{path} has a header but no rows of data.")
    columns = list(zip(*(map(str.strip, row.cells) for row in top), strict=True))
    if header is None:
        _warn(f"{path} seems to have no header: line {top[0].line} was read as data.")
    ids, kept, aside = _roles(header, columns, known, transpose, text, path)
    names = [header[column] for column in kept] if header else list(range(len(kept)))
    decimal = decimal_mark(chain(*(columns[column] for column in kept[:200])), separator == ";")
    headings = names if header else [column + 1 for column in kept]
    body = _body(chain(top, rows), ids, dict(zip(kept, headings, strict=True)), decimal, text, path)

    lines = body.lines
    if len(columns) == 1 and (blank := lines[-1] - lines[0] + 1 - len(lines)):
        _warn(f"{path}: {blank} blank line(s) between the values were skipped. Write NA for a missing value.")
    blank_codes(
        body.values, names, known, path, lambda row, at: f"line {lines[row]}, column '{headings[at]}'"
    )
    if place := thousands_as_decimals(body.values):
        _warn(
            f"{path} holds whole numbers below 1,000 and numbers such as {body.values[place]:.3f} (line "
            f"{lines[place[0]]}), which were read as decimals. If those are thousands, "
            "save it without separators."
        )
    matrix = body.values.astype(object) if body.words else body.values
    for place, word in body.words.items():
        matrix[place] = word
    table = pd.DataFrame(matrix, columns=names, copy=False)
    if ids is not None:
        if _TOTAL.fullmatch(body.ids[-1]):
            raise InputError(
                f"{path}, line {lines[-1]}: '{body.ids[-1]}' is a summary, not data. Remove the row."
            )
        heading = (header[ids] if header else "") or "id"
        of_genes = body.summaries and not GENE_HEADING.fullmatch(heading)
        table = _one_row_each(
            table.set_axis(pd.Index(body.ids, name="gene" if of_genes else heading)), body, path
        )
    table.attrs["set_aside"] = aside + body.summaries
    if known.name:
        table.attrs["format"] = known.name
    return table, known.genes_in_rows


def _warn(message: str) -> None:
    warn(message, DataWarning)


def _roles(
    header: list[str] | None, columns: list[Cells], known: Known, transpose: bool, text: bool, path: FilePath
) -> tuple[int | None, list[int], list[str]]:
    """The column of ids, the columns of values, and the names of the others."""
    if header and (chosen := [name for name in options().id_columns if name in header]):
        ids: int | None = header.index(chosen[0])
        options().used.update(chosen)
    else:
        ids = id_column(header, columns, text) if known.ids is None else known.ids
    others = [column for column in range(len(columns)) if column != ids]
    if header is None:
        return ids, others, []
    aside = {*known.aside, known.ids}.intersection(others)
    # A BED's places are part of the format. In any other table they might have been meant as variables.
    unsaid = set(aside) if known.name == bed.NAME and known.genes_in_rows else set()
    if ids is not None:
        aside.update(other_columns(header, columns, ids, transpose or known.genes_in_rows, text))
    named = {column: header[column] or "the first column" for column in others if column in aside}
    where = f"'{header[ids]}'" if ids is not None and header[ids] else "the first"
    kind = f"column(s) that hold no measurements (the ids are in {where})"
    say_set_aside(str(path), kind, [name for column, name in named.items() if column not in unsaid])
    kept = [column for column in others if column not in aside]
    for column in kept:
        if not header[column]:
            raise InputError(f"{path}: column {column + 1} has no name in the header. Name or remove it.")
    if not kept:
        raise InputError(f"{path} holds only ids and annotations, and no column of values.")
    return ids, kept, list(named.values())


def _body(
    rows: Iterable[Row],
    ids: int | None,
    kept: dict[int, object],
    decimal: str | None,
    text: bool,
    path: FilePath,
) -> _Body:
    """Parse the columns in ``kept``, which holds what messages call each."""
    values: list[np.ndarray] = []
    words, names, lines, summaries, columns = {}, [], [], [], list(kept)
    for row in rows:
        if ids is not None:
            if COUNTER_SUMMARY.fullmatch(name := _id(row, ids, path)):
                summaries.append(name)
                continue
            names.append(name)
        cells = [row.cells[column] for column in columns]
        numbers = parse_plain(cells, decimal)
        if numbers is None:
            parsed = [parse_number(cell, decimal) for cell in cells]
            for column in (column for column, number in enumerate(parsed) if number is None):
                if not text or is_number(clean(cells[column])):
                    raise not_a_number(clean(cells[column]), path, row.line, kept[columns[column]])
                words[len(values), column] = clean(cells[column])
            numbers = np.array(parsed, dtype=float)
        values.append(numbers)
        lines.append(row.line)
    if not values or (any(name.startswith("Unassigned_") for name in summaries) and "Assigned" in names):
        raise InputError(f"{path} is a counter's summary, and holds no genes. Give the table of counts.")
    say_set_aside(str(path), "row(s) of reads that belong to no gene", summaries)
    return _Body(np.array(values), words, names, lines, summaries)


def _id(row: Row, column: int, path: FilePath) -> str:
    if (name := clean(row.cells[column])) not in ("", "."):
        return name
    raise InputError(f"{path}, line {row.line} has no id in column {column + 1}. Add it, or remove the row.")


def _one_row_each(table: pd.DataFrame, body: _Body, path: FilePath) -> pd.DataFrame:
    """Merge the rows that share an id, if that was asked for; otherwise note their lines for a message."""
    if not (twice := repeated(body.ids)):
        return table
    if (how := options().merge_rows) is None or body.words:
        lines = [line for name, line in zip(body.ids, body.lines, strict=True) if name == twice[0]]
        table.attrs["repeated_ids"] = {twice[0]: lines}
        return table
    _warn(f"{path}: the rows of {len(twice)} repeated id(s) were merged into their {how}: {listing(twice)}.")
    rows = table.groupby(level=0, sort=False)
    return rows.mean() if how == "mean" else rows.sum().where(rows.count().eq(rows.size(), axis=0))


def read_with_categories(path: FilePath, transpose: bool | None = None) -> pd.DataFrame:
    """`read_table`, except that a column of words is kept. A word among numbers is still refused."""
    try:
        return read_table(path, transpose)
    except InputError as refusal:
        try:
            table = read_table(path, transpose, text=True)
        except InputError:
            raise refusal from None
        words = (
            cells.dropna().map(lambda cell: isinstance(cell, str) and not is_number(cell.split()[0]))
            for _, cells in table.items()
            if cells.dtype.kind == "O"
        )
        if not all(own.all() for own in words):
            raise
        return table


def read_groups(path: FilePath, predictors: list[str]) -> pd.Series | list[str]:
    """Read the group of each predictor: two columns, predictor and group, or one label a line, in order."""
    cells = read_cells(path, header=False)
    if cells.shape[1] == 1:
        labels = cells[0].tolist()
        headed = len(labels) == len(predictors) + 1 or _GROUP_HEADING.fullmatch(labels[0])
        return _said(unified(labels[1:] if headed else labels, str(path)), path)
    if cells.shape[1] > 2:
        raise InputError(f"{path} has {cells.shape[1]} columns. Give two: the predictor and its group.")
    known = cells.isin(set(predictors))
    name, group = (1, 0) if known[1].sum() > known[0].sum() else (0, 1)
    if not known[name].iloc[0] and cells[group].iloc[0] not in set(cells[group].iloc[1:]):
        cells = cells.iloc[1:]
    labels = _said(unified(cells[group], str(path)), path)
    return pd.Series([label or None for label in labels], index=cells[name].tolist(), dtype=object)


def _said(labels: list[str], path: FilePath) -> list[str]:
    announce(f"Read {path}: {len(labels):,} predictors in {counted(list(dict.fromkeys(labels)), 'group')}.")
    return labels
