"""The package's exceptions and warnings, and the wording that their messages share."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the fix."""


class NumericalError(ArithmeticError):
    """A computation broke down. The message names the regression."""


class DataWarning(UserWarning):
    """Something in the input was set aside, merged, imputed or looks unintended."""


class ConvergenceWarning(UserWarning):
    """An answer did not converge or failed a check of its accuracy."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("hs_ppl", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first names and count the rest: ``'a', 'b' and 3 more``."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices, and suggest the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return
    close = get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    raise InputError(f"Unknown {what} {value!r}; choose from {listing(choices, 12)}.{hint}")


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error, or its cause, is one of the forms in which libraries report a lack of memory."""
    signs = (
        "failed to map segment", "cannot allocate memory", "can't start new thread", "bad_alloc",
        "out of memory", "resource_exhausted",
    )  # fmt: skip
    if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs):
        return True
    cause = error.__cause__ or error.__context__
    return cause is not None and is_out_of_memory(cause)


def import_extra(module: str, extra: str, purpose: str, otherwise: str = "") -> ModuleType:
    """Import an optional dependency, or say how to install it, and ``otherwise`` how to do without."""
    try:
        return import_module(module)
    except ImportError as error:
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"{purpose} needs the package '{module}', which comes with the '{extra}' extra. "
            f'Install it from the hs_ppl source folder with: pip install ".[{extra}]"'
            + (f". {otherwise}" if otherwise else "")
        ) from error


@contextmanager
def noted() -> Iterator[list[str]]:
    """Fill a list with the block's `DataWarning`s, and give all its warnings at the user's call."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield notes
    finally:
        for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
            notes += [message] * (category is DataWarning)
            warn(message, category)
