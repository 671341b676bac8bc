"""What a checkpoint notes of a fit, to tell it from any other."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior, describe
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.problem.data import Data
from hs_ppl.problem.shared import SharedProblem

_PARTS = ("names", "groups", "predictors' values", "responses' values", "covariates' values")
_RESOLVED = ("prior", "tau", "expected_signals", "hyperparameters")
"""These settings take many forms, and are compared through the priors and scales that they give."""


def fingerprint(
    problem: Problem,
    settings: Settings,
    priors: Sequence[Prior],
    scales: Scales | None,
    mapper: Callable[..., Iterable],
) -> dict[str, Any]:
    """Checksums of the data, and the settings as text. ``mapper`` makes the pass over a lazy source."""
    plain = {
        field.name: getattr(settings, field.name) for field in fields(settings) if field.name not in _RESOLVED
    }
    plain |= {"intercept": problem.intercept, "standardize": problem.standardize}
    plain["prior"] = ", ".join(prior.name for prior in priors)
    densities = [prior.log_density(np.arange(-9.0, 9)) for prior in priors if prior.has_local_scale]
    given = () if scales is None else (scales.tau, scales.shape, scales.half_cauchy)
    checksums = _of_data(problem, mapper) | {
        "priors": _checksum(repr([describe(prior) for prior in priors]), np.array(densities, np.float32)),
        "given scales (tau, expected_signals or hyperparameters)": _checksum(*map(np.asarray, given)),
    }
    return {"checksums": checksums, "settings": {name: str(value) for name, value in plain.items()}}


def _of_data(problem: Problem, mapper: Callable[..., Iterable]) -> dict[str, int]:
    if isinstance(problem, SharedProblem):
        return {
            "names": _checksum(problem.names, np.array(problem.positions)),
            "groups": _checksum(problem.groups, problem.classes),
            "nodes' values": _checksum(problem.matrix),
            "covariates' values": _checksum(problem.covariates),
        }
    mapper = map if isinstance(problem.source, list) else mapper
    each = np.array(list(mapper(partial(_of_regression, problem.source), problem.positions)), np.uint32)
    return {part: _checksum(column) for part, column in zip(_PARTS, each.T, strict=True)}


def _of_regression(source: Sequence[Data], position: int) -> list[int]:
    data = source[position]
    parts = ((data.name, *data.predictors), data.groups, data.X, data.y, data.covariates)
    return [_checksum(part) for part in parts]


def _checksum(*values: Any) -> int:
    total = 0
    for value in values:
        if isinstance(value, np.ndarray):
            total = crc32(np.ascontiguousarray(value).ravel().data, crc32(str(value.shape).encode(), total))
        else:
            total = crc32(ascii(value).encode(), total)
    return total
