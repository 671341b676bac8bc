"""Double precision for our own computations, leaving the user's JAX settings alone."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def float64() -> Iterator[None]:
    """Compute in float64 in this thread only. Also a decorator: ``@float64()``."""
    with jax.enable_x64(True):
        yield
