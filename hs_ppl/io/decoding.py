"""From a file's bytes to its text, or to the rows of a workbook, whatever its name says it is."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.reading import options

FilePath = str | os.PathLike[str]

LONGEST_LINE = 2**26
"""In characters. That holds three million numbers of 20 digits."""

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
_NOT_TEXT = {
    _OLD_EXCEL: "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with zstd -d",
    b"\x89HDF": "a binary HDF5 file. Of those, only AnnData (.h5ad) is read as a table, and not if packed",
    b"PAR1\x15": "a Parquet file. Read it with pandas, or save it as CSV",
    b"ARROW1": "a Feather file. Read it with pandas, or save it as CSV",
    b"X\n\0\0": "an R object (.rds). Save the table with write.csv",
    b"RDX2\n": "an R workspace. Save the table with write.csv",
    b"RDX3\n": "an R workspace. Save the table with write.csv",
}
# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DAMAGE = (OSError, EOFError, RuntimeError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_lines(path: FilePath) -> Iterator[str]:
    """The lines of a text file without their ends, read as they are asked for.

    The file may be gzip, bzip2, xz or a zip of one file, in UTF-8, UTF-16 or UTF-32. Other bytes are read
    in the encoding that the user named, or else as Windows-1252, with a warning.
    """
    named = options().encoding
    if named and _is_utf8(path):
        named = None
    with _text_stream(path, named) as stream:
        warned = b"\0" in stream.buffer.peek(512)  # A binary file gets the error alone.
        for number, ended in enumerate(iter(lambda: stream.readline(LONGEST_LINE + 1), ""), 1):
            line = ended.removesuffix("\n")
            if "\0" in line:
                raise InputError(
                    f"{path}, line {number}: binary data, not text. Save the table as CSV or xlsx."
                )
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{path}, line {number} is longer than the limit of {LONGEST_LINE:,} characters. "
                    "Check that the file has line ends; a table this wide needs its variables in rows."
                )
            if not line.isascii() and (stray := _UNDECODED.search(line)):
                if named:
                    raise InputError(f"{path}, line {number} is not in the encoding {named}. Name another.")
                line = _UNDECODED.sub(_windows_letter, line)
                if not warned:
                    _warn_of_code_page(path, number, line[max(stray.start() - 10, 0) : stray.start() + 10])
                warned = True
            yield unicodedata.normalize("NFC", line)


def suffix(path: FilePath) -> str:
    """The ending of a file's name in lower case, before that of any compression or ``.txt``."""
    return Path(re.sub(r"(\.txt)?(\.(gz|bgz|bz2|xz|zip))?$", "", Path(path).name.lower())).suffix


def _is_utf8(path: FilePath) -> bool:
    """Whether a file has letters beyond ASCII, and all of them are UTF-8."""
    if not Path(path).expanduser().is_file():  # A pipe can be read only once.
        return False
    with _text_stream(path, None) as stream:
        found = False
        for part in iter(lambda: stream.read(2**20), ""):
            if not part.isascii():
                if _UNDECODED.search(part):
                    return False
                found = True
        return found


def _windows_letter(byte: re.Match[str]) -> str:
    # A table has too few letters for a detector: charset-normalizer misread 6 of 10 with one accented name.
    return bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace")


def _warn_of_code_page(path: FilePath, line: int, example: str) -> None:
    warn(
        f"{path} is not UTF-8 and was read as Windows-1252 (line {line}: {example!r}). Numbers are not "
        "affected; if names look wrong, name the encoding (--encoding).",
        DataWarning,
    )


@contextmanager
def _text_stream(path: FilePath, named: str | None) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            stream: Any = stack.enter_context(Path(path).expanduser().open("rb"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        try:
            start = stream.peek(8)
            if module := next((each for mark, each in _COMPRESSIONS.items() if re.match(mark, start)), None):
                stream = module.open(stream)
            elif start.startswith(_ZIP):
                stream = _only_member(zipfile.ZipFile(stream), path)
            encoding = _encoding(stream.peek(8), path, named)
            errors = "strict" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
        except DAMAGE as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy or save it again.") from error


def _only_member(archive: zipfile.ZipFile, path: FilePath) -> IO[bytes]:
    members = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if len(members) != 1:
        raise InputError(f"{path} is an archive of {listing(members, 3)}. Give one CSV or xlsx file.")
    return archive.open(members[0])


def _encoding(start: bytes, path: FilePath, named: str | None) -> str:
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {kind}.")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start[:4].count(0) == 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    unicode = (
        not named or start.startswith(codecs.BOM_UTF8) or (named.startswith("utf") and 0 not in start[:8])
    )
    return "utf-8-sig" if unicode else str(named)
