"""The sample sites of the grouped shrinkage prior. The model, the plugin, the guide and NUTS share them.

Predictors and groups are event dimensions, so any plate around these sites adds a leading axis.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from math import inf
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from hs_ppl.errors import InputError
from hs_ppl.likelihoods import NORMAL, Likelihood
from hs_ppl.likelihoods.base import VAGUE
from hs_ppl.model.conditioning import given
from hs_ppl.priors import Prior
from hs_ppl.priors.distributions import GammaPower, base_of
from hs_ppl.priors.sampled import is_sampled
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
        keys = [id(prior) if prior.sampled else prior for prior in priors]
        which = np.array([keys.index(key) for key in keys])[codes]
        random = np.ones(len(priors), bool) if is_sampled(scales.shape) else scales.random
        used = np.unique(which)
        return cls(
            tuple(priors[k] for k in used),
            tuple(tuple(np.flatnonzero(which == k).tolist()) for k in used),
            tuple(np.flatnonzero(random).tolist()),
            bool(scales.half_cauchy),
            likelihood,
        )

    def local_sites(self, centered: bool, prefix: str = "") -> list[tuple[str, Prior, np.ndarray]]:
        """The name, prior and predictors of each sample site behind λ. Ridge has none."""
        sites = []
        for k, (prior, members) in enumerate(zip(self.priors, self.members, strict=True)):
            if prior.has_local_scale:
                number = f"_{k}" if len(self.priors) > 1 else ""
                base = "_base" if prior.has_base(centered) else ""
                sites.append((f"{prefix}lambda{number}{base}", prior, np.array(members)))
        return sites

    def slab_sites(self, prefix: str = "") -> list[tuple[str, Prior, np.ndarray]]:
        """As `local_sites`, for the slabs whose scale is sampled."""
        return [
            (f"{prefix}slab_scale" + f"_{k}" * (len(self.priors) > 1), prior, np.array(members))
            for k, (prior, members) in enumerate(zip(self.priors, self.members, strict=True))
            if _samples_slab(prior)
        ]

    def tau_site(self, groups: int, centered: bool, prefix: str = "") -> str:
        """The name of the sample site behind τ."""
        if not centered:
            return f"{prefix}tau_base"
        return f"{prefix}tau" if len(self.random) == groups else f"{prefix}tau_random"


class Shrunk(NamedTuple):
    """What a centred block's site says of itself, under ``infer["hs_ppl"]``."""

    prefix: str
    codes: Any
    layout: Layout
    scales: Scales
    sigma: Any


def regression(
    X: Any,
    y: Any,
    codes: Any,
    layout: Layout,
    scales: Scales,
    centered: bool,
    standard_error: Any,
    unshrunk: Any = None,
    weights: Any = None,
) -> None:
    """All the sites of one regression. ``unshrunk`` holds columns whose coefficients are not shrunk."""
    likelihood = layout.likelihood
    sigma = 1.0 if likelihood.binary else numpyro.sample("sigma", GammaPower(NOISE_SHAPE, NOISE_RATE, -0.5))
    linear = coefficients("beta", "", codes, layout, scales, sigma, centered, standard_error) @ X.T
    if unshrunk is not None and unshrunk.shape[1]:
        prior = dist.Normal(0.0, min(likelihood.unshrunk_sd, VAGUE)).expand(unshrunk.shape[1:])
        linear = linear + numpyro.sample("unshrunk", prior.to_event(1)) @ unshrunk.T
    weights = 1.0 if weights is None else weights
    response = likelihood.distribution(linear, jnp.expand_dims(sigma, -1) / jnp.sqrt(weights))
    if linear.ndim > 1:  # The user's plates have taken the last axes.
        numpyro.sample("y", response.to_event(1), obs=y)
        return
    with (
        numpyro.plate("observations", len(X)),
        numpyro.handlers.scale(scale=weights) if likelihood.binary else nullcontext(),
    ):
        numpyro.sample("y", response, obs=y)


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
    """Sample τ, λ and the coefficients ``name``. The other sites' names start with ``prefix``.

    Any of the three that the user has conditioned on takes its centred form, in which that has an effect.
    """
    tau = _group_scales(prefix, layout, scales, centered)
    spread = _with_slabs(
        prefix, layout, tau[..., codes] * _local_scales(prefix, layout, len(codes), centered)
    )
    sd = jnp.expand_dims(sigma, -1) * spread
    if centered or given(name) is not None:
        block = {"hs_ppl": Shrunk(prefix, codes, layout, scales, sigma)}
        return numpyro.sample(name, dist.Normal(0.0, sd).to_event(1), infer=block)
    # The base is β over its prior sd while that is below the standard error, and β over the standard
    # error beyond. Its posterior width is then near one whatever λ is: neither a funnel nor a ridge.
    width = jnp.ones_like(sd) if standard_error is None else jnp.hypot(1.0, spread / standard_error)
    base = numpyro.sample(f"{name}_base", dist.Normal(0.0, jnp.broadcast_to(width, sd.shape)).to_event(1))
    return numpyro.deterministic(name, base * sd / width)


