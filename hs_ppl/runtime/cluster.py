"""Running blocks on Dask workers, each of which builds and keeps its own blocks and their states.

A round sends its arguments once and brings back the summaries. Every task is pure and depends on the one
that made its state, so Dask computes again whatever a dead worker held.

Values travel as pickles of our own making, because Dask would otherwise take their tuples and records apart.
"""

import logging
import pickle
import threading
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed, get_worker

from hs_ppl.errors import InputError
from hs_ppl.problem import Problem
from hs_ppl.runtime.journal import Outcomes, Remote
from hs_ppl.runtime.runner import Piece, Runner, Task, cores, one_core

_ITEMS_PER_TASK = 32
_sampling = threading.Lock()
"""NumPyro's effect handlers are global to a process, so one model runs at a time in each."""


@contextmanager
def start(workers: int) -> Iterator[Client]:
    """A client of so many processes on this machine, which only this machine can reach."""
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),  # Blocks stay where they were built.
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Dask serves HTTP even with no dashboard.
            memory_limit=0,  # The estimate has been checked, and Dask would spill pickles to disk.
            env={
                "PJRT_NPROC": str(max(cores() // workers, 1)),  # The size of XLA's thread pool.
                "PYTHONWARNINGS": "ignore",  # The package's own warnings are all given by the client.
            },
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def reach(address: str) -> Client:
    """A client of the scheduler at this address."""
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at '{address}' ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://HOST:8786."
        ) from error


def local_workers(client: Client) -> int:
    """How many threads work for a client on this machine, as far as it knows."""
    return sum(client.nthreads().values()) if isinstance(client.cluster, LocalCluster) else 0


def spread(client: Client, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map` on the workers. The function is sent once."""
    items, sent = list(items), _send(client, function)
    size = min(max(ceil(len(items) / 4 / max(sum(client.nthreads().values()), 1)), 1), _ITEMS_PER_TASK)
    batches = [cloudpickle.dumps(items[start : start + size]) for start in range(0, len(items), size)]
    with _large_values():
        futures = client.map(_apply, batches, function=sent, pure=False)
    results = dict(_arrivals(client, futures))
    return [value for index in range(len(batches)) for value in results[index]]


@dataclass(frozen=True, eq=False)
class _Stored(Remote):
    """The future of a task's (state, summary)."""

    outcome: Future

    def fetch(self) -> Any:
        return pickle.loads(self.outcome.client.submit(_pickled, self.outcome, 0, pure=False).result())


class ClusterRunner(Runner):
    """A runner whose blocks live on the workers of a Dask client."""

    def __init__(self, client: Client, problem: Problem, *options: Any) -> None:
        super().__init__(problem, *options)
        self._client = client
        self._bare = problem.subset([])
        self._homes: dict[int, str] = {}
        self._placed: dict[int, Future] = {}
        self._pending: list[Future] = []

    @cached_property
    def _common(self) -> Future:
        """What all the blocks share, such as a lazy source or a network's matrix."""
        return _send(self._client, self._bare)

    def execute(self, task: Task, states: dict[int, Any], args: tuple) -> Outcomes:
        """Run the task on the blocks that ``states`` names, and yield each outcome as it arrives."""
        client, call = self._client, _send(self._client, (self._room, task, args))
        outcomes: dict[int, Future] = {}
        for home, indices in self._share_out(states).items():
            where: dict[str, Any] = {"workers": home, "allow_other_workers": home is not None, "pure": False}
            if new := [index for index in indices if index not in self._placed]:
                own = [self._own(self._pieces[index].part, self.plans[index]) for index in new]
                with _large_values():
                    self._placed.update(
                        zip(new, client.map(_piece, own, common=self._common, **where), strict=True)
                    )
            given = [
                state.outcome if isinstance(state := states[index], _Stored) else pickle.dumps([state])
                for index in indices
            ]
            with _large_values():
                pieces = [self._placed[index] for index in indices]
                outcomes.update(
                    zip(indices, client.map(_run, pieces, given, call=call, **where), strict=True)
                )
        order = list(outcomes)
        summaries = client.map(_pickled, list(outcomes.values()), entry=1, pure=False, priority=1)
        self._pending = [*summaries, *outcomes.values()]
        for position, summary in _arrivals(client, summaries):
            yield order[position], (_Stored(outcomes[order[position]]), summary)
        self._pending = []

    def execute_each(self, function: Callable, states: dict[int, Any], args: tuple) -> Outcomes:
        """As `execute`, for `each`."""
        order, call = list(states), _send(self._client, (function, args))
        own = [self._own(self.problem.subset([index]), index) for index in order]
        with _large_values():
            results = self._client.map(_run_alone, own, common=self._common, call=call, pure=False)
        self._pending = results
        for position, result in _arrivals(self._client, results):
            yield order[position], (None, result)

    def cancel(self) -> None:
        """Withdraw the work that is waiting, and free the workers.

        The futures are released. Cancelling one whose dependant is already released fails an assertion in
        Dask's scheduler, which then drops the client.
        """
        for future in (*self._pending, *self._placed.values(), vars(self).get("_common")):
            if future is not None:
                future.release()

    def _own(self, part: Problem, tag: Any) -> bytes:
        """The attributes in which a part differs from `_common`; see `_join`."""
        bare = vars(self._bare)
        return pickle.dumps(
            ({key: value for key, value in vars(part).items() if value is not bare[key]}, tag)
        )

    def _share_out(self, indices: Iterable[int]) -> dict[str | None, list[int]]:
        """The blocks by their worker. Those with none, or a dead one, go to the least busy."""
        threads = self._client.nthreads()
        self._homes = {index: home for index, home in self._homes.items() if home in threads}
        load, shares = Counter(self._homes.values()), defaultdict(list)
        for index in indices:
            if threads and index not in self._homes:
                self._homes[index] = home = min(threads, key=lambda worker: load[worker] / threads[worker])
                load[home] += 1
            shares[self._homes.get(index)].append(index)
        return shares


@contextmanager
def _large_values() -> Iterator[None]:
    """Data go through the scheduler on purpose: scattered data would die with their worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _send(client: Client, value: Any) -> Future:
    with _large_values():
        return client.submit(_receive, cloudpickle.dumps(value), pure=False)


def _arrivals(client: Client, futures: Sequence[Future]) -> Iterator[tuple[int, Any]]:
    """The position and the unpickled result of each future, as they finish."""
    position = {future.key: index for index, future in enumerate(futures)}
    try:
        for batch in as_completed(futures, loop=client.loop).batches():
            for future, result in zip(batch, client.gather(batch), strict=True):
                yield position[future.key], pickle.loads(result)
                future.release()
    except KilledWorker as error:
        raise InputError(
            "Several Dask workers died on the same task, most likely for lack of memory. "
            "Give each more memory, or use fewer workers or threads."
        ) from error


# The rest runs on the workers.


@dataclass(frozen=True)
class _Parcel:
    """A value on a worker, which Dask moves to others as one pickle."""

    value: Any


def _receive(pickled: bytes) -> _Parcel:
    return _Parcel(pickle.loads(pickled))


def _join(own: bytes, common: _Parcel) -> tuple[Problem, Any]:
    attributes, tag = pickle.loads(own)
    part = copy(common.value)
    vars(part).update(attributes)
    return part, tag


def _piece(own: bytes, common: _Parcel) -> Piece:
    return Piece(*_join(own, common))


def _run(piece: Piece, given: _Parcel | bytes, call: _Parcel) -> _Parcel:
    room, task, args = call.value
    state = (given.value if isinstance(given, _Parcel) else pickle.loads(given))[0]
    if limit := get_worker().memory_manager.memory_limit:
        room = min(room, limit / 4)
    with one_core():
        return _Parcel(piece.run(room, task, state, args))


def _run_alone(own: bytes, common: _Parcel, call: _Parcel) -> bytes:
    function, args = call.value
    with _sampling, one_core():
        return pickle.dumps(function(*_join(own, common), *args))


def _pickled(outcome: _Parcel, entry: int) -> bytes:
    return pickle.dumps(outcome.value[entry])


def _apply(batch: bytes, function: _Parcel) -> bytes:
    with one_core():
        return cloudpickle.dumps([function.value(item) for item in pickle.loads(batch)])
