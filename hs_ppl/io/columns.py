"""Telling a table's ids and annotations from its measurements, by their headings and first rows."""

import re

from hs_ppl.io.cells import ID_HEADING
from hs_ppl.io.genome import CHROMOSOME_HEADINGS
from hs_ppl.io.numbers import is_missing, is_number, parse_number
from hs_ppl.io.sheets import find_column
from hs_ppl.problem.annotations import GENE_HEADING, is_annotation, names_ids

Cells = tuple[str, ...]

_PLAINLY_IDS = re.compile(r"id$|^sample$", re.IGNORECASE)
_SAMPLE = re.compile(r"sample[ _.-]?(id|name)?|iid", re.IGNORECASE)
_WHOLE = re.compile(r"\d+([eE]\d+|\.0)?|\d{1,3}(\D\d{3}){2,}")
_MOST_IDS = 5
_ROW_COUNTS = ("", "Unnamed: 0", "FID")
"""The headings of what R, pandas and PLINK write beside the real ids."""


def _distinct(cells: Cells) -> bool:
    return 2 * len(set(cells)) > len(cells)


def _holds_names(cells: Cells) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    # A cell such as "12 kg" is a spoilt number, not a name.
    names = [cell for cell in filled if not is_number(cell.split()[0]) and parse_number(cell, ".") is None]
    return 2 * len(names) > len(filled) or any(re.fullmatch(r"0\d+", cell) for cell in filled)


def _measured(cells: Cells) -> bool:
    """Whether there are signs or fractions. Ids such as 10E1, 7.0 and 1,234,567 have neither."""
    numbers = [cell for cell in cells if is_number(cell)]
    return not _holds_names(cells) and not all(map(_WHOLE.fullmatch, numbers))


def id_column(header: list[str] | None, columns: list[Cells], text: bool) -> int | None:
    """The column of ids: one headed as such, or else the first or last if it holds names."""
    if len(columns) == 1:
        return None
    headed = [column for column, name in enumerate(header or ()) if _heads_ids(name, column, columns[column])]
    if header and headed:
        # A patient may have several samples, so ids that do not repeat come first.
        return min(
            headed, key=lambda at: (header[at] in _ROW_COUNTS, len(set(columns[at])) < len(columns[at]))
        )
    for column in (0, len(columns) - 1):
        cells = columns[column]
        unique = len(set(cells)) == len(cells)
        wells = unique and not _measured(cells) and sum("E" in cell for cell in cells) > len(cells) / 2
        if wells or (_holds_names(cells) and (unique or (column == 0 and _distinct(cells) and not text))):
            return column
    # Numbers under a heading such as "eid" or "case_no" come last: a gene may be called PID.
    return next(iter(_named_as_ids(header or [], columns)), None)


def _named_as_ids(header: list[str], columns: list[Cells]) -> list[int]:
    """The columns of ids that their heading shows. Many such headings are the names of samples instead."""
    named = [at for at, name in enumerate(header) if _is_other_id(name, at, columns[at])]
    return named if len(named) <= _MOST_IDS else [at for at in named if _holds_names(columns[at])]


def _heads_ids(name: str, column: int, cells: Cells) -> bool:
    if column == 0 and GENE_HEADING.fullmatch(name) and _distinct(cells) and not _measured(cells):
        return True
    if not ID_HEADING.fullmatch(name) or name.lower() in ("s", "no", "number"):
        return False
    if not name:
        return column == 0
    if column == 0 and _SAMPLE.fullmatch(name) and not _holds_names(cells):
        return True
    placed = column == 0 or _PLAINLY_IDS.search(name) or _holds_names(cells)
    return bool(placed) and _distinct(cells) and (not _measured(cells) or (column == 0 and names_ids(name)))


def _is_other_id(name: str, column: int, cells: Cells) -> bool:
    if not names_ids(name) or not _distinct(cells) or _measured(cells):
        return False
    # Three or four capitals far into the table are a gene or a sample, such as PID.
    return column < 3 or _holds_names(cells) or not re.fullmatch(r"[A-Z]{3,4}", name)


def other_columns(header: list[str], columns: list[Cells], ids: int, turned: bool, text: bool) -> list[int]:
    """The columns beside the ids that hold no measurements: further ids, and the genes' annotations.

    Unless the table is to be ``turned``, genes may be its samples, and their length a predictor.
    """
    other_ids = _named_as_ids(header, columns)
    return [
        column
        for column, (name, cells) in enumerate(zip(header, columns, strict=True))
        if column != ids
        if (column == 0 and name in _ROW_COUNTS)
        or column in other_ids
        or (is_annotation(name) and (turned or (not text and _is_text(name, cells))))
    ]


def _is_text(name: str, cells: Cells) -> bool:
    """Whether an annotation is text. That of chromosomes is, though its first rows are numbers."""
    return _holds_names(cells) or find_column([name], CHROMOSOME_HEADINGS) is not None
