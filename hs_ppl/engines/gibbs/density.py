"""Each prior's density as a table, so that one compiled sampler serves every prior.

The sampler moves λ along the prior's coordinate x, which is log λ unless the support is bounded.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from hs_ppl.numerics import lanes
from hs_ppl.numerics.native import inline
from hs_ppl.priors import Horseshoe, Prior

_CELLS = 4096
_POINTS = (1 + np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
# Data cannot pull λ further than this down a light tail.
_DROP = 1e6
# λ² and its products stay finite and positive this far along the coordinate.
_FARTHEST = 150.0


class Density(NamedTuple):
    """The local priors; every field has a leading axis over groups.

    Attributes
    ----------
    start, step, cubics
        The log density of x on a uniform grid. The first and last pieces are lines that continue for ever.
    centre, spread
        The logistic distribution with the quartiles of x.
    low, span, bounded
        λ = low + span eˣ / (1 + bounded eˣ). Ridge has ``low`` 1 and ``span`` 0.
    slab_precision
        1 / slab_scale².
    """

    start: Any
    step: Any
    cubics: Any
    centre: Any
    spread: Any
    low: Any
    span: Any
    bounded: Any
    slab_precision: Any


@inline
def log_prob(own: Density, code: int, x: float) -> float:
    """The log density of x in one group."""
    position = (x - own.start[code]) / own.step[code] + 1
    cell = int(min(position, _CELLS + 1.0)) if position > 0 else 0
    t, terms = position - cell, own.cubics
    return ((terms[code, cell, 0] * t + terms[code, cell, 1]) * t + terms[code, cell, 2]) * t + terms[
        code, cell, 3
    ]


@register_jitable(_nrt=False, forceinline=True)
def local_scale(own: Density, code: Any, x: Any) -> Any:
    """λ at x; in Python, for arrays too."""
    growth = np.exp(np.minimum(np.maximum(x, -_FARTHEST), _FARTHEST))
    return own.low[code] + own.span[code] * growth / (1 + own.bounded[code] * growth)


@inline
def confined(x: float) -> float:
    """Lanes of x within the range that `local_scale` allows."""
    return lanes.smaller(lanes.larger(x, -_FARTHEST), _FARTHEST)


@register_jitable(_nrt=False, forceinline=True)
def is_logarithmic(own: Density, code: Any) -> Any:
    """Whether x is log λ, so that adding to it multiplies λ."""
    return (own.low[code] == 0) & (own.bounded[code] == 0)


def stack(priors: Sequence[Prior]) -> Density:
    """Tabulate one prior for each group."""
    return Density(*(np.array(field, float) for field in zip(*map(_tabulate, priors), strict=True)))


@lru_cache(maxsize=64)
def _tabulate(prior: Prior) -> Density:
    if not prior.has_local_scale:
        return _tabulate(Horseshoe())._replace(low=1.0, span=0.0, slab_precision=prior.slab_scale**-2)
    with np.errstate(all="ignore"):
        start, stop = _range(prior)
        step = (stop - start) / _CELLS
        values = prior.along((start + step * (np.arange(_CELLS)[:, None] + _POINTS)).ravel())[1]
    # A gap in the support becomes a floor that no chain reaches.
    values = np.maximum(values, values.max() - 2 * _DROP).reshape(_CELLS, -1)
    cubics = values @ np.linalg.inv(np.vander(_POINTS)).T
    whole = values.min(axis=1) > values.max() - 2 * _DROP
    cubics[~whole] = [0, 0, 0, values.max() - 2 * _DROP]
    edges = np.append(cubics[:, 3], cubics[-1].sum())
    rise, fall = (gap if gap > 0 else _DROP for gap in (edges[1] - edges[0], edges[-2] - edges[-1]))
    cubics = np.vstack([[0, 0, rise, edges[0] - rise], cubics, [0, 0, -fall, edges[-1]]])

    mass = np.cumsum(np.exp(values - values.max()).mean(axis=1))
    lower, upper = np.interp([0.25, 0.75], mass / mass[-1], start + step * np.arange(1, _CELLS + 1))
    low, high = prior.bounds
    return Density(
        start=start,
        step=step,
        cubics=cubics,
        centre=(lower + upper) / 2,
        spread=(upper - lower) / np.log(9),
        low=low,
        span=high - low if high < np.inf else 1.0,
        bounded=high < np.inf,
        slab_precision=prior.slab_scale**-2,
    )


def _range(prior: Prior) -> tuple[float, float]:
    """Where to tabulate: around the mode, until a light tail has fallen out of reach."""
    reach = np.array(prior.reach)[:, None] * [[-1], [1]]
    x = prior.mode + reach * np.geomspace(1e-8, 1, 2048)
    log_density = prior.along(x.ravel())[1].reshape(x.shape)
    inside = log_density > log_density.max() - _DROP
    return x[0, inside[0]].min(), x[1, inside[1]].max()
