"""What the sampler's moves share: the posterior they aim at, and a chain's state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hs_ppl.engines.gibbs import density
from hs_ppl.numerics.gaussian import Design, Gram, Wide
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales


class Hierarchy(NamedTuple):
    """The whole prior as arrays: `Scales`, the local priors, and c and d of σ⁻² ~ Gamma(c, d).

    ``shape`` is 1 where it is not used.
    """

    local: density.Density
    tau: Any
    shape: Any
    random: Any
    half_cauchy: Any
    noise_shape: Any
    noise_rate: Any

    @classmethod
    def of(cls, priors: Sequence[Prior], scales: Scales) -> "Hierarchy":
        """The hierarchy with one local prior for each group."""
        return cls(
            local=density.stack(priors),
            tau=np.asarray(scales.tau, float),
            shape=np.where(np.isinf(scales.shape) | scales.half_cauchy, 1.0, scales.shape),
            random=np.asarray(scales.random),
            half_cauchy=np.asarray(scales.half_cauchy),
            noise_shape=np.asarray(NOISE_SHAPE),
            noise_rate=np.asarray(NOISE_RATE),
        )


class State(NamedTuple):
    """One draw.

    Attributes
    ----------
    beta, sigma
        The coefficients and the noise sd.
    coordinate
        Each λ along its prior's coordinate; see `Density`.
    log_tau
        Each group's log τ, less the log of its typical value.
    attention
        How large each coefficient has tended to be, from 0 to 1. It steers the sweep; warm-up sets it.
    """

    beta: Any
    sigma: Any
    coordinate: Any
    log_tau: Any
    attention: Any


class Target(NamedTuple):
    """One regression's posterior.

    Attributes
    ----------
    group, present
        Each column's group, and whether it is a predictor rather than padding.
    energy
        Each column's squared length.
    """

    design: Design
    prior: Hierarchy
    group: Array
    present: Array
    energy: Array

    @classmethod
    def of(cls, design: Design, codes: Array, prior: Hierarchy) -> "Target":
        """The posterior given each column's group code, −1 for padding."""
        if isinstance(design, Gram):
            energy = jnp.diagonal(design.store[design.first])
        else:
            tiles = design.first + jnp.arange(len(codes) // design.store.shape[2])
            energy = lax.map(lambda tile: (design.store[tile] ** 2).sum(axis=0), tiles).ravel()
        present = codes >= 0
        return cls(design, prior, jnp.maximum(codes, 0), present, jnp.where(present, energy, 0))

    def tau(self, log_tau: Array) -> Array:
        """Each group's τ."""
        return self.prior.tau * jnp.exp(log_tau)

    def scale(self, coordinate: Array, log_tau: Array) -> Array:
        """τλ of each column (the last axis)."""
        return self.tau(log_tau)[self.group] * self.prior.local.local_scale(self.group, coordinate)

    def variance(self, coordinate: Array, log_tau: Array) -> tuple[Array, Array]:
        """The prior variances D of β / σ, and the factor by which a slab has divided them.

        Once β is integrated out, the slab leaves that factor to the power −½ in the density.
        """
        square = jnp.where(self.present, self.scale(coordinate, log_tau) ** 2, 0)
        narrowing = 1 + square * self.prior.local.slab_precision[self.group]
        return square / narrowing, narrowing

    def by_group(self, values: Array) -> Array:
        """Sum one value for each predictor within groups."""
        member = self.present & (self.group == jnp.arange(len(self.prior.tau))[:, None])
        return jnp.where(member, values, 0).sum(axis=1)


def columns(design: Wide, index: Array) -> Array:
    """Columns of X, as rows."""
    tile, within = jnp.divmod(index, design.store.shape[2])
    return design.store[design.first + tile, :, within]
