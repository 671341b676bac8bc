"""The options that settle how files are read. They hold for every file of one call or command."""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from hs_ppl.errors import DataWarning, InputError, listing, require_choice, warn

MERGES = ("sum", "mean")


@dataclass(frozen=True)
class Reading:
    """The keywords of `hs_ppl.read_table` that other readers share. They are described there.

    ``used`` collects the names of the columns that served as ``id_column``.
    """

    encoding: str | None = None
    missing_codes: tuple[float, ...] | None = None
    id_columns: tuple[str, ...] = ()
    merge_rows: str | None = None
    used: set[str] = field(default_factory=set)


_current: ContextVar[Reading] = ContextVar("reading")


def options() -> Reading:
    """The options in force."""
    return _current.get(Reading())


@contextmanager
def reading(
    encoding: str | None = None,
    missing_codes: float | Iterable[float] | None = None,
    id_column: str | Iterable[str] | None = None,
    merge_rows: str | None = None,
) -> Iterator[None]:
    """Read files with these options. One that is None stays as it is."""
    changes: dict = {}
    if encoding is not None:
        changes["encoding"] = _codec(encoding)
    if missing_codes is not None:
        changes["missing_codes"] = _codes(missing_codes)
    if headings := (id_column,) if isinstance(id_column, str) else tuple(id_column or ()):
        changes |= {"id_columns": headings, "used": set()}
    if merge_rows is not None:
        require_choice("way to merge rows", merge_rows, MERGES)
        changes["merge_rows"] = merge_rows
    token = _current.set(chosen := replace(options(), **changes))
    try:
        yield
    finally:
        _current.reset(token)
    if unused := [name for name in headings if name not in chosen.used]:
        message = f"No file has a column {listing(unused)}, so id_column (--id-column) had no effect."
        warn(message, DataWarning)


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)  # This also refuses codecs that are not for text.
        return codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"Unknown encoding {encoding!r}. Give one such as cp1251, latin-2, mac-roman, gbk or shift-jis."
        ) from error


def _codes(codes: float | Iterable[float]) -> tuple[float, ...]:
    try:
        return tuple(
            map(float, codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes])
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"missing_codes must be numbers, such as [-9]; got {codes!r}.") from error