def _samples_slab(prior: Prior) -> bool:
    return is_sampled(prior.slab_df) or prior.slab_df > 0


def _with_slabs(prefix: str, layout: Layout, spread: jax.Array) -> jax.Array:
    """The prior sds of β / σ, given τλ."""
    for site, prior, members in layout.slab_sites(prefix):
        half = prior.slab_df / 2
        scale = numpyro.sample(site, GammaPower(half, half * prior.slab_scale**2, -0.5))
        own = spread[..., members]
        spread = _fill(spread, members, own / jnp.hypot(1.0, own / jnp.expand_dims(scale, -1)))
    precision = None
    for prior, columns in zip(layout.priors, layout.members, strict=True):
        slabs = [prior.slab_scale, layout.likelihood.slab_scale]
        if not _samples_slab(prior) and (is_sampled(slabs) or min(slabs) < inf):
            own = jnp.expand_dims(sum(each**-2.0 for each in slabs), -1)
            precision = _fill(
                jnp.zeros(spread.shape[-1]) if precision is None else precision, np.array(columns), own
            )
    if precision is None:
        return spread
    # A normal density times the slab's factor is a narrower normal density, divided by `narrowing`.
    narrowing = jnp.hypot(1.0, spread * jnp.sqrt(precision + 1e-30 * (precision == 0)))
    numpyro.factor(f"{prefix}slab", -jnp.log(narrowing).sum(axis=-1))
    return spread / narrowing


def _local_scales(prefix: str, layout: Layout, size: int, centered: bool) -> jax.Array:
    whole, local_scales = f"{prefix}lambda", jnp.ones(size)
    fixed = given(whole)
    for site, prior, members in layout.local_sites(centered or fixed is not None, prefix):
        if not site.endswith("_base"):
            distribution = prior.distribution.expand([len(members)]).to_event(1)
            if site == whole:
                value = numpyro.sample(site, distribution)
                return value if fixed is None else _taken(value, size, members)
            value = numpyro.sample(
                site, distribution, obs=None if fixed is None else _taken(fixed, size, members)
            )
        elif fixed is not None:
            raise InputError(
                f"Under the prior '{prior.name}' with a sampled parameter, {whole} cannot be fixed."
            )
        else:
            base, to_local = base_of(prior)
            value = to_local(numpyro.sample(site, base.expand([len(members)]).to_event(1)))
        local_scales = _fill(local_scales, members, value)
    return numpyro.deterministic(
        whole, local_scales if fixed is None else _taken(fixed, size, np.arange(size))
    )


def _group_scales(prefix: str, layout: Layout, scales: Scales, centered: bool) -> jax.Array:
    whole, tau, random = f"{prefix}tau", jnp.asarray(scales.tau), np.array(layout.random, int)
    fixed, groups = given(whole), tau.shape[-1]
    typical, shape, value = tau[..., random], jnp.asarray(scales.shape)[random], None
    site = layout.tau_site(groups, centered or fixed is not None, prefix)
    if layout.random and (centered or fixed is not None):
        prior = (
            dist.HalfCauchy(typical) if layout.half_cauchy else GammaPower(shape, shape * typical**2, -0.5)
        )
        if site == whole:
            value = numpyro.sample(site, prior.to_event(1))
            return value if fixed is None else _taken(value, groups, random)
        value = numpyro.sample(
            site, prior.to_event(1), obs=None if fixed is None else _taken(fixed, groups, random)
        )
    elif layout.half_cauchy:
        value = typical * numpyro.sample(site, dist.HalfCauchy(jnp.ones(len(random))).to_event(1))
    elif layout.random:
        # The log of the base has a spread near one, however large the shape.
        stretch = 2 * jnp.sqrt(shape + 0.25)
        value = typical * numpyro.sample(site, GammaPower(shape, shape, -stretch / 2).to_event(1)) ** (
            1 / stretch
        )
    if fixed is not None:
        return numpyro.deterministic(whole, _taken(fixed, groups, np.arange(groups)))
    return numpyro.deterministic(whole, tau if value is None else _fill(tau, random, value))


def _taken(value: Any, size: int, positions: np.ndarray) -> jax.Array:
    """Some positions of the last axis of a value that the user gave, which may be one number for all."""
    value = jnp.asarray(value, dtype=float)
    return jnp.broadcast_to(value, (*value.shape[:-1], size))[..., positions]


def _fill(array: jax.Array, positions: np.ndarray, values: Any) -> jax.Array:
    """Replace some positions of the last axis, broadcasting the axes that plates add."""
    batch = jnp.broadcast_shapes(array.shape[:-1], jnp.shape(values)[:-1])
    return jnp.broadcast_to(array, (*batch, array.shape[-1])).at[..., positions].set(values)
