"""What makes a command resumable: a checkpoint inside ``--out``, and a prompt stop at Ctrl-C."""

import os
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import click

_INTERRUPTED = 130


def resumable(command: Callable) -> Callable:
    """Turn --resume and --scheduler into ``checkpoint`` and ``client``. Success deletes the checkpoint."""

    @wraps(command)
    def run(resume: bool | None, scheduler: str | None, **options: Any) -> None:
        from hs_ppl.inference.journal import Journal

        journal = Journal(options["out"] / "checkpoint", bool(resume))
        if resume and not journal.folder.exists():
            click.echo(f"There is no checkpoint in {options['out']}: starting from the beginning.", err=True)
        try:
            command(**options, checkpoint=journal, resume=journal.folder.exists(), client=scheduler)
        except KeyboardInterrupt:
            with suppress(KeyboardInterrupt):
                journal.salvage()
            advice = (
                f"The work so far is in {journal.folder.path}. To continue, repeat the command with --resume."
                if journal.folder.exists()
                else "No work had been saved yet, so there is nothing to --resume."
            )
            click.echo(f"\nStopped. {advice}", err=True)
            sys.stdout.flush()
            # An ordinary exit would wait for compiled code that is still running. Temporary files still go.
            weakref.finalize._exitfunc()  # type: ignore[attr-defined]
            os._exit(_INTERRUPTED)
        journal.folder.remove()

    return run
