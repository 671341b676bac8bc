"""Each prior's variational factor as a table, so that one compiled VB serves every prior."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.errors import InputError
from hs_ppl.numerics.native import inline
from hs_ppl.priors.base import Prior

_CELLS = 256
_ORDER = 8
_POINTS = np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_TO_POWERS = np.linalg.inv(np.vander(_POINTS))

# log l relative to the prior's typical λ². The top is a signal of 1e10 prior standard deviations.
_PROBES = np.arange(-32.0, 47.0)
# In a regression l z stays below about n / 2. Light tails reach this limit before the last probe.
_LARGEST_QUADRATIC = 1e6
_TOLERANCE = 1e-5


class Table(NamedTuple):
    """Piecewise polynomials in log l for `Prior.tilted`, one set for each group.

    Attributes
    ----------
    lowest, highest
        The usable range of log l, shape (groups,).
    coefficients
        Shape (groups, cells, 2, order): log precision and penalty, highest power first.
    """

    lowest: Any
    highest: Any
    coefficients: Any


def stack(priors: Sequence[Prior]) -> Table:
    """Tabulate one prior for each group. Each distinct prior is computed once."""
    return Table(*(np.stack(field) for field in zip(*map(tabulate, priors), strict=True)))


def lookup(table: Table, group: Any, log_l: Any) -> tuple[Any, Any, Any]:
    """Evaluate the table, in JAX if ``log_l`` is a JAX array and otherwise in NumPy.

    Values of ``log_l`` outside the usable range are moved to its nearest end.

    Returns
    -------
    log_local_precision, slope, penalty
        As `Prior.tilted`, with slope = d log_local_precision / d log l.
    """
    xp = log_l.__array_namespace__()
    lowest, highest, coefficients = (xp.asarray(field) for field in table)
    density = (_CELLS / (highest - lowest))[group]
    position = xp.clip((log_l - lowest[group]) * density, 0, _CELLS)
    cell = xp.minimum(position.astype("int32"), _CELLS - 1)
    t = 2 * (position - cell) - 1
    terms = coefficients[group, cell]
    log_local_precision, slope, penalty = terms[..., 0, 0], 0.0, terms[..., 1, 0]
    for power in range(1, _ORDER):
        slope = slope * t + log_local_precision
        log_local_precision = log_local_precision * t + terms[..., 0, power]
        penalty = penalty * t + terms[..., 1, power]
    return log_local_precision, 2 * density * slope, penalty


@inline
def evaluate_table(table: Table, code: int, log_l: float) -> tuple[float, float, float]:
    """`lookup` in native code, for one log l within the usable range."""
    density = _CELLS / (table.highest[code] - table.lowest[code])
    position = (log_l - table.lowest[code]) * density
    cell = min(int(position), _CELLS - 1) if position > 0 else 0
    t, terms = 2 * (position - cell) - 1, table.coefficients
    log_local_precision, slope, penalty = terms[code, cell, 0, 0], 0.0, terms[code, cell, 1, 0]
    for power in range(1, _ORDER):
        slope = slope * t + log_local_precision
        log_local_precision = log_local_precision * t + terms[code, cell, 0, power]
        penalty = penalty * t + terms[code, cell, 1, power]
    return log_local_precision, 2 * density * slope, penalty


@lru_cache(maxsize=64)
def tabulate(prior: Prior) -> Table:
    """Tabulate one prior, with no group axis, or refuse it if that cannot be done accurately."""
    probes = _PROBES + 2 * prior.along(np.array([prior.mode]))[0]
    with np.errstate(all="ignore"):
        usable = probes + prior.tilted(probes)[0] < np.log(_LARGEST_QUADRATIC)
        lowest, highest = probes[0], probes[max(np.cumprod(usable).sum() - 1, 1)]
        edges = np.linspace(lowest, highest, _CELLS + 1)
        log_l = edges[:-1, None] + (edges[1] - edges[0]) * (_POINTS + 1) / 2
        values = np.stack(prior.tilted(log_l), axis=1)
        coefficients = values @ _TO_POWERS.T
        # Neighbouring cells come from separate integrals, so they meet only if both are right.
        ends = coefficients @ np.vander([-1.0, 1.0], _ORDER).T
        size = 1 + np.exp(log_l[1:, 0] + values[1:, 0, 0])
        gap = np.abs(ends[1:, :, 0] - ends[:-1, :, 1])
        error = np.nan_to_num(np.maximum(gap[:, 0], gap[:, 1] / size), nan=np.inf)
    if error.max() > _TOLERANCE:
        raise InputError(
            f"The prior {prior!r} cannot be integrated accurately: for coefficients near "
            f"{np.sqrt(2 * np.exp(edges[1 + error.argmax()])):.2g} στ the error is {error.max():.1g}, and "
            f"{_TOLERANCE:g} is allowed. Its density may have a jump, or narrow peaks far apart. "
            "Use a smoother density for λ."
        )
    return Table(lowest, highest, coefficients)
