"""The types of the public functions' arguments, and the refusal of a misspelt keyword."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import signature
from os import PathLike
from typing import Any, ParamSpec, TypeAlias, TypeVar

from numpy.typing import ArrayLike

from hs_ppl.engines import Engine
from hs_ppl.errors import require_choice

Method: TypeAlias = str | Engine
ByGroup: TypeAlias = ArrayLike | Mapping[Any, float] | Sequence[float]
"""One number, or one for each group."""
Folder: TypeAlias = str | PathLike[str]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def spell_checked(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make an unknown keyword an `InputError` that suggests the nearest."""
    known = signature(function).parameters

    @wraps(function)
    def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords:
            require_choice("keyword", name, known)
        return function(*args, **keywords)

    return checked
