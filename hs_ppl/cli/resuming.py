"""What makes a command resumable: a checkpoint inside ``--out``, and a prompt stop at Ctrl-C or SIGTERM."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

from hs_ppl.cli.terminal import say
from hs_ppl.io.temporary import ENDING_SIGNALS, remove_all
from hs_ppl.runtime.caps import require_iterations


class _Ended(KeyboardInterrupt):
    """A signal, such as a scheduler's SIGTERM, that is treated as Ctrl-C. Its argument is the signal."""


def _end(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second one, as to the whole process group, must not cut in.
    raise _Ended(number)


@contextmanager
def _ending_like_interrupts() -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in ENDING_SIGNALS if main and signal.getsignal(number) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _end)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _end:
                signal.signal(number, signal.SIG_DFL)


def resumable(command: Callable) -> Callable:
    """Turn --resume and --scheduler into ``checkpoint`` and ``client``. Success deletes the checkpoint."""

    @wraps(command)
    def run(resume: bool | None, scheduler: str | None, **options: Any) -> None:
        require_iterations(options["chains"], options["warmup"], options["draws"])
        from hs_ppl.runtime.journal import Journal

        journal = Journal(options["out"] / "checkpoint", bool(resume))
        if resume and not journal.folder.exists():
            say(f"There is no checkpoint in {options['out']}: starting from the beginning.", err=True)
        try:
            with _ending_like_interrupts():
                command(**options, checkpoint=journal, resume=journal.folder.exists(), client=scheduler)
        except KeyboardInterrupt as stop:
            with suppress(KeyboardInterrupt):
                journal.salvage()
            advice = (
                f"The work so far is in {journal.folder.path}. To continue, repeat the command with --resume."
                if journal.folder.exists()
                else "No work had been saved yet, so there is nothing to --resume."
            )
            say(f"\nStopped. {advice}", err=True)
            sys.stdout.flush()
            # An ordinary exit would wait for compiled code that is still running. Temporary files still go.
            remove_all()
            os._exit(128 + (stop.args[0] if isinstance(stop, _Ended) else signal.SIGINT))
        journal.folder.remove()

    return run
