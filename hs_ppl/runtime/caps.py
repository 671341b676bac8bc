"""Limits that are checked before any library is loaded: on iterations, and on the process's address space."""

import sys
from collections.abc import Iterator
from contextlib import suppress

from hs_ppl.errors import InputError

MOST_ITERATIONS = 500_000_000
"""Of all the chains of one regression together. The smallest regression takes hours for these."""
MOST_CHAINS = 10_000


def require_iterations(chains: int | None, warmup: int | None, draws: int | None) -> None:
    """Refuse a sampler's run that could not end. What is None is left to its default, and not counted."""
    chains = chains or 1
    if chains > MOST_CHAINS:
        raise InputError(
            f"chains (--chains) is {chains:,}, and the limit is {MOST_CHAINS:,}. Four are enough."
        )
    lengths = {"draws": draws or 0, "warmup": warmup or 0}
    if chains * sum(lengths.values()) > MOST_ITERATIONS:
        name = max(lengths, key=lengths.__getitem__)
        raise InputError(
            f"{name} (--{name}) is {lengths[name]:,}, and the limit is {MOST_ITERATIONS:,} iterations in all "
            "chains together. A few thousand are usually enough."
        )


def memory_caps() -> Iterator[tuple[str, int]]:
    """The caps on this process, as a shell or Grid Engine sets them: ulimit's flag, and bytes."""
    if sys.platform == "linux":  # Other systems lack these caps, or do not enforce them.
        import resource

        for flag, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
            with suppress(OSError, ValueError):
                if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                    yield flag, cap
