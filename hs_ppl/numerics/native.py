"""Compiling loops with Numba: once for every shape of array, and kept on disk where a folder is writable."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def native(function: _Function) -> _Function:
    """Compile a function at its first call. It releases the GIL, so threads run it in parallel.

    Numba's cache notices edits to the function's own file only: after editing one that it calls from another
    file, delete the ``__pycache__`` folder.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
