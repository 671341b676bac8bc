"""Estimates of a job's peak memory, so that one that cannot fit is refused before it starts.

The constants count the arrays that are alive together. They were checked against VB's measured peaks only.
"""

from collections.abc import Mapping
from typing import NamedTuple

from hs_ppl.errors import InputError
from hs_ppl.problem import Problem
from hs_ppl.runtime import blocks
from hs_ppl.runtime.caps import memory_caps
from hs_ppl.runtime.memory import allowed, in_words
from hs_ppl.runtime.runner import CACHE_BYTES, cores

PROCESS = 4e8
"""The libraries and their compiled code."""
_RECORD, _RESULT = 56, 200
"""For each coefficient: its entries in a `Regression`; and three states of an engine, with its posterior."""
_NAME = 60
"""For each coefficient of a lazy source, whose regressions do not share their predictors' names."""
_VECTORS, _MATRICES = 100, 8
"""In a sweep: the vectors for each regression of a block, and the square matrices of one."""

_WAYS_OUT = {
    "the program": "",
    "the data": "use fewer regressions or predictors",
    "the results": "use fewer regressions or predictors",
    "the pairs of nodes": "keep fewer nodes, such as the most variable",
    "the kept draws": "keep fewer with keep_draws (--keep-draws)",
    "the sampler": "use fewer chains, draws or predictors, or method 'vb' or 'ep'",
    "the solves": "use fewer predictors or samples",
    "the workers": "use fewer workers",
}


class DrawBytes(NamedTuple):
    """The memory of the draws that are kept, and of a sampler's work in each thread and in each process."""

    kept: float = 0
    per_thread: float = 0
    per_process: float = 0


def cache_room(memory_limit: float | str | None) -> float:
    """The bytes of blocks that a process may keep."""
    return min(CACHE_BYTES, allowed(memory_limit) / 8)


def of_fit(problem: Problem, draws: DrawBytes, room: float, workers: int | None = None) -> dict[str, float]:
    """The bytes that a fit needs on this machine, by purpose.

    ``workers`` is the number of Dask workers on this machine, which may be 0, or ``None`` without Dask.
    """
    plans, lazy, held = blocks.plan(problem), problem.is_lazy, problem.held_bytes
    coefficients = sum(len(each.column) for each in problem.regressions)
    # A block is built from a projected copy of each design, and then laid end to end. EP and the checks
    # take two more.
    design = 8 * max(each.rows * len(each.column) for each in problem.regressions)
    solve = design * (3 + lazy) + max(
        2 * layout.bytes + 8 * _VECTORS * len(layout.members) * layout.width + 8 * _MATRICES * layout.side**2
        for layout in plans
    )
    cached = sum(layout.bytes for layout in plans) if len(plans) > 1 else 0
    parts = {
        "the program": PROCESS,
        "the data": held,
        "the results": coefficients * (_RECORD * (not problem.is_network) + _RESULT + _NAME * lazy),
        "the kept draws": draws.kept,
    }
    if workers is None:
        threads = min(cores(), len(plans))
        return parts | {
            "the solves": threads * solve + min(cached, room),
            "the sampler": draws.per_process + threads * draws.per_thread,
        }
    busy = min(workers, len(plans))
    own = workers * PROCESS + busy * (solve + draws.per_thread + draws.per_process) + min(cached, busy * room)
    # The scheduler keeps a copy of the data, to restore a dead worker's blocks.
    return parts | {"the workers": own + 2 * held + coefficients * 2 * _RECORD + draws.kept if workers else 0}


def require_network(samples: int, nodes: int, memory_limit: float | str | None = None) -> None:
    """Refuse a network that cannot fit in memory. Call this before making any ``nodes``² array."""
    parts = {
        "the program": PROCESS,
        "the data": 4 * 8 * samples * nodes,
        "the pairs of nodes": _RESULT * nodes**2,
    }
    require(f"A network of {nodes:,} nodes", parts, memory_limit)


def require(job: str, parts: Mapping[str, float], memory_limit: float | str | None) -> None:
    """Refuse a job whose parts add up to more than the limit, with the way out that saves most."""
    total, limit = sum(parts.values()), allowed(memory_limit)
    if total <= limit:
        return
    largest = max((name for name in parts if _WAYS_OUT[name]), key=parts.__getitem__)
    shares = ", ".join(f"{in_words(size)} for {name}" for name, size in parts.items() if size > total / 20)
    if memory_limit is None:
        caps = "".join(f" under the cap of ulimit {flag}" for flag, _ in memory_caps())
        bound, other = f"{in_words(limit)} is available{caps}", "run it where there is more memory"
        other += "; memory_limit (--memory-limit) overrides this check"
    else:
        bound, other = f"the limit is {in_words(limit)}", "raise memory_limit (--memory-limit)"
    ways = other if parts["the program"] > limit else f"{_WAYS_OUT[largest]}, or {other}"
    raise InputError(
        f"{job} needs about {in_words(total)} of memory ({shares}), and {bound}. {ways[0].upper()}{ways[1:]}."
    )
