"""Double precision for our own computations, under the user's other JAX settings, which stay as they are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def float64() -> Iterator[None]:
    """Compute in float64 in this thread only. Also a decorator: ``@float64()``."""
    with jax.enable_x64(True):
        yield


def default_device() -> Any:
    """This thread's ``jax.default_device``, or None. Code that is compiled ahead of time is bound to it."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def on_this_device(function: Callable[P, T]) -> Callable[P, T]:
    """A function for other threads to call, under this thread's ``jax.default_device``, which they lack."""
    device = default_device()

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_device(device):
            return function(*args, **kwargs)

    return call
