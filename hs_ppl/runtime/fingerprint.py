"""What a checkpoint notes of a fit, to tell it from any other."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from hs_ppl.priors import Prior, describe
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.problem.data import checksum
from hs_ppl.settings import Settings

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
    checksums = problem.checksums(mapper) | {
        "priors": checksum(repr([describe(prior) for prior in priors]), np.array(densities, np.float32)),
        "given scales (tau, expected_signals or hyperparameters)": checksum(*map(np.asarray, given)),
    }
    return {"checksums": checksums, "settings": {name: str(value) for name, value in plain.items()}}
