"""Splitting a table file into its header and rows of text. Every table reader starts here."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_high
from typing import Any, NamedTuple

import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.decoding import FilePath, read_lines
from hs_ppl.io.numbers import is_missing, is_number
from hs_ppl.io.output import FORMULA_STARTS
from hs_ppl.io.workbooks import is_workbook, workbook_rows
from hs_ppl.problem.matrices import repeated

LOOK_AHEAD = 60
"""The layout of a file is judged from so many rows."""

ID_HEADING = re.compile(
    r"(unnamed: 0|iid|index|(sample|subject|patient|individual|participant|donor|cell|gene|probe|feature|row"
    r"|obs|observation)?s?[ _.-]?(id|name|no|number)?s?)",
    re.IGNORECASE,
)
"""Headings of a column of ids, the empty one included."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_CHARACTERS = 2**22
_GEO_NOTE = re.compile(r'"?!(series|sample)_', re.IGNORECASE)
_ONE_FIELD = "\0"
_END = "\uffff"


class Row(NamedTuple):
    """The cells of one row, and its line in the file."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    """A table file, split.

    Attributes
    ----------
    header
        The column names, or None if the file has none. An unnamed column is ``""``.
    rows
        The data rows, all of one length, split as they are asked for. Cells may be padded with spaces.
    separator
        What separates the fields; empty for a workbook.
    """

    header: list[str] | None
    rows: Iterator[Row]
    separator: str


def read_cells(path: FilePath, header: bool | None = True) -> pd.DataFrame:
    """Read any table file as text, exactly as typed but for quotes and padding.

    Parameters
    ----------
    path
        CSV, TSV, space-separated or xlsx, compressed or not.
    header
        Whether the first row names the columns. None: only if it holds no data, as numbers would show.

    Returns
    -------
    pandas.DataFrame
        The cells, indexed by their line in the file. Without a header the columns are 0, 1, ...
    """
    layout = split(path, header)
    rows = list(layout.rows)
    cells = [[clean(cell) for cell in row.cells] for row in rows]
    lines = pd.Index([row.line for row in rows], name="line")
    return pd.DataFrame(cells, index=lines, columns=layout.header, dtype=object)


def clean(cell: str) -> str:
    """A cell without its padding, or the apostrophe that keeps a spreadsheet from evaluating it."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def split(path: FilePath, header: bool | None) -> Layout:
    """Find the table in a file: below any comments and title, and without blank rows and margins."""
    return find_table(*filled_rows(path), header, path)


def find_table(rows: Iterator[Row], separator: str, header: bool | None, path: FilePath) -> Layout:
    """`split`, from the file's `filled_rows`."""
    top = [Row(line, [clean(cell) for cell in cells]) for line, cells in islice(rows, LOOK_AHEAD)]
    comment = None
    while top and is_comment(top[0]) and not _is_measured(top[0], top[-1]):
        comment = top.pop(0)
        top += [Row(line, [clean(cell) for cell in cells]) for line, cells in islice(rows, 1)]
    if not top:
        raise InputError(f"{path} holds no table: it is empty, or has only comments or a header.")
    if header is not False and comment and (commented := _commented_header(comment, top)):
        top, header = [commented, *top], True
    top = _below_title(top, path)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in top)
    if header is None:
        header = is_header(top[0].cells[margin:], [row.cells[margin:] for row in top[1:]])
    body = top[1:] if header else top
    if not body:
        raise InputError(f"{path} has a header (line {top[0].line}) but no rows of data.")
    width = median_high(extent(row) for row in body)
    if not header:
        width = min(max(extent(row) for row in body), median_high(len(row.cells) for row in body))
        return Layout(None, _checked(chain(body, rows), margin, width, path), separator)
    names = top[0].cells[: extent(top[0])]
    if len(names) == width - 1 and len(top[0].cells) < median_high(len(row.cells) for row in body):
        names.insert(margin, "")  # R's write.table gives the row names no heading.
    if twice := repeated(name for name in names if name):
        raise InputError(
            f"{path}, line {top[0].line}: more than one column is named {listing(twice)}. "
            "Rename or remove them."
        )
    return Layout(names[margin:], _checked(chain(body, rows), margin, len(names), path), separator)


