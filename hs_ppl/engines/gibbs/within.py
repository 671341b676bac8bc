"""The Gibbs sampler as one step of NumPyro's ``HMCGibbs``, inside a user's larger model."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers
from numpyro.infer import init_to_median
from numpyro.infer.util import compute_log_probs

from hs_ppl.engines.gibbs import density, step
from hs_ppl.engines.gibbs.kernel import callback
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.errors import InputError, listing
from hs_ppl.likelihoods.linearised import PINNING_ROWS
from hs_ppl.model.sites import Shrunk
from hs_ppl.numerics.design import Design
from hs_ppl.priors import Ridge
from hs_ppl.priors.scales import Scales


class GibbsStep:
    """Draws a centred `hs_ppl.shrinkage` block given the rest of a model, as ``HMCGibbs``'s ``gibbs_fn``.

    The coefficients must enter the model only through the means of normal observations, and linearly. The
    design, the noise and the prior are all read from the model, and may depend on its other sites.

    Parameters
    ----------
    model, *args, **kwargs
        The model, and the arguments that ``MCMC.run`` will be given.
    site
        The name of the block, if the model has several.

    Attributes
    ----------
    sites
        What to pass as ``gibbs_sites``.

    Examples
    --------
    >>> import numpy as np, numpyro, numpyro.distributions as dist, hs_ppl as hs
    >>> def model(X, y):
    ...     beta = hs.shrinkage("beta", 3, centered=True)
    ...     numpyro.sample("y", dist.Normal(X @ beta, numpyro.sample("sigma", dist.HalfNormal())), obs=y)
    >>> hs.GibbsStep(model, np.eye(3), np.ones(3)).sites
    ['beta', 'beta_lambda', 'beta_tau']
    """

    def __init__(self, model: Callable, *args: Any, site: str | None = None, **kwargs: Any) -> None:
        self._model, self._arguments = model, (args, kwargs)
        start = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_median())
        trace = handlers.trace(start).get_trace(*args, **kwargs)
        samples = {name: own for name, own in trace.items() if own["type"] == "sample"}
        blocks = [name for name, own in samples.items() if "hs_ppl" in own["infer"] and site in (None, name)]
        if len(blocks) != 1:
            raise InputError(
                "GibbsStep needs one call of hs.shrinkage with centered=True, named "
                "by site= if there are several; "
                f"the model has {listing(blocks) or 'none'}."
            )
        self._name = name = blocks[0]
        block: Shrunk = samples[name]["infer"]["hs_ppl"]
        self._layout = layout = block.layout
        if (
            samples[name]["value"].ndim > 1
            or layout.slab_sites()
            or any(each.sampled for each in layout.priors)
        ):
            raise InputError(
                f"GibbsStep cannot draw '{name}': it is in a plate, or its prior has "
                "a sampled parameter. Use NUTS."
            )
        prefix = name[: name.rfind("/") + 1] + block.prefix
        self._codes, self._random = np.asarray(block.codes), np.array(layout.random, int)
        self._local = {own: members for own, _, members in layout.local_sites(True, prefix)}
        self._tau = layout.tau_site(len(block.scales.tau), True, prefix) if layout.random else None
        self.sites = [name, *self._local, *filter(None, [self._tau])]
        if fixed := [own for own in self.sites if samples[own]["is_observed"]]:
            raise InputError(f"GibbsStep draws {listing(fixed)}, which the model is conditioned on.")
        by_group = {
            self._codes[t]: prior
            for prior, members in zip(layout.priors, layout.members, strict=True)
            for t in members
        }
        self._priors = [by_group.get(code, Ridge()) for code in range(len(block.scales.tau))]
        self._observed = [key for key, own in samples.items() if own["is_observed"] and _normal(own["fn"])]
        self._require_linear(
            {key: own["value"] for key, own in samples.items() if not own["is_observed"]}, prefix
        )

    def __call__(
        self, rng_key: Array, gibbs_sites: Mapping[str, Array], hmc_sites: Mapping[str, Array]
    ) -> dict[str, Array]:
        """New values of `sites`."""
        values, size = {**hmc_sites, **gibbs_sites}, len(self._codes)
        (X, y), block = self._regression(values), self._trace(values)[self._name]["infer"]["hs_ppl"]
        typical, local = jnp.asarray(block.scales.tau, float), jnp.ones(size)
        for name, members in self._local.items():
            local = local.at[members].set(values[name])
        tau = typical.at[self._random].set(values[self._tau]) if self._tau else typical
        sigma, shape = jnp.asarray(block.sigma, float), jnp.asarray(block.scales.shape, float)
        given = (
            jax.random.bits(rng_key, (2,), jnp.uint32),
            X * sigma,
            y,
            typical,
            shape,
            values[self._name] / sigma,
        )
        shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in (local, local, tau)]
        beta, local, tau = callback(self._iterate, shapes, *given, local, tau)
        found = {self._name: beta * sigma} | {name: local[members] for name, members in self._local.items()}
        return found | ({self._tau: tau[self._random]} if self._tau else {})

    def _iterate(self, seeds: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """One iteration for noise of sd 1, on the coefficients over the prior's ``sigma``."""
        X, y, typical, shape, beta, local, tau = (np.array(each, float) for each in arrays)
        prior = Hierarchy.of(self._priors, Scales(typical, shape, self._layout.half_cauchy))
        prior = prior._replace(noise_shape=PINNING_ROWS / 2, noise_rate=PINNING_ROWS / 2)
        target, size = Target.of(Design.of(X, y), self._codes, prior), len(beta)
        own, codes = prior.local, self._codes
        share = np.maximum((local - own.low[codes]) / np.maximum(own.span[codes], 1e-300), 1e-60)
        coordinate = np.log(share / np.maximum(1 - own.bounded[codes] * share, 1e-16))
        beta, coordinate = (np.pad(each, (0, len(target.group) - size)) for each in (beta, coordinate))
        state = State(beta, np.ones(1), coordinate, np.log(tau / typical), np.zeros(len(beta)))
        state = step.advance(np.random.default_rng(seeds), target, state, 0, 1, 0)[0]
        local = density.local_scale(own, codes, state.coordinate[:size])
        return [state.beta[:size], local, typical * np.exp(state.log_tau)]

    def _trace(self, values: Mapping[str, Array]) -> dict[str, Any]:
        model = handlers.substitute(handlers.seed(self._model, 0), dict(values))
        return handlers.trace(model).get_trace(*self._arguments[0], **self._arguments[1])

    def _regression(self, values: Mapping[str, Array]) -> tuple[Array, Array]:
        """X and y such that the observations' standardised errors are y − Xβ."""

        def errors(beta: Array) -> Array:
            trace = self._trace({**values, self._name: beta})
            sites = [trace[name] for name in self._observed]
            normals = [_normal(own["fn"]) for own in sites]
            parts = [
                ((own["value"] - normal.loc) / normal.scale).ravel()
                for own, normal in zip(sites, normals, strict=True)
            ]
            return jnp.concatenate([jnp.zeros(1), *parts])

        zero = jnp.zeros(len(self._codes))
        y = errors(zero)
        return -(jax.jacfwd if len(zero) < len(y) else jax.jacrev)(errors)(zero), y

    def _require_linear(self, values: dict[str, Array], prefix: str) -> None:
        """The step's Gaussian must account for all that the block does to the model's density."""
        X, y = self._regression(values)

        def unexplained(point: dict[str, Array]) -> tuple[Array, Array]:
            terms = compute_log_probs(self._model, *self._arguments, point)[0]
            square = ((y - X @ point[self._name]) ** 2).sum() / 2
            return square + sum(
                own for name, own in terms.items() if name not in [*self.sites, f"{prefix}slab"]
            ), square

        reach = jnp.sqrt((1 + (y**2).mean()) / ((X**2).mean(axis=0).sum() + 1e-30))
        moved = {name: 0.7 * values[name] + 0.3 * values[name].max() for name in self._local}
        moved |= {self._tau: 1.5 * values[self._tau]} if self._tau else {}
        moved[self._name] = jnp.minimum(reach, 1e3) * np.random.default_rng(0).normal(size=len(self._codes))
        (before, _), (after, size) = unexplained(values), unexplained(values | moved)
        if not abs(after - before) < 1e-3 * (1 + size) + 1e-5 * abs(before):
            raise InputError(
                f"GibbsStep needs '{self._name}' to enter the model only through the "
                "means of normal observations, "
                "and linearly. Here it does not: use NUTS."
            )


def _normal(distribution: Any) -> Any:
    """The normal distribution inside any wrappers of shape; or None."""
    while isinstance(distribution, dist.ExpandedDistribution | dist.Independent):
        distribution = distribution.base_dist
    return distribution if isinstance(distribution, dist.Normal) else None
