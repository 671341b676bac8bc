"""Running under a cap on memory, such as ``ulimit -v``.

Such a cap counts address space, of which the libraries reserve far more than they use. When it runs out they
abort the process, or wait for a thread that never started, so a cap that is too low is refused beforehand.
"""

import ctypes
import os
from contextlib import suppress

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.runtime.caps import memory_caps

_NEEDED = {"-v": 1.3e9, "-d": 0.85e9}
_FOR_EACH_CORE = 1.5e8
_M_ARENA_MAX = -8


def fit_under_cap() -> None:
    """Refuse a cap under which the libraries cannot start, and have them reserve less under any other."""
    for flag, cap in memory_caps():
        cores = sorted(os.sched_getaffinity(0))
        if (room := int((cap - _NEEDED[flag]) // _FOR_EACH_CORE)) < 1:
            raise InputError(
                f"{_in_words(flag, cap)}, and hs-ppl needs {(_NEEDED[flag] + _FOR_EACH_CORE) / 1e9:.2f} GB "
                "to start. Raise the cap."
            )
        # Each core's threads reserve their stacks and buffers. Half of the room is left for the data.
        if (count := max(room // 2, min(room, 2))) < len(cores):
            first = os.getpid() % len(cores)  # Capped jobs on one machine then use different cores.
            os.sched_setaffinity(0, (cores + cores)[first : first + count])
            message = f"{_in_words(flag, cap)}, so it uses {count} of {len(cores)} cores."
            warn(message, DataWarning)
        with suppress(OSError, AttributeError):  # glibc reserves 64 MB for each thread's own heap.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def out_of_memory() -> str:
    """The message for a run that ran out of memory."""
    caps = "".join(f" {_in_words(*cap)}." for cap in memory_caps())
    return f"Out of memory.{caps} Give it more, or use a smaller table."


def _in_words(flag: str, cap: int) -> str:
    return f"This process's memory is capped at {cap / 1e9:.2f} GB (ulimit {flag} {cap // 1024})"