def filled_rows(path: FilePath) -> tuple[Iterator[Row], str]:
    """The rows of a file that are not blank, and its separator."""
    if is_workbook(path):
        rows: Iterable[Row] = (Row(*row) for row in enumerate(workbook_rows(path), 1))
        separator = ""
    else:
        lines, top, sample = read_lines(path), [], []
        size = 0
        for line in lines:
            top.append(line)
            if line.strip() and line[0] != "#" and not _GEO_NOTE.match(line):
                sample.append(line)
                size += len(line)
            if len(sample) == LOOK_AHEAD or (size > _SAMPLE_CHARACTERS and len(sample) > 3):
                break
        if hint := top and re.fullmatch(r'"?sep=(.)"?\W*', top[0]):
            top[0] = ""
        separator = hint[1] if hint else _separator(sample or top[-LOOK_AHEAD:])
        rows = _parsed(chain(top, lines), separator, path)
    return (row for row in rows if any(map(str.strip, row.cells))), separator


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _parsed(lines: Iterable[str], separator: str, path: FilePath) -> Iterator[Row]:
    # The added last line is a row of its own, unless an open quotation swallows it.
    reader, start = _reader(chain(lines, [_END]), separator), 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and _END in cells[-1]:
                break
            yield Row(start, cells)
            start = reader.line_num + 1
    except csv.Error as error:
        if reader.line_num == start:
            raise InputError(
                f"{path}, line {start} has a cell longer than the limit of {csv.field_size_limit():,} "
                "characters. Look for missing separators, or a quotation mark that is never closed."
            ) from error
    raise InputError(f"{path}, line {start}: a quotation mark is never closed. Close or remove it.")


def _separator(sample: list[str]) -> str:
    """The separator that cuts most of these lines into one number of fields."""
    if _one_column_with_commas(sample):
        return _ONE_FIELD
    best, most = _ONE_FIELD, 0.0
    for separator in _SEPARATORS:
        if not any(separator in line for line in sample):
            continue
        try:
            widths = [len(cells) for cells in _reader(sample, separator)]
        except csv.Error:  # With the wrong separator, a long line is one oversized field.
            continue
        width, count = max(Counter(widths).items(), key=lambda entry: entry[::-1])
        # Names and titles hold spaces, so spaces have to do clearly better.
        score = count + (widths[0] == width - 1 > 0) - 1.5 * (separator == " " and best in "\t;")
        if width > 1 and score > most:
            best, most = separator, score
    return best


def _one_column_with_commas(sample: list[str]) -> bool:
    """Whether one name stands above numbers like 1,5 that are not row numbers 1, 2, ... with a value each."""
    if len(sample) < 2 or "," in sample[0]:
        return False
    body = [line.strip() for line in sample[1:]]
    numbered = all(line.startswith(f"{number},") for number, line in enumerate(body, 1))
    return not numbered and all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?|NA", line) for line in body)


