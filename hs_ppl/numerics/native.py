"""Compiling loops with Numba: once for every shape of array, and kept on disk where a folder is writable.

Numba's cache notices edits to a function's own file only: after editing one that is called from another
file, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from hs_ppl.progress import notify

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_compile: Any = numba.njit  # Its own annotations lack the options for inner loops.


class _Cache(FunctionCache):
    """Numba's cache, except that a damaged entry is compiled again and a full disk is no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # Unpickling a truncated file can raise nearly anything.
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            notify("Compiling for this machine. That takes up to a minute, once for each installation.")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def native(function: _Function) -> _Function:
    """Compile a function at its first call. It releases the GIL, so threads run it in parallel."""
    compiled = _compile(nogil=True, _nrt=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def part(function: _Function) -> _Function:
    """Compile a function that only native code calls."""
    return cast(_Function, _compile(no_cpython_wrapper=True, _nrt=True, **_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """As `part`, for an inner loop. It counts no references, so it can neither make nor return an array."""
    return cast(_Function, _compile(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """As `inner`, for a function so short that passing its arguments would cost as much as its work."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(_Function, _compile(**options, **_OPTIONS)(function))


def variable(value: int) -> Any:
    """A constant to pass between native functions. Numba compiles a function anew for each plain one."""
    return np.array(value)[()]
