"""Timing work in this process, with compiling apart from running."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from jax import monitoring
from numba.core.event import install_timer


@dataclass
class Stopwatch:
    """Seconds on the wall clock. Compiling is the time that JAX or Numba compiled or read a cache."""

    compile_seconds: float = 0.0
    run_seconds: float = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Add the time that the block takes."""
        spans: list[tuple[float, float]] = []
        native: list[float] = []

        def listen(event: str, start_time: float, end_time: float, **_: object) -> None:
            if event.startswith("/jax/core/compile/"):
                spans.append((start_time, end_time))

        monitoring.register_event_time_span_listener(listen)
        began = perf_counter()
        try:
            with install_timer("numba:compiler_lock", native.append):
                yield
        finally:
            elapsed = perf_counter() - began
            monitoring.unregister_event_time_span_listener(listen)
            compiling = min(covered(spans) + sum(native), elapsed)
            self.compile_seconds += compiling
            self.run_seconds += elapsed - compiling


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union of spans, which may nest and, on threads, overlap."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total
