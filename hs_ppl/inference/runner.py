"""Running a function over every block of a problem on this machine's cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hs_ppl.inference import blocks
from hs_ppl.numerics.precision import float64
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.progress import progress_bar

Task = Callable[..., tuple[Any, Any]]
"""A pure module-level ``task(block, state, *args) -> (state, summary)`` that takes and returns NumPy."""

CACHE_BYTES = 2**29
"""Blocks stay in memory up to this size; the rest are built again when they are needed."""


class Runner:
    """Runs tasks on a problem's blocks.

    The engines' drivers see only small summaries and opaque states, and are deterministic given those,
    so a subclass may keep the states on other machines or replay a run from a checkpoint.
    """

    def __init__(self, problem: Problem, progress: bool | None = None) -> None:
        self.problem, self.progress = problem, progress
        self.plans = blocks.plan(problem)
        self.order = np.argsort([member for layout in self.plans for member in layout.members])
        """Puts the blocks' members, laid end to end, in the problem's order."""
        self._blocks: dict[int, blocks.Block] = {}
        self._cached, room = set(), CACHE_BYTES
        for index, layout in enumerate(self.plans):
            room -= layout.shape.bytes * (1 if isinstance(problem, SharedProblem) else layout.slots)
            if room >= 0 or index == 0:
                self._cached.add(index)

    def map(
        self, task: Task, states: Sequence[Any] | None, *args: Any, label: str = "Fitting"
    ) -> tuple[list[Any], list[Any]]:
        """Run the task on every block; return the new states and the summaries, in the blocks' order.

        ``states`` is ``None``, one plain value for each block, or what an earlier call returned.
        """
        given = dict(enumerate([None] * len(self.plans) if states is None else states))
        outcomes = {}
        with progress_bar(label, len(self.problem), self.progress, " regressions") as bar:
            for index, outcome in self.execute(task, given, args):
                outcomes[index] = outcome
                bar.update(len(self.plans[index].members))
        return [outcomes[index][0] for index in given], [outcomes[index][1] for index in given]

    def execute(
        self, task: Task, states: dict[int, Any], args: tuple
    ) -> Iterator[tuple[int, tuple[Any, Any]]]:
        """Run the task on the blocks that ``states`` names, and yield each outcome as it arrives."""

        @float64()
        def run(index: int) -> tuple[int, tuple[Any, Any]]:
            return index, task(self._block(index), states[index], *args)

        if len(states) == 1:
            yield run(*states)
            return
        pool = ThreadPoolExecutor(cores())
        try:
            with _libraries().limit(limits=1, user_api="blas"):
                for future in as_completed([pool.submit(run, index) for index in states]):
                    yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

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

    def _block(self, index: int) -> blocks.Block:
        block = self._blocks.get(index)
        if block is None:
            block = blocks.build(self.problem.subset(self.plans[index].members), self.plans[index])
            if index in self._cached:
                self._blocks[index] = block
        return block


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
