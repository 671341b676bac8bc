"""The cores that a container or a batch job may use, by Linux's control groups."""

from contextlib import suppress
from functools import cache
from math import ceil
from pathlib import Path

_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
"""The quota and its period, in the second and in the first version of control groups."""


@cache
def cores(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int | None:
    """The tightest quota on this process's groups and their parents, rounded up; None if there is none."""
    groups, found = [Path()], []
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[-1].lstrip("/")) for line in membership.read_text().splitlines()]
    for folder in {each for group in groups for each in (group, *group.parents)}:
        for base, names in zip((root, root / "cpu"), _FILES, strict=True):
            with suppress(OSError, ValueError):
                quota, period = map(
                    int, " ".join((base / folder / name).read_text() for name in names).split()
                )
                found += [ceil(quota / period)] * (quota > 0)
    return min(found, default=None)
