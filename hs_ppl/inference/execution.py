"""Where and how a fit runs. None of it changes the answer."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hs_ppl.inference.runner import Runner
from hs_ppl.problem import Problem


@dataclass(frozen=True)
class Execution:
    """The keywords of `hs_ppl.fit` that concern running it. They are described there."""

    progress: bool | None = None

    @contextmanager
    def runner(self, problem: Problem) -> Iterator[Runner]:
        """A runner for the problem's blocks."""
        yield Runner(problem, self.progress)
