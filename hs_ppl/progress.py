"""Progress bars for long work."""

import sys
from functools import cache

from tqdm.auto import tqdm


def progress_bar(label: str, total: int | None, show: bool | None, unit: str = "it") -> tqdm:
    """A bar on standard error that appears once the work has taken two seconds.

    ``show=None`` shows it on a terminal or in a notebook only.
    """
    disable = None if show is None else not show
    return tqdm(desc=label, total=total, unit=unit, disable=disable, delay=2, leave=False)


@cache
def notify(message: str) -> None:
    """Explain a wait, once, if standard error is a terminal."""
    if sys.stderr is not None and sys.stderr.isatty():
        tqdm.write(message, sys.stderr)
