"""A prior given its coefficient: draws of λ, and the density of β with λ integrated out."""

from functools import lru_cache

import numpy as np
from scipy import special

from hs_ppl.priors.base import Prior
from hs_ppl.priors.table import lookup, stack

_SCORES = np.linspace(-4.5, 4.5, 37)
_OFFSETS = np.linspace(-60, 50, 221)
_NODES = 400


def draw_local_scales(prior: Prior, log_l: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws from the density ∝ λ⁻¹ exp(−l / λ²) p(λ), which is λ's given β if l = β² / (2σ²τ²)."""
    if not prior.has_local_scale:
        return np.ones(log_l.shape)
    grid, table = _quantiles(prior)
    down, row = np.modf(np.interp(log_l, grid, np.arange(len(grid)) * (1 - 1e-12)))
    across, column = np.modf(
        np.interp(rng.standard_normal(log_l.shape), _SCORES, np.arange(len(_SCORES)) * (1 - 1e-12))
    )
    row, column = row.astype(int), column.astype(int)
    above, below = (
        (1 - across) * table[own, column] + across * table[own, column + 1] for own in (row, row + 1)
    )
    return np.exp((1 - down) * above + down * below)


def draw_from_prior(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draws of λ, from a fine discrete stand-in for its distribution."""
    log_lambda, log_weight = prior.discretise(4096, 30.0, 30.0)
    return np.exp(rng.choice(log_lambda, shape, p=special.softmax(log_weight)))


def log_marginal(prior: Prior, standard: np.ndarray) -> np.ndarray:
    """The log density of β / (στ), without any slab."""
    table, log_l = stack([prior]), np.log(np.maximum(standard**2 / 2, 1e-300))
    log_z, _, penalty = lookup(table, 0, log_l)
    return penalty - np.exp(np.maximum(log_l, table.lowest[0]) + log_z) + (log_z - np.log(2 * np.pi)) / 2


@lru_cache(maxsize=16)
def _quantiles(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """A grid of log l, and for each value log λ at the normal scores `_SCORES`."""
    grid = _OFFSETS + 2 * prior.along(np.array([prior.mode]))[0]
    with np.errstate(all="ignore"):
        x = np.linspace(*prior.tilted_limits(grid), _NODES, axis=-1)
        log_lambda, log_density = prior.along(x)
        mass = special.softmax(log_density - log_lambda - np.exp(grid[:, None] - 2 * log_lambda), axis=1)
    shares = np.cumsum(mass, axis=1) - mass / 2
    return grid, np.array(
        [np.interp(special.ndtr(_SCORES), *own) for own in zip(shares, log_lambda, strict=True)]
    )
