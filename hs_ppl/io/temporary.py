"""Temporary folders that do not outlive the process, even if a scheduler ends it."""

import os
import shutil
import signal
import tempfile
import threading
import weakref
from pathlib import Path

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""By default these end Python without running any clean-up."""

_owners: dict[Path, int] = {}
"""Each folder's process. A forked child must leave its parent's folders alone."""


def temporary_folder(owner: object, prefix: str) -> Path:
    """A new folder, removed when ``owner`` is collected, at exit, or at one of `ENDING_SIGNALS`.

    A signal that the program handles or ignores is left to it.
    """
    if threading.current_thread() is threading.main_thread():
        for number in ENDING_SIGNALS:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, _remove_all_and_end)
    folder = Path(tempfile.mkdtemp(prefix=prefix)).absolute()
    _owners[folder] = os.getpid()
    weakref.finalize(owner, _remove, folder)
    return folder


def _remove(folder: Path) -> None:
    if _owners.get(folder) == os.getpid():
        shutil.rmtree(folder, ignore_errors=True)
    _owners.pop(folder, None)


def remove_all() -> None:
    """Remove this process's folders, before an exit that runs no clean-up."""
    for folder in list(_owners):
        _remove(folder)


def _remove_all_and_end(number: int, _frame: object) -> None:
    remove_all()
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
