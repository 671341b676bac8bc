"""Telling a value that a NumPyro model sampled from a constant, without importing either library."""

import sys
from typing import Any


def is_sampled(value: Any) -> bool:
    """Whether it is traced, or a JAX array inside a running model: a model's first run is not traced."""
    jax, primitives = sys.modules.get("jax"), sys.modules.get("numpyro.primitives")
    if jax is None:
        return False
    running = primitives is not None and bool(primitives._PYRO_STACK)
    return any(isinstance(leaf, jax.Array if running else jax.core.Tracer) for leaf in jax.tree.leaves(value))
