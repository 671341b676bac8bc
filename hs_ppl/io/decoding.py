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
from pathlib import Path
from typing import Any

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
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, decompressed if it is gzip, bzip2, xz or a zip of one file."""
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        for start, module in _COMPRESSIONS.items():
            if content.startswith(start):
                return module.decompress(content)
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
                if len(members) == 1:
                    return archive.read(members[0])
                if "xl/workbook.xml" not in members:
                    raise InputError(
                        f"{path} is an archive of {listing(members, 3)}. Give one CSV or xlsx file."
                    )
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy or save it again.") from error
    return content


def is_workbook(content: bytes) -> bool:
    """Whether what `read_bytes` returned is an xlsx workbook."""
    return content.startswith(_ZIP)


def read_text(path: FilePath) -> str:
    """The text of a file, decompressed and decoded, with every line ending in a bare newline."""
    return decode(read_bytes(path), path)


def decode(content: bytes, path: FilePath) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Other bytes are read as Windows-1252, with a warning."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:4].count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not whole {encoding} text. Save it again as UTF-8.") from error
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{path}, line {line}: binary data, not text. Save the table as CSV or xlsx.")
    if text.isascii():
        return text
    if stray := _UNDECODED.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        text = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
        example = re.split(r"[,;\t\n]", text[stray.start() : stray.start() + 20])[0]
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252 (line {line}: '{example}'). Numbers are not "
            "affected; if names look wrong, save the file as UTF-8.",
            DataWarning,
            stacklevel=2,
        )
    return unicodedata.normalize("NFC", text)


def workbook_rows(content: bytes, path: FilePath) -> list[list[str]]:
    """The cells of a workbook's fullest sheet as text, all rows of one length."""
    import openpyxl

    sheets = {}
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
