"""Timing calls and whole processes, and the rows of the result table."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import psutil


class Timing(NamedTuple):
    """Wall and CPU seconds, with a call's value or a process's peak memory."""

    seconds: float
    cpu_seconds: float
    value: Any = None
    peak_gb: float | None = None


_NO_PEER = Timing(float("nan"), float("nan"))


def call(function: Callable[[], Any], repeats: int = 1) -> Timing:
    """The median of so many calls. Call it once beforehand to leave out compiling."""
    timings = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        value = function()
        timings.append(Timing(time.perf_counter() - wall, time.process_time() - cpu, value))
    return sorted(timings, key=lambda timing: timing.seconds)[repeats // 2]


def process(command: Sequence[Any], cache: str | None = None) -> Timing:
    """Run a command; the value is what it printed. ``cache`` replaces its folder of compiled code."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": cache, "NUMBA_CACHE_DIR": cache} if cache else {}
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        child = subprocess.Popen(
            [str(word) for word in command], stdout=output, stderr=output, env=environment
        )
        # The kernel's own peak for a child starts from its parent's size, so the child is watched.
        watched, peak, ended = psutil.Process(child.pid), 0, 0
        while not ended:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.02)
            ended, status, usage = os.wait4(child.pid, os.WNOHANG)
        seconds, child.returncode = time.perf_counter() - started, status
        output.seek(0)
        if status:
            raise RuntimeError(f"{command[0]} failed:\n{output.read()[-2000:]}")
        return Timing(seconds, usage.ru_utime + usage.ru_stime, output.read(), peak / 1e9)


def row(
    job: str,
    ours: Timing,
    peer: str = "",
    theirs: Timing = _NO_PEER,
    accuracy: str = "",
    unit: str = "seconds",
) -> dict[str, Any]:
    """One comparison of times."""
    return {
        "job": job,
        "peer": peer,
        "unit": unit,
        "ours": ours.seconds,
        "our_cpu": ours.cpu_seconds,
        "theirs": theirs.seconds,
        "ratio": theirs.seconds / ours.seconds,
        "cpu_ratio": theirs.cpu_seconds / ours.cpu_seconds,
        "peak_gb": ours.peak_gb,
        "peer_peak_gb": theirs.peak_gb,
        "accuracy": accuracy,
    }
