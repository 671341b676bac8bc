"""Options that several commands share. Each flag has the name of the keyword that it sets.

A flag that is not given is not passed on, so that every default lives in the Python function alone.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from hs_ppl.cli.resuming import resumable

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
"""The type of an argument that names an input file."""


class ByGroup(click.ParamType):
    """One value for all groups, or ``GROUP=VALUE,GROUP=VALUE``."""

    def __init__(self, each: click.ParamType, name: str) -> None:
        self.each, self.name = each, name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str) or "=" not in value:
            return self.each.convert(value, param, ctx)
        pairs = [part.rpartition("=") for part in value.split(",")]
        groups = [group.strip() for group, _, _ in pairs]
        if not all(groups) or len(set(groups)) < len(groups):
            self.fail(f"'{value}' must be one value, or GROUP=VALUE once for each group.", param, ctx)
        values = [self.each.convert(entry.strip(), param, ctx) for _, _, entry in pairs]
        return dict(zip(groups, values, strict=True))


def names(text: str) -> list[str]:
    """The type of an option that lists names, with commas between."""
    return [name.strip() for name in text.split(",")]


def _switch(text: str) -> dict[str, Any]:
    return {"default": None, "is_flag": True, "help": text}


_FLAGS: dict[str, dict[str, Any]] = {
    "--prior": {
        "type": ByGroup(click.STRING, "name"),
        "help": "horseshoe (default), regularized-horseshoe, horseshoe-plus, half-t, laplace, student-t, "
        "normal-gamma, triple-gamma, r2d2, dirichlet-laplace, double-pareto, spike-and-slab, ridge, "
        "finnish-horseshoe (NUTS only), or adaptive, which learns its shape (default for two classes with "
        "more predictors than samples); or GROUP=NAME,...",
    },
    "--likelihood": {
        "metavar": "NAME",
        "help": "normal (default); student-t, for noise with heavy tails; or bernoulli, for two classes.",
    },
    "--scale": {
        "metavar": "NAME",
        "help": "The group scales' prior: gamma (pInc), pooled (pInc2), or half-cauchy (samplers only).",
    },
    "--tau": {
        "type": ByGroup(click.FLOAT, "number"),
        "help": "Fix the group scale: a number or GROUP=NUMBER,...",
    },
    "--expected-signals": {
        "type": ByGroup(click.FLOAT, "number"),
        "help": "Set the group scale from the number of real effects expected: a number or GROUP=NUMBER,...",
    },
    "--method": {"metavar": "NAME", "help": "The engine: vb, ep, auto, gibbs or nuts."},
    "--intercept/--no-intercept": _switch("Fit an unshrunk intercept (default)."),
    "--standardize/--no-standardize": _switch(
        "Scale the data for fitting (default); results keep your units."
    ),
    "--missing": {
        "metavar": "NAME",
        "help": "Missing values: error (default), drop (the sample) or impute (the column's mean).",
    },
    "--seed": {"type": int, "help": "The seed of everything random (default 0)."},
    "--schedule": {
        "metavar": "NAME",
        "help": "How the group scales are learnt: default (from the evidence), bound (from VB's), or paper.",
    },
    "--tolerance": {"type": float, "help": "When VB and EP stop."},
    "--max-sweeps": {"type": int, "help": "The most sweeps of VB and EP."},
    "--chains": {"type": int, "help": "A sampler's number of chains."},
    "--warmup": {"type": int, "help": "A sampler's warm-up iterations in each chain."},
    "--draws": {"type": int, "help": "A sampler's iterations in each chain after warm-up."},
    "--keep-draws": {"type": int, "help": "Keep only so many draws of each chain; means and sds use all."},
    "--progress/--no-progress": _switch("Show progress bars (default: on a terminal)."),
    "--workers": {"type": int, "help": "Run on so many Dask processes on this machine."},
    "--scheduler": {"metavar": "ADDRESS", "help": "Run on the workers of this Dask scheduler."},
    "--resume": _switch("Continue from the checkpoint that a stopped run left in --out."),
    "--memory-limit": {
        "metavar": "SIZE",
        "help": "Refuse a job that needs more than this, such as 8GB (default: what is available).",
    },
}


def fit_options(*without: str) -> Callable[[Callable], Callable]:
    """Add the flags for the keywords of `hs_ppl.fit`, but for those named. The command needs `out_option`."""

    def decorate(command: Callable) -> Callable:
        command = resumable(command)
        for flag, attributes in reversed(_FLAGS.items()):
            if flag.split("/")[0][2:].replace("-", "_") not in without:
                command = click.option(flag, **attributes)(command)
        return command

    return decorate


def _codes(text: str) -> list[float]:
    return [] if text.strip().lower() == "none" else [float(code) for code in names(text)]


_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "--encoding": {"metavar": "NAME", "help": "That of the text files that are not Unicode, such as cp1251."},
    "--missing-codes": {
        "type": _codes,
        "metavar": "NUMBER,...",
        "help": "The numbers that stand for a missing value, such as -9; or none.",
    },
    "--id-column": {
        "type": names,
        "metavar": "COLUMN,...",
        "help": "The heading of the ids, in each table that has it.",
    },
    "--merge-rows": {"metavar": "NAME", "help": "Merge the rows of a table that have one id: sum or mean."},
}
FILE_KEYWORDS = tuple(flag[2:].replace("-", "_") for flag in _FILE_FLAGS)


def file_options(command: Callable) -> Callable:
    """Add the flags that settle how files are read."""
    for flag, attributes in reversed(_FILE_FLAGS.items()):
        command = click.option(flag, **attributes)(command)
    return command


out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="hs-ppl-out",
    show_default=True,
    help="The folder to write into.",
)


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user gave, as keywords."""
    return {name: value for name, value in options.items() if value is not None}