def extent(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return next(i for i in range(len(row.cells), 0, -1) if row.cells[i - 1].strip())


def is_comment(row: Row) -> bool:
    """Whether a row starts as a comment does."""
    return row.cells[0].startswith("#")


def _is_measured(row: Row, other: Row) -> bool:
    """Whether a first row such as ``#7,0.5,1.5`` is data: no header is mostly fractions."""
    fractions = sum(is_number(cell) and not cell.isdigit() for cell in row.cells[1:])
    attached = re.fullmatch(r"#[^#\s]+", row.cells[0])
    return bool(attached) and len(row.cells) == len(other.cells) and 2 * fractions >= len(row.cells) - 1 > 0


def _is_remark(row: Row, width: int) -> bool:
    """Whether a row below the header is a comment, and not that of an id such as ``#7``."""
    if not is_comment(row) or extent(row) == width:
        return False
    numbers = sum(is_number(cell.strip()) for cell in row.cells[1:])
    attached = re.fullmatch(r"#[^#\s]+", row.cells[0].strip())
    if len(row.cells) == width:
        return not (attached or numbers)
    return not (attached and 2 * numbers >= len(row.cells))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _commented_header(comment: Row, top: list[Row]) -> Row | None:
    """The last comment as a header, as in BED files and from numpy.savetxt, if that is what it is."""
    first = comment.cells[0].lstrip("# ")
    cells = (
        [first, *comment.cells[1:]] if first or len(comment.cells) == len(top[0].cells) else comment.cells[1:]
    )
    attached = re.match(r"#[^#\s]", comment.cells[0])
    if any(cells) and extent(Row(0, cells)) == extent(top[0]) and (attached or _has_number(top[0])):
        return Row(comment.line, cells)
    return None


def _below_title(top: list[Row], path: FilePath) -> list[Row]:
    """Skip leading rows that are too short to be the header."""
    width = median_high(extent(row) for row in top[len(top) // 2 :])
    start = 0
    while start + 2 < len(top):
        row, below = top[start : start + 2]
        above_header = bool(row.cells[0]) and not _has_number(below) and not all(map(is_missing, below.cells))
        lone = width == 1 and above_header and below.line > row.line + 1
        short = extent(row) < width - 1 or (extent(row) < width and above_header and extent(below) >= width)
        if not (lone or short) or is_number(row.cells[extent(row) - 1]):
            break
        if (count := extent(row)) >= max(4, width / 2) and is_number(below.cells[extent(below) - 1]):
            raise InputError(
                f"{path}, line {row.line} has {count} names for the {width} columns below it. "
                f"Add the {width - count} that it lacks; if it is a title, start it with '#'."
            )
        start += 1
    if start:
        titles = listing((" ".join(row.cells).strip()[:60] for row in top[:start]), 3)
        message = f"{path}: the table starts on line {top[start].line}; skipped above it: {titles}."
        warn(message, DataWarning)
    return top[start:]


def is_header(first: list[str], body: list[list[str]]) -> bool:
    """Whether the first row holds names. Names may be numbers: Entrez ids, or pandas' 0, 1, 2, ..."""
    values = [cell for cell in first[1:] or first if not is_missing(cell)]
    if not body or (not values and not is_number(first[0]) and not is_missing(first[0])):
        return not any(map(is_number, first))
    if ID_HEADING.fullmatch(first[0]) and (first[0] or not all(is_number(row[0]) for row in body)):
        return True
    columns = list(zip(first, *(row for row in body if len(row) >= len(first)), strict=False))
    if any(
        not is_number(name) and not is_missing(name) and 2 * sum(map(is_number, cells)) > len(cells)
        for name, *cells in columns
    ) or not any(map(is_number, first)):
        return bool(values) or not is_missing(first[0])
    if not all(cell.isdigit() for cell in values) or repeated(values):
        return False
    counting = first == [str(number) for number in range(len(first))]
    if not first[0] or (counting and len(first) > 3):
        return True
    fractions = all(2 * sum(map(str.isdigit, cells)) < len(cells) for _, *cells in columns[-len(values) :])
    return fractions and (counting or len(values) > 1)


def _checked(rows: Iterable[Row], margin: int, width: int, path: FilePath) -> Iterator[Row]:
    for row in rows:
        if _is_remark(row, width):
            continue
        if len(row.cells) < width or any(map(str.strip, row.cells[:margin] + row.cells[width:])):
            found = len(row.cells) if len(row.cells) < width else extent(row)
            raise InputError(
                f"{path}, line {row.line} has {found} fields where the table has {width}. Look for a missing "
                "name or value, a separator inside an unquoted name or number, or a file cut short."
            )
        yield Row(row.line, row.cells[margin:width])
