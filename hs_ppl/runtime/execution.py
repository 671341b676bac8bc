"""Where and how a fit runs. None of it changes the answer."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from types import ModuleType
from typing import Any

from hs_ppl.errors import InputError, import_extra
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.runtime import footprint
from hs_ppl.runtime.caps import require_iterations
from hs_ppl.runtime.fingerprint import fingerprint
from hs_ppl.runtime.journal import Journal
from hs_ppl.runtime.memory import parse_size
from hs_ppl.runtime.runner import Runner
from hs_ppl.settings import Settings


@dataclass(frozen=True)
class Execution:
    """The keywords of `hs_ppl.fit` that concern running it. They are described there.

    A call that makes several fits passes one of these to them all, in an order that does not vary, because
    ``checkpoint`` becomes a `Journal` that keeps its place from one fit to the next.
    """

    progress: bool | None = None
    client: Any = None
    workers: int | None = None
    checkpoint: Any = None
    resume: bool = False
    memory_limit: float | str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, Integral) and self.workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1; got {self.workers!r}.")
        if self.workers is not None and self.client is not None:
            raise InputError(
                "workers (--workers) starts a cluster, and client (--scheduler) uses one that is running. "
                "Give one of them."
            )
        if self.workers is not None or self.client is not None:
            kinds = (str, type(None), _cluster().Client)
            if not isinstance(self.client, kinds):
                raise InputError(
                    f"client must be a dask.distributed.Client or a scheduler's address; got {self.client!r}."
                )
        if self.memory_limit is not None:
            parse_size(self.memory_limit)
        if isinstance(self.checkpoint, str | os.PathLike):
            journal = Journal(self.checkpoint, self.resume)
            journal.folder.require_writable()
            object.__setattr__(self, "checkpoint", journal)
        elif not isinstance(self.checkpoint, Journal | None):
            raise InputError(f"checkpoint must be the path of a folder; got {self.checkpoint!r}.")
        elif self.resume and self.checkpoint is None:
            raise InputError("resume=True needs checkpoint, the folder of the run to continue.")

    @contextmanager
    def connect(self) -> Iterator["Execution"]:
        """The same with a live client, if Dask was asked for. One context around several fits shares it."""
        if self.workers is None and not isinstance(self.client, str):
            yield self
            return
        with _cluster().start(self.workers) if self.workers else _cluster().reach(self.client) as client:
            yield replace(self, client=client, workers=None)

    def mapper(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        """`map`, on the workers if there are any."""
        with self.connect() as live:
            return _cluster().spread(live.client, function, items) if live.client else map(function, items)

    @contextmanager
    def fitting(
        self,
        problem: Problem,
        settings: Settings,
        priors: Sequence[Prior],
        scales: Scales | None,
        draws: footprint.DrawBytes,
    ) -> Iterator["Execution"]:
        """The connected context of one fit, which is refused if it is too large or not the checkpoint's."""
        workers = self.workers
        if self.client is not None:
            workers = 0 if isinstance(self.client, str) else _cluster().local_workers(self.client)
        require_iterations(settings.chains, settings.warmup, settings.draws)
        parts = footprint.of_fit(problem, draws, footprint.cache_room(self.memory_limit), workers)
        footprint.require("This fit", parts, self.memory_limit)
        with self.connect() as live:
            if self.checkpoint is None:
                yield live
            else:
                with self.checkpoint.fit(fingerprint(problem, settings, priors, scales, live.mapper)):
                    yield live

    @contextmanager
    def runner(self, problem: Problem) -> Iterator[Runner]:
        """A runner for the problem's blocks."""
        options = (self.progress, self.checkpoint, footprint.cache_room(self.memory_limit))
        with self.connect() as live:
            if live.client is None:
                yield Runner(problem, *options)
                return
            runner = _cluster().ClusterRunner(live.client, problem, *options)
            try:
                yield runner
            except BaseException:
                runner.cancel()
                raise


def _cluster() -> ModuleType:
    import_extra("distributed", "dask", "Running on Dask")
    from hs_ppl.runtime import cluster

    return cluster
