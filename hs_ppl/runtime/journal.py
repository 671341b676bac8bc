"""Checkpoints as a record of finished work, from which a run is replayed.

The drivers are deterministic given the summaries that a runner hands them. A resumed run therefore starts
from the top and is handed the recorded summaries, with no computing, until it reaches the first block that
was not finished. It can then need only the states that it still held at that point, so only those are kept.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

from hs_ppl.errors import InputError, NumericalError
from hs_ppl.runtime.checkpoint import Folder

INTERVAL = 30.0
"""The seconds before the first write and, at least, between writes."""
WORK_PER_WRITE = 20
"""Slow writes are spaced out, to take no more than one part in this many of the time."""
_STATES_PER_FILE = 32

Key = tuple[int, int]
"""A step of the run, and a block in it."""
Outcomes = Iterator[tuple[int, tuple[Any, Any]]]
"""Pairs of a block's position and its (state, summary), as they arrive."""

_LOST = object()
_FAILURE = -1
"""In place of a block: the message of a step that broke down, from which a caller may have carried on."""
_ANOTHER_COURSE = "its steps are not those of this one"


class Remote(ABC):
    """A state that is held in another process."""

    @abstractmethod
    def fetch(self) -> Any:
        """Bring the state here."""


@dataclass(eq=False)
class _Held:
    """What a driver gets for a state. It is worth saving for as long as the driver holds on to this."""

    state: Any


class Journal:
    """The checkpoint of one call or command, which may make several fits.

    Raises
    ------
    InputError
        If the folder holds a checkpoint and ``resume`` is false, or one that cannot be read.
    """

    def __init__(self, path: str | os.PathLike[str], resume: bool) -> None:
        self.folder = Folder(path)
        self._steps: list[dict[str, Any]] = []
        self._summaries: dict[Key, Any] = {}
        self._states: dict[Key, Any] = {}
        self._files: dict[str, set[Key] | None] = {}  # The states in each file; None for the record itself.
        if self.folder.exists():
            if not resume:
                raise InputError(
                    f"{self.folder.path} holds the checkpoint of an earlier run. Continue it with "
                    "resume=True (--resume), or delete that folder to start again."
                )
            self._read()
        self._position, self._steps_saved = 0, len(self._steps)
        self._unsaved: dict[Key, Any] = {}
        self._held: WeakValueDictionary[Key, _Held] = WeakValueDictionary()
        self._due = monotonic() + INTERVAL

    def _read(self) -> None:
        for name, content in self.folder.read().items():
            self._files[name] = set(content["states"]) if "states" in content else None
            self._steps += content.get("steps", [])
            self._summaries |= content.get("summaries", {})
            self._states |= content.get("states", {})

    @contextmanager
    def fit(self, fingerprint: Mapping[str, Any]) -> Iterator[None]:
        """The context of the next fit, which must be the recorded one. Ctrl-C saves what is finished."""
        step = self._expect(fingerprint)
        try:
            yield
        except KeyboardInterrupt as interruption:
            self.salvage()
            if self.folder.exists():
                interruption.add_note(f"To continue, repeat the call with resume=True ({self.folder.path}).")
            raise
        if step < self._steps_saved:  # A fit that was long enough to be written is written to its end.
            self.save()

    def _expect(self, description: Mapping[str, Any]) -> int:
        """Begin the next step and give its number; refuse it if the record describes it otherwise."""
        step = self._position
        if step == len(self._steps):
            self._steps.append(dict(description))
        elif (recorded := self._steps[step]) != description:
            raise self._refusal(_differences(recorded, description))
        self._position += 1
        return step

    def run(
        self, name: str, states: dict[int, Any], execute: Callable[[dict[int, Any]], Outcomes]
    ) -> Outcomes:
        """Yield the recorded outcomes of the next step, and then ``execute`` the rest and record those."""
        step, waiting = self._expect({"task": name}), {}
        if (step, _FAILURE) in self._summaries:
            raise NumericalError(self._summaries.pop((step, _FAILURE)))
        for index, given in states.items():
            if (key := (step, index)) in self._summaries:
                yield index, (self._hold(key, self._states.pop(key, _LOST)), self._summaries.pop(key))
            else:
                waiting[index] = given.state if isinstance(given, _Held) else given
        if any(state is _LOST for state in waiting.values()):
            raise self._refusal(_ANOTHER_COURSE)
        try:
            for index, (state, summary) in execute(waiting) if waiting else ():
                held = self._hold((step, index), state)
                self._unsaved[step, index] = summary
                if monotonic() >= self._due:
                    self.save()
                yield index, (held, summary)
        except NumericalError as error:
            self._unsaved[step, _FAILURE] = str(error)
            raise

    def save(self) -> None:
        """Write the work that was finished since the last write."""
        if not self._unsaved:
            return
        began, held = monotonic(), dict(self._held)
        files = {name: keys for name, keys in self._files.items() if keys is None or keys & held.keys()}
        fresh = [key for key in self._unsaved if key in held]
        for start in range(0, len(fresh), _STATES_PER_FILE):
            states = {key: _local(held[key].state) for key in fresh[start : start + _STATES_PER_FILE]}
            files[self.folder.write({"states": states})] = set(states)
        record = {"steps": self._steps[self._steps_saved :], "summaries": self._unsaved}
        files[self.folder.write(record)] = None
        # Before the commit, which deletes files: if it is interrupted, no later write names one that is gone.
        self._files, self._steps_saved, self._unsaved = files, len(self._steps), {}
        self.folder.commit(list(files))
        self._due = monotonic() + max(INTERVAL, WORK_PER_WRITE * (monotonic() - began))

    def salvage(self) -> None:
        """`save` after Ctrl-C, unless that means asking workers, which the same signal may have stopped."""
        if not any(isinstance(held.state, Remote) for held in list(self._held.values())):
            self.save()

    def _hold(self, key: Key, state: Any) -> _Held:
        self._held[key] = held = _Held(state)
        return held

    def _refusal(self, difference: str) -> InputError:
        return InputError(
            f"The checkpoint in {self.folder.path} is from another run: {difference}. "
            "Resume with the same data and settings, or delete that folder to start again."
        )


def _local(state: Any) -> Any:
    return state.fetch() if isinstance(state, Remote) else state


def _differences(recorded: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    """What differs between two steps. Checksums, whose values mean nothing to a reader, are only named."""
    if "task" in recorded or "task" in given:
        return _ANOTHER_COURSE
    found = [
        f"the {name} differ"
        for name, checksum in given["checksums"].items()
        if recorded["checksums"].get(name) != checksum
    ] + [
        f"{name} was {recorded['settings'].get(name)} and is now {value}"
        for name, value in given["settings"].items()
        if recorded["settings"].get(name) != value
    ]
    return "; ".join(found)
