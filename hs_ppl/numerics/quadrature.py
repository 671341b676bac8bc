"""Many one-dimensional integrals at once, each on a grid fitted to its own integrand.

The integrands are given as logarithms on the real line and fall off on both sides. For smooth ones
the trapezoid rule converges geometrically once the grid spans the mass, however narrow that is.
"""

from collections.abc import Callable

import numpy as np

NEGLIGIBLE = 36.0
"""How far below its peak a log integrand stops mattering in double precision."""

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps row numbers (rows,) and points (rows, nodes) to log values (integrands, rows, nodes)."""

_SEARCH_NODES = 49
_MOST_ZOOMS = 12
_FIRST_INTERVALS = 64
_MOST_INTERVALS = 8192
_TOLERANCE = 1e-8


def bracket(
    integrand: Integrand, lower: np.ndarray, upper: np.ndarray, drop: float = NEGLIGIBLE
) -> tuple[np.ndarray, np.ndarray]:
    """Shrink each row's interval to where one of its log integrands is within ``drop`` of its peak."""
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    rows = np.arange(lower.size)
    for _ in range(_MOST_ZOOMS):
        step = (upper[rows] - lower[rows]) / (_SEARCH_NODES - 1)
        values = integrand(rows, lower[rows, None] + step[:, None] * np.arange(_SEARCH_NODES))
        matters = (values >= values.max(axis=-1, keepdims=True) - drop).any(axis=0)
        cut_below = np.maximum(matters.argmax(axis=-1) - 1, 0)
        cut_above = np.maximum(matters[:, ::-1].argmax(axis=-1) - 1, 0)
        lower[rows] += cut_below * step
        upper[rows] -= cut_above * step
        rows = rows[cut_below + cut_above > 0.85 * _SEARCH_NODES]
        if not rows.size:
            break
    return lower, upper


def integrate(integrand: Integrand, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate every row, halving its step until the answer settles.

    Parameters
    ----------
    integrand
        The log integrands. Those of one row share a grid.
    lower, upper
        For each row, limits that hold all of its mass. They may be far too wide.

    Returns
    -------
    log_integrals
        Shape (integrands, rows).
    error
        For each row, the relative change at the last halving.
    """
    lower, upper = bracket(integrand, lower, upper)
    width = upper - lower

    def log_sum(rows: np.ndarray, offset: float, intervals: int) -> np.ndarray:
        step = width[rows] / intervals
        values = integrand(rows, lower[rows, None] + step[:, None] * (np.arange(intervals) + offset))
        peak = values.max(axis=-1)
        return peak + np.log(np.exp(values - peak[..., None]).sum(axis=-1) * step)

    rows, intervals = np.arange(lower.size), _FIRST_INTERVALS
    error = np.full(lower.size, np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        total = log_sum(rows, 0.0, intervals)
        while rows.size and intervals < _MOST_INTERVALS:
            refined = np.logaddexp(total[:, rows], log_sum(rows, 0.5, intervals)) - np.log(2)
            error[rows] = np.abs(refined - total[:, rows]).max(axis=0)
            total[:, rows] = refined
            rows, intervals = rows[error[rows] > _TOLERANCE], 2 * intervals
    return total, error
