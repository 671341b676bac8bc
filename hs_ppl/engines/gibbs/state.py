"""What the sampler's moves share: the posterior they aim at, and a chain's state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.engines.gibbs import density
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.native import inline, inner
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales


class Hierarchy(NamedTuple):
    """The whole prior as arrays: the local priors, `Scales`, and c and d of σ⁻² ~ Gamma(c, d).

    ``shape`` is 1 where it is not used.
    """

    local: density.Density
    tau: np.ndarray
    shape: np.ndarray
    random: np.ndarray
    half_cauchy: bool
    noise_shape: float = NOISE_SHAPE
    noise_rate: float = NOISE_RATE

    @classmethod
    def of(cls, priors: Sequence[Prior], scales: Scales) -> "Hierarchy":
        """The hierarchy with one local prior for each group."""
        return cls(
            local=density.stack(priors),
            tau=np.array(scales.tau, float),
            shape=np.where(np.isinf(scales.shape) | scales.half_cauchy, 1.0, scales.shape),
            random=np.array(scales.random),
            half_cauchy=bool(scales.half_cauchy),
        )


class State(NamedTuple):
    """One draw, which the moves change in place.

    Attributes
    ----------
    beta, sigma
        The coefficients, and the noise sd as an array of one.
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
    group, energy
        Each column's group code, −1 for padding, and its squared length.
    sizes
        The number of predictors in each group.
    """

    design: Design
    prior: Hierarchy
    group: np.ndarray
    energy: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, design: Design, codes: np.ndarray, prior: Hierarchy) -> "Target":
        """The posterior given the group codes of the first columns, or of more."""
        group = np.full(len(design.matrix), -1, np.int32)
        group[: len(codes)] = codes[: len(group)]
        sizes = np.bincount(group[group >= 0], minlength=len(prior.tau))
        return cls(design, prior, group, np.where(group >= 0, design.energy(), 0), sizes)


@inner
def prior_variances(target: Target, coordinate: np.ndarray, log_tau: np.ndarray, out: np.ndarray) -> float:
    """Write the prior variances D of β / σ, and give what the slabs add to the log density of λ and τ.

    A slab divides D_t by 1 + τ²λ²/k². Once β is integrated out, it leaves that factor to the power −½.
    """
    local, term, last, tau = target.prior.local, 0.0, -1, 0.0
    for t, code in enumerate(target.group):
        out[t] = 0
        if code >= 0:
            if code != last:
                last, tau = code, target.prior.tau[code] * np.exp(log_tau[code])
            out[t] = (tau * density.local_scale(local, code, coordinate[t])) ** 2
            if local.slab_precision[code] > 0:
                narrowing = 1 + out[t] * local.slab_precision[code]
                out[t], term = out[t] / narrowing, term - np.log(narrowing) / 2
    return term


@inline
def stride(uniform: float) -> float:
    """A symmetric random-walk step of typical size 1, with tails heavy enough to need no tuning."""
    centred = 2 * uniform - 1
    return 1.5 * centred / np.sqrt(1 + 1e-15 - centred**2)


@inline
def accepts(log_ratio: float, uniform: float) -> bool:
    """The Metropolis test."""
    return log_ratio >= 0 or uniform < np.exp(log_ratio)
