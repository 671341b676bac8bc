"""How much memory a job may use, and sizes in words."""

import re
from contextlib import suppress
from functools import cache
from numbers import Real
from pathlib import Path, PurePosixPath

import psutil

from hs_ppl.errors import InputError
from hs_ppl.runtime.caps import memory_caps

_PREFIXES = "kmgt"


def parse_size(size: float | str) -> float:
    """Bytes from a number of them, or from text such as "8GB", "512 MiB" or "8G"."""
    value = float(size) if isinstance(size, Real) else 0.0
    if isinstance(size, str) and (
        found := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
    ):
        number, prefix, binary = found.groups()
        value = float(number) * (1024 if binary else 1000) ** (_PREFIXES.index(prefix) + 1 if prefix else 0)
    if not value >= 1e6:
        raise InputError(f"memory_limit must be a size with its unit, such as '8GB'; got {size!r}.")
    return value


def in_words(size: float) -> str:
    """Bytes as "350 MB" or "1.2 GB"."""
    return f"{size / 1e6:.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def allowed(memory_limit: float | str | None) -> float:
    """The given limit; or what this process holds and the machine has free, within its limits."""
    if memory_limit is not None:
        return parse_size(memory_limit)
    used = psutil.Process().memory_info()
    free = psutil.virtual_memory().available + used.rss
    # A cap also counts the address space that is reserved and not used.
    capped = [cap - (used.vms if flag == "-v" else used.data) + used.rss for flag, cap in memory_caps()]
    return min(free, group_limit(), *capped)


@cache
def group_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest limit on this process's control group and those above it, as containers and Slurm set."""
    limit = float("inf")
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            base, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            path = PurePosixPath(group.lstrip("/"))
            for level in (path, *path.parents):
                with suppress(OSError, ValueError):  # No limit is a missing file, or the word "max".
                    limit = min(limit, int((base / level / name).read_text()))
    return limit
