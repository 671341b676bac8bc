"""Running a function over every block of a problem on this machine's cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import ThreadpoolController

from hs_ppl.problem import Problem
from hs_ppl.progress import progress_bar
from hs_ppl.runtime import blocks, quota
from hs_ppl.runtime.journal import Journal, Outcomes

Task = Callable[..., tuple[Any, Any]]
"""A pure module-level ``task(block, state, *args) -> (state, summary)`` that takes and returns NumPy."""

CACHE_BYTES = 2**29
"""A process keeps blocks in memory up to this size; the rest are built again when they are needed."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The regressions of one block. The block stays built for as long as this lives, if there is room."""

    part: Problem
    layout: blocks.Plan

    def run(self, room: float, task: Task, state: Any, args: tuple) -> tuple[Any, Any]:
        """Run a task on the block, in a process that may keep ``room`` bytes of blocks."""
        block = _kept.get(self)
        if block is None:
            block = blocks.Block(self.part, self.layout)
            with _lock:
                if sum(each.layout.bytes for each in (self, *_kept)) <= room:
                    _kept[self] = block
        return task(block, state, *args)


_kept: WeakKeyDictionary[Piece, blocks.Block] = WeakKeyDictionary()
_lock = threading.Lock()


class Runner:
    """Runs tasks on a problem's blocks.

    The engines' drivers see only small summaries and opaque states, and are deterministic given those,
    so a subclass may keep the states on other machines, and a ``journal`` may replay a run.
    """

    def __init__(
        self,
        problem: Problem,
        progress: bool | None = None,
        journal: Journal | None = None,
        room: float = CACHE_BYTES,
    ) -> None:
        self.problem, self.progress = problem, progress
        self.plans = blocks.plan(problem)
        self.order = np.argsort([member for layout in self.plans for member in layout.members])
        """Puts the blocks' members, laid end to end, in the problem's order."""
        self._journal, self._room = journal, room if len(self.plans) > 1 else np.inf
        self._bar: Any = None
        self._pieces = [Piece(problem.subset(layout.members), layout) for layout in self.plans]

    def map(
        self, task: Task, states: Sequence[Any] | None, *args: Any, label: str = "Fitting"
    ) -> tuple[list[Any], list[Any]]:
        """Run the task on every block; return the new states and the summaries, in the blocks' order.

        ``states`` is ``None``, one plain value for each block, or what an earlier call returned.
        """
        given = [None] * len(self.plans) if states is None else states
        sizes = [len(layout.members) for layout in self.plans]
        return self._step(self.execute, task, given, args, sizes, label)

    def each(self, function: Callable[..., Any], *args: Any, label: str = "Fitting") -> list[Any]:
        """``function(part, index, *args)`` for every regression, where ``part`` is it alone, as a problem.

        This is for work that needs no block and uses a process's cores by itself. ``function`` is as a task.
        """
        count = len(self.problem)
        return self._step(self.execute_each, function, [None] * count, args, [1] * count, label)[1]

    @contextmanager
    def stage(self, label: str, rounds: int) -> Iterator[Any]:
        """One progress bar for all the calls within, of which about so many are expected."""
        if self._bar is not None:
            yield self._bar
            return
        show = self.progress if len(self.problem) * rounds > 1 else False
        try:
            with progress_bar(label, rounds * len(self.problem), show, " regressions") as self._bar:
                yield self._bar
        finally:
            self._bar = None

    def _step(
        self,
        execute: Callable[..., Outcomes],
        task: Callable,
        states: Sequence[Any],
        args: tuple,
        sizes: list[int],
        label: str,
    ) -> tuple[list[Any], list[Any]]:
        given, run = dict(enumerate(states)), partial(execute, task, args=args)
        name = f"{task.__module__}.{task.__qualname__}"
        outcomes = {}
        with self.stage(label, 1) as bar:
            bar.total = max(bar.total or 0, bar.n + len(self.problem))
            for index, outcome in self._journal.run(name, given, run) if self._journal else run(given):
                outcomes[index] = outcome
                bar.update(sizes[index])
        return [outcomes[index][0] for index in given], [outcomes[index][1] for index in given]

    def execute(self, task: Task, states: dict[int, Any], args: tuple) -> Outcomes:
        """Run the task on the blocks that ``states`` names, and yield each outcome as it arrives."""

        def run(index: int) -> tuple[int, tuple[Any, Any]]:
            return index, self._pieces[index].run(self._room, task, states[index], args)

        pool = ThreadPoolExecutor(cores())  # Also for one block, so that this thread is free for Ctrl-C.
        try:
            with one_core() if len(self.plans) > 1 else nullcontext():
                for future in as_completed([pool.submit(run, index) for index in states]):
                    yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for the blocks in hand.

    def execute_each(self, function: Callable, states: dict[int, Any], args: tuple) -> Outcomes:
        """As `execute`, for `each`."""
        for index in states:
            yield index, (None, function(self.problem.subset([index]), index, *args))

    def deal(self, values: Sequence[Any]) -> list[list[Any]]:
        """Turn one value for each regression into one list for each block."""
        return [[values[member] for member in layout.members] for layout in self.plans]

    def gather(self, summaries: Sequence[Sequence[Any]]) -> list[Any]:
        """Turn one sequence for each block into one value for each regression."""
        laid_out = [
            values[slot]
            for layout, values in zip(self.plans, summaries, strict=True)
            for slot in range(len(layout.members))
        ]
        return [laid_out[index] for index in self.order]


_confined: list[int] = []
_blas_limit = ExitStack()


def cores() -> int:
    """The number of cores that this thread may spread its work over."""
    if threading.get_ident() in _confined:
        return 1
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(present, quota.cores() or present)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread from starting others, and BLAS to one thread until the last such context ends."""
    thread = threading.get_ident()
    with _lock:
        if not _confined:
            _blas_limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _confined.append(thread)
    try:
        yield
    finally:
        with _lock:
            _confined.remove(thread)
            if not _confined:
                _blas_limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
