"""What a command shows while it runs: what it read, and its own warnings, once each."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from hs_ppl.errors import ConvergenceWarning, DataWarning

_OURS = (DataWarning, ConvergenceWarning)


def say(message: object, err: bool = False) -> None:
    """Print a line. A reader that has gone away, as ``head`` does, does not stop the work."""
    try:
        click.echo(message, err=err)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())


def escape_unprintable() -> None:
    """Write letters that the terminal's encoding lacks as escapes, such as \\u03c4, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


class Terminal(logging.Handler):
    """Receives every warning and log record of a command.

    Attributes
    ----------
    read
        The lines that say what was read.
    warnings
        The category of each of the package's messages.
    from_libraries
        The same for other libraries' warnings and logs, which are not shown.
    """

    def __init__(self) -> None:
        super().__init__()
        self.warnings: dict[str, str] = {}
        self.from_libraries: dict[str, str] = {}
        self.read: list[str] = []
        self._waiting: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.name != "hs_ppl.read":
            self.from_libraries.setdefault(message, f"log of {record.name}")
        elif message not in self.read:
            self.read.append(message)
            say(message)
            self.release_warnings()

    def warn(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        """Take the place of `warnings.showwarning`. Warnings wait until the command has said what it read."""
        if not issubclass(category, _OURS):
            self.from_libraries.setdefault(str(message), category.__name__)
        elif str(message) not in self.warnings:
            self.warnings[str(message)] = category.__name__
            self._waiting.append(str(message))
        if self.read:
            self.release_warnings()

    def release_warnings(self) -> None:
        """Show the warnings that are waiting, above any progress bar."""
        from tqdm import tqdm

        while self._waiting:
            with tqdm.external_write_mode(sys.stderr):
                say(f"Warning: {self._waiting.pop(0)}", err=True)


@contextmanager
def terminal() -> Iterator[Terminal]:
    """Send warnings and logs to a `Terminal`, which is also the click context's ``meta["terminal"]``."""
    click.get_current_context().meta["terminal"] = shown = Terminal()
    root, read = logging.getLogger(), logging.getLogger("hs_ppl.read")
    level = read.level
    if "jax" not in sys.modules:
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA writes its notes straight to the terminal.
    with warnings.catch_warnings():
        for category in _OURS:
            warnings.simplefilter("always", category)
        warnings.showwarning = shown.warn
        root.addHandler(shown)
        read.setLevel(logging.INFO)
        try:
            yield shown
        finally:
            root.removeHandler(shown)
            read.setLevel(level)
            shown.release_warnings()
