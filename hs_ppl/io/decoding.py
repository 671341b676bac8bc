"""From a file's bytes to its text, or to the rows of a workbook, whatever its name says it is."""

import bz2
import codecs
import datetime
import gzip
import io
import lzma
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hs_ppl.errors import DataWarning, InputError, listing

FilePath = str | os.PathLike[str]

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (OSError, EOFError, RuntimeError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_lines(path: FilePath) -> Iterator[str]:
    """The lines of a text file without their ends, read as they are asked for.

    The file may be gzip, bzip2, xz or a zip of one file, in UTF-8, UTF-16 or UTF-32. Other bytes are read
    as Windows-1252, with a warning.
    """
    with _text_stream(path) as stream:
        warned = b"\0" in stream.buffer.peek(512)  # A binary file gets the error alone.
        for number, ended in enumerate(stream, 1):
            line = ended.removesuffix("\n")
            if "\0" in line:
                raise InputError(
                    f"{path}, line {number}: binary data, not text. Save the table as CSV or xlsx."
                )
            if not line.isascii() and (stray := _UNDECODED.search(line)):
                line = _UNDECODED.sub(_windows_letter, line)
                if not warned:
                    _warn_of_code_page(path, number, line[max(stray.start() - 10, 0) : stray.start() + 10])
                warned = True
            yield unicodedata.normalize("NFC", line)


def _windows_letter(byte: re.Match[str]) -> str:
    return bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace")


def _warn_of_code_page(path: FilePath, line: int, example: str) -> None:
    warnings.warn(
        f"{path} is not UTF-8 and was read as Windows-1252 (line {line}: {example!r}). Numbers are not "
        "affected; if names look wrong, save the file as UTF-8.",
        DataWarning,
        stacklevel=3,
    )


@contextmanager
def _text_stream(path: FilePath) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            stream: Any = stack.enter_context(Path(path).expanduser().open("rb"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        try:
            start = stream.peek(8)
            if module := next((each for mark, each in _COMPRESSIONS.items() if start.startswith(mark)), None):
                stream = module.open(stream)
            elif start.startswith(_ZIP):
                stream = _only_member(zipfile.ZipFile(stream), path)
            encoding = _encoding(stream.peek(8), path)
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy or save it again.") from error


def _only_member(archive: zipfile.ZipFile, path: FilePath) -> IO[bytes]:
    members = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if len(members) != 1:
        raise InputError(f"{path} is an archive of {listing(members, 3)}. Give one CSV or xlsx file.")
    return archive.open(members[0])


def _encoding(start: bytes, path: FilePath) -> str:
    if start.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start[:4].count(0) == 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def is_workbook(path: FilePath) -> bool:
    """Whether a file is an xlsx workbook."""
    location = Path(path).expanduser()
    with suppress(*_DAMAGE):  # Reading it as text then names the fault.
        if location.is_file():
            with zipfile.ZipFile(location) as archive:
                return "xl/workbook.xml" in archive.namelist()
    return False


def workbook_rows(path: FilePath) -> list[list[str]]:
    """The cells of a workbook's fullest sheet as text, all rows of one length."""
    import openpyxl

    content, sheets = Path(path).expanduser().read_bytes(), {}
    try:
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
            sheets[sheet.title] = [[_cell_text(cell) for cell in row] for row in sheet.values]
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from error
    sizes = {title: sum(bool(cell) for row in rows for cell in row) for title, rows in sheets.items()}
    fullest = max(sizes, key=sizes.__getitem__)
    if others := [title for title, size in sizes.items() if size and title != fullest]:
        message = f"{path}: the fullest sheet, '{fullest}', was read, and not {listing(others)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    width = max(map(len, sheets[fullest]), default=0)
    return [row + [""] * (width - len(row)) for row in sheets[fullest]]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else unicodedata.normalize("NFC", str(cell))
