"""Excel workbooks, through openpyxl."""

import datetime
import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.decoding import DAMAGE, FilePath

MOST_CELLS = 50_000_000


def is_workbook(path: FilePath) -> bool:
    """Whether a file is an xlsx workbook."""
    location = Path(path).expanduser()
    with suppress(*DAMAGE):  # Reading it as text then names the fault.
        if location.is_file():
            with zipfile.ZipFile(location) as archive:
                return "xl/workbook.xml" in archive.namelist()
    return False


def workbook_rows(path: FilePath) -> list[list[str]]:
    """The cells of a workbook's fullest sheet as text, all rows of one length."""
    import openpyxl

    content, sheets = Path(path).expanduser().read_bytes(), {}
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles, which are not read.
            for sheet in openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets:
                # Some programs record a wrong size, which would cut the table short.
                sheet.reset_dimensions()
                sheets[sheet.title] = _sheet_rows(sheet.values, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from error
    sizes = {title: sum(bool(cell) for row in rows for cell in row) for title, rows in sheets.items()}
    fullest = max(sizes, key=sizes.__getitem__)
    if others := [title for title, size in sizes.items() if size and title != fullest]:
        message = f"{path}: the fullest sheet, '{fullest}', was read, and not {listing(others)}."
        warn(message, DataWarning)
    width = max(map(len, sheets[fullest]), default=0)
    return [row + [""] * (width - len(row)) for row in sheets[fullest]]


def _sheet_rows(values: Iterable[tuple], path: FilePath) -> list[list[str]]:
    rows, width = [], 0
    for row in values:
        rows.append([_cell_text(cell) for cell in row])
        width = max(width, len(row), 1)
        if len(rows) * width > MOST_CELLS:
            raise InputError(
                f"{path}: a sheet spans more than the limit of {MOST_CELLS:,} cells. "
                "Clear any stray cell far from the table, or save it as CSV."
            )
    return rows


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else unicodedata.normalize("NFC", str(cell))
