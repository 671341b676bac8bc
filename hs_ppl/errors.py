"""The package's exceptions and warnings, and the wording that their messages share."""

from collections.abc import Iterable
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


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package '{module}', which comes with the '{extra}' extra. "
            f'Install it from the hs_ppl source folder with: pip install ".[{extra}]"'
        ) from error
