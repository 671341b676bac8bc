"""The sample sites of the grouped shrinkage prior. The model, the plugin, the guide and NUTS share them.

Predictors and groups are event dimensions, so any plate around these sites adds a leading axis.
"""

from collections.abc import Sequence
from math import exp, inf
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from hs_ppl.likelihoods import NORMAL, Likelihood
from hs_ppl.priors import Prior
from hs_ppl.priors.distributions import GammaPower, Softened
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales


class Layout(NamedTuple):
    """What decides which sites a regression has. It is hashable, and holds nothing that may be traced.

    Attributes
    ----------
    priors
        The distinct local priors in use.
    members
        For each of them, the positions of its predictors.
    random
        The groups whose τ is sampled.
    half_cauchy
        Whether from a half-Cauchy prior rather than a gamma one.
    likelihood
        That of the response.
    """

    priors: tuple[Prior, ...]
    members: tuple[tuple[int, ...], ...]
    random: tuple[int, ...]
    half_cauchy: bool
    likelihood: Likelihood

    @classmethod
    def of(
        cls, codes: np.ndarray, priors: Sequence[Prior], scales: Scales, likelihood: Likelihood = NORMAL
    ) -> "Layout":
        """The layout for predictors in the groups ``codes``, given each group's prior."""
        distinct = list(dict.fromkeys(priors))
        which = np.array([distinct.index(prior) for prior in priors])[codes]
        used = np.unique(which)
        return cls(
            tuple(distinct[k] for k in used),
            tuple(tuple(np.flatnonzero(which == k).tolist()) for k in used),
            tuple(np.flatnonzero(scales.random).tolist()),
            bool(scales.half_cauchy),
            likelihood,
        )

    def local_sites(self, centered: bool, prefix: str = "") -> list[tuple[str, Prior, np.ndarray]]:
        """The name, prior and predictors of each sample site behind λ. Ridge has none."""
        sites = []
        for k, (prior, members) in enumerate(zip(self.priors, self.members, strict=True)):
            if prior.has_local_scale:
                number = f"_{k}" if len(self.priors) > 1 else ""
                base = "_base" if not centered and prior.wall else ""
                sites.append((f"{prefix}lambda{number}{base}", prior, np.array(members)))
        return sites

    def tau_site(self, groups: int, centered: bool, prefix: str = "") -> str:
        """The name of the sample site behind τ."""
        if not centered:
            return f"{prefix}tau_base"
        return f"{prefix}tau" if len(self.random) == groups else f"{prefix}tau_random"


def regression(
    X: Any, y: Any, codes: Any, layout: Layout, scales: Scales, centered: bool, standard_error: Any
) -> None:
    """All the sites of one regression."""
    sigma = numpyro.sample("sigma", GammaPower(NOISE_SHAPE, NOISE_RATE, -0.5))
    beta = coefficients("beta", "", codes, layout, scales, sigma, centered, standard_error)
    numpyro.sample(
        "y", layout.likelihood.distribution(beta @ X.T, jnp.expand_dims(sigma, -1)).to_event(1), obs=y
    )


def coefficients(
    name: str,
    prefix: str,
    codes: Any,
    layout: Layout,
    scales: Scales,
    sigma: Any,
    centered: bool,
    standard_error: Any,
) -> jax.Array:
    """Sample τ, λ and the coefficients ``name``. The other sites' names start with ``prefix``."""
    spread = _group_scales(prefix, layout, scales, centered)[..., codes] * _local_scales(
        prefix, layout, len(codes), centered
    )
    slab_scale = np.full(len(codes), inf)
    for prior, members in zip(layout.priors, layout.members, strict=True):
        slab_scale[list(members)] = prior.slab_scale
    if np.isfinite(slab_scale).any():
        # A normal density times the slab's factor is a narrower normal density, divided by `narrowing`.
        narrowing = jnp.hypot(1.0, spread / slab_scale)
        numpyro.factor(f"{prefix}slab", -jnp.log(narrowing).sum(axis=-1))
        spread = spread / narrowing
    sd = jnp.expand_dims(sigma, -1) * spread
    if centered:
        return numpyro.sample(name, dist.Normal(0.0, sd).to_event(1))
    # The base is β over its prior sd while that is below the standard error, and β over the standard
    # error beyond. Its posterior width is then near one whatever λ is: neither a funnel nor a ridge.
    width = jnp.ones_like(sd) if standard_error is None else jnp.hypot(1.0, spread / standard_error)
    base = numpyro.sample(f"{name}_base", dist.Normal(0.0, jnp.broadcast_to(width, sd.shape)).to_event(1))
    return numpyro.deterministic(name, base * sd / width)


def _local_scales(prefix: str, layout: Layout, size: int, centered: bool) -> jax.Array:
    local_scales = jnp.ones(size)
    for site, prior, members in layout.local_sites(centered, prefix):
        # Trajectories diverge at a light tail, whose curvature grows exponentially in log λ but not in λ^±1.
        side = 0 if centered else prior.wall
        distribution = Softened(prior.distribution, exp(prior.mode), side) if side else prior.distribution
        value = numpyro.sample(site, distribution.expand([len(members)]).to_event(1))
        if site == f"{prefix}lambda":
            return value
        local_scales = _fill(local_scales, members, exp(prior.mode) * value**side if side else value)
    return numpyro.deterministic(f"{prefix}lambda", local_scales)


def _group_scales(prefix: str, layout: Layout, scales: Scales, centered: bool) -> jax.Array:
    tau = jnp.asarray(scales.tau)
    if not layout.random:
        return numpyro.deterministic(f"{prefix}tau", tau)
    random = np.array(layout.random)
    typical, shape = tau[..., random], jnp.asarray(scales.shape)[random]
    site = layout.tau_site(tau.shape[-1], centered, prefix)
    if centered:
        prior = (
            dist.HalfCauchy(typical) if layout.half_cauchy else GammaPower(shape, shape * typical**2, -0.5)
        )
        value = numpyro.sample(site, prior.to_event(1))
    elif layout.half_cauchy:
        value = typical * numpyro.sample(site, dist.HalfCauchy(jnp.ones(len(random))).to_event(1))
    else:
        # The log of the base has a spread near one, however large the shape.
        stretch = 2 * jnp.sqrt(shape + 0.25)
        value = typical * numpyro.sample(site, GammaPower(shape, shape, -stretch / 2).to_event(1)) ** (
            1 / stretch
        )
    return (
        value if site == f"{prefix}tau" else numpyro.deterministic(f"{prefix}tau", _fill(tau, random, value))
    )


def _fill(array: jax.Array, positions: np.ndarray, values: Any) -> jax.Array:
    """Replace some positions of the last axis, broadcasting the axes that plates add."""
    batch = jnp.broadcast_shapes(array.shape[:-1], jnp.shape(values)[:-1])
    return jnp.broadcast_to(array, (*batch, array.shape[-1])).at[..., positions].set(values)
