"""What every command does around its work: the output folder, warnings, and the record in run.json."""

import os
import platform
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import click

from hs_ppl import __version__
from hs_ppl.cli.terminal import say, terminal
from hs_ppl.errors import DataWarning, InputError

if TYPE_CHECKING:
    from hs_ppl.result import Result

_ALWAYS = ("report.html", "fit.nc", "run.json")
_CACHE_BYTES = 2**28
_LIBRARIES = ("jax", "numpyro", "numba", "arviz-stats", "numpy", "scipy", "pandas")


class Run:
    """One run of a command, as a context that holds its reading, computing and writing.

    Entering checks that ``out`` can be written and that none of ``outputs`` (the command's own files)
    would replace an input.
    """

    def __init__(self, out: Path, *outputs: str) -> None:
        self.out, self._outputs = out, (*outputs, *_ALWAYS)
        self._context = click.get_current_context()
        self._started, self._clock = datetime.now(UTC), time.perf_counter()
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        self._check_folder()
        # The group has set one up, unless a program calls the command by itself.
        self._terminal = self._context.meta.get("terminal") or self._exits.enter_context(terminal())
        cache_compilations()
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.close()

    def _check_folder(self) -> None:
        given = (value if isinstance(value, tuple) else [value] for value in self._context.params.values())
        inputs = {value.resolve() for values in given for value in values if isinstance(value, Path)}
        for name in self._outputs:
            if (self.out / name).resolve() in inputs:
                raise InputError(
                    f"The output {self.out / name} would replace an input. Choose another --out."
                )
        if not self.out.exists():
            self._exits.callback(_remove_if_empty, self.out)
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.out).close()
        except OSError as error:
            raise InputError(
                f"Cannot write into {self.out}: {error.strerror}. Choose another --out."
            ) from error

    def finish(self, result: Any, fit: "Result", **record: Any) -> None:
        """Write fit.nc, report.html and run.json, and say what was written.

        ``result`` has the methods ``save`` and ``report``; ``fit`` is the fit behind it. ``record``
        holds further entries for run.json.
        """
        from hs_ppl.io.output import write_json

        computed = time.perf_counter()
        noted = [text for text, kind in self._terminal.warnings.items() if kind == DataWarning.__name__]
        fit.notes = tuple(dict.fromkeys([*noted, *fit.notes])) if not hasattr(result, "notes") else fit.notes
        result.save(self.out / "fit.nc")
        result.report(self.out / "report.html")
        record, now = _describe(fit) | record, time.perf_counter()
        head = {
            "command": self._context.info_name,
            "arguments": _arguments(self._context.params),
            "started": self._started.isoformat(timespec="seconds"),
            "versions": {"hs-ppl": __version__, "python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
            "timing": {
                "total_seconds": now - self._clock,
                "fit_seconds": fit.seconds,
                "writing_seconds": now - computed,
            },
            "read": self._terminal.read,
            "warnings": _listed(self._terminal.warnings),
            "library_warnings": _listed(self._terminal.from_libraries),
        }
        write_json(head | record, self.out / "run.json")
        if record.get("converged") is False:
            say("Not converged: do not rely on these results before reading the report.", err=True)
        written = [name for name in self._outputs if (self.out / name).exists()]
        say(f"Wrote {', '.join(written)} into {self.out}")


def _listed(messages: dict[str, str]) -> list[dict[str, str]]:
    return [{"category": kind, "message": text} for text, kind in messages.items()]


def _arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in parameters.items() if value is not None}
    if len(given.get("genotypes", ())) == 1:
        given["genotypes"] = given["genotypes"][0]
    return given


def _describe(fit: "Result") -> dict[str, Any]:
    names = (regression.name for regression in fit.problem.regressions)
    return {
        "settings": {field.name: getattr(fit.settings, field.name) for field in fields(fit.settings)}
        | {"intercept": fit.problem.intercept, "standardize": fit.problem.standardize},
        "seed": fit.settings.seed,
        "hyperparameters": fit.hyperparameters,
        "classes": {name: {"control": own[0], "case": own[1]} for name, own in fit.classes.items()},
        "codata": fit.codata and vars(fit.codata),
        "converged": bool(fit.converged),
        "regressions": len(fit.problem),
        "unconverged": {
            name: posterior.reason
            for name, posterior in zip(names, fit.posteriors, strict=True)
            if not posterior.converged
        },
        "skipped": fit.problem.skipped,
    }


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def cache_compilations() -> None:
    """Keep NUTS's compiled programs between runs, in the user's cache folder, unless JAX was told otherwise.

    It is set through the environment, so that JAX need not be imported and worker processes follow.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(home, "hs-ppl", "jax")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        trim(folder, _CACHE_BYTES)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def trim(folder: Path, most: int) -> None:
    """Delete the oldest files beyond so many bytes. JAX's own limit needs a further package, and a lock."""
    with suppress(OSError):
        for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
            most -= path.stat().st_size
            if most < 0:
                path.unlink()
