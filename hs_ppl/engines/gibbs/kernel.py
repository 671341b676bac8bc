"""The Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.handlers import seed
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.engines.gibbs.step import adapt, init, step
from hs_ppl.errors import InputError
from hs_ppl.model.pinc import PIncModel
from hs_ppl.model.sites import Layout
from hs_ppl.numerics.gaussian import single
from hs_ppl.numerics.precision import float64
from hs_ppl.runtime.blocks import is_wide


class GibbsState(NamedTuple):
    """The iteration ``i``, the sites' values ``z``, and the sampler's own state for each regression."""

    i: Array
    z: dict[str, Array]
    regressions: list[State]
    num_warmup: Array
    rng_key: Array


class Gibbs(MCMCKernel):
    """The Gibbs sampler for a `PIncModel`, to pass to ``numpyro.infer.MCMC`` in place of ``NUTS``.

    It gives the same sites as NUTS, and runs chains sequentially, in parallel or vectorised. It computes
    in float64 whatever JAX's settings are; the draws have JAX's default precision.

    Parameters
    ----------
    model
        A centred `PIncModel`, for one regression or for lists of them.

    Examples
    --------
    >>> mcmc = MCMC(hs.Gibbs(hs.PIncModel(tau=0.1)), num_warmup=200, num_samples=1000)  # doctest: +SKIP
    >>> mcmc.run(jax.random.key(0), X, y)  # doctest: +SKIP
    """

    sample_field = "z"
    default_fields = ("z",)

    def __init__(self, model: PIncModel) -> None:
        if not isinstance(model, PIncModel) or type(model).__call__ is not PIncModel.__call__:
            raise InputError(
                "The Gibbs kernel's closed-form draws are for the Gaussian likelihood of hs.PIncModel, and "
                f"{getattr(model, '__name__', type(model).__name__)} is another model. "
                "Use numpyro.infer.NUTS for it."
            )
        if not model.centered:
            raise InputError("The Gibbs kernel draws β itself: build the PIncModel with centered=True.")
        self.model = model
        self._prior = Hierarchy.of(model.priors, model.scales)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict
    ) -> GibbsState:
        """Start a chain, or one for each key of a batch."""
        if init_params is not None:
            raise InputError("The Gibbs kernel scatters its own starts; leave out init_params.")
        # Tracing the model checks the arguments' shapes, in its words.
        jax.eval_shape(lambda: seed(self.model, 0)(*model_args, **model_kwargs))

        def start(key: Array) -> GibbsState:
            blank = GibbsState(jnp.asarray(0), {}, [], jnp.asarray(num_warmup), key)
            return self._move(blank, lambda key, target, *_: init(key, target), *model_args, **model_kwargs)

        return jax.jit(start)(rng_key) if is_prng_key(rng_key) else lax.map(start, rng_key)

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        """One iteration of a chain, or of each chain of a batch."""

        def iterate(state: GibbsState) -> GibbsState:
            def move(key: Array, target: Target, state: GibbsState, index: int) -> State:
                before = jax.tree.map(lambda leaf: leaf.astype(jnp.float64), state.regressions[index])
                after = step(key, target, before, bool(self._prior.random.any()))
                return adapt(target, after, state.i, state.num_warmup)

            return self._move(state, move, *model_args, **model_kwargs)._replace(i=state.i + 1)

        # On a CPU a loop over chains is quicker than batched factorisations.
        return lax.map(iterate, state) if jnp.ndim(state.i) else iterate(state)

    def _move(self, state: GibbsState, move: Callable[..., State], X: Any, y: Any = None) -> GibbsState:
        """Apply ``move(key, target, state, index)`` to every regression, in float64."""
        if y is None:
            raise InputError("The Gibbs kernel needs the response: call mcmc.run(key, X, y).")
        listed = isinstance(X, list | tuple) and jnp.ndim(X[0]) == 2
        data = list(zip(X, y, strict=True)) if listed else [(X, y)]
        rng_key, key = jax.random.split(state.rng_key)
        seeds, dtype = jax.random.bits(key, (len(data), 2), jnp.uint32), jnp.result_type(float)

        def move_all(state: GibbsState, traced: list | None) -> tuple[dict[str, Array], list[State]]:
            sites: dict[str, Array] = {}
            regressions = []
            for index, arrays in enumerate(traced or data):
                target = self._target(index, *arrays)
                key = jax.random.wrap_key_data(state.rng_key[index], impl="threefry2x32")
                regressions.append(move(key, target, state, index))
                sites |= self._sites(index, target, regressions[-1], f"{index}/" if listed else "")
            return jax.tree.map(lambda leaf: leaf.astype(dtype), (sites, regressions))

        # The seeds stand in for the key. Data that are known now keep float64, and XᵀX is formed once.
        traced = data if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)) else None
        sites, regressions = _in_float64(move_all, state._replace(z={}, rng_key=seeds), traced)
        return state._replace(z=sites, regressions=regressions, rng_key=rng_key)

    def _target(self, index: int, X: Any, y: Any) -> Target:
        with jax.ensure_compile_time_eval():
            X, y = jnp.asarray(X, jnp.float64), jnp.asarray(y, jnp.float64)
            design, prior = single(X, y, is_wide(*X.shape)), jax.tree.map(jnp.asarray, self._prior)
            codes = jnp.asarray(self.model.codes(X.shape[1], index), jnp.int32)
            return Target(design, prior, codes, codes >= 0, (X**2).sum(axis=0))

    def _sites(self, index: int, target: Target, state: State, prefix: str) -> dict[str, Array]:
        layout = Layout.of(self.model.codes(len(state.beta), index), self.model.priors, self.model.scales)
        tau, local = target.tau(state.log_tau), target.prior.local.local_scale(target.group, state.coordinate)
        sites = {"beta": state.beta, "sigma": state.sigma, "lambda": local, "tau": tau}
        sites |= {name: local[members] for name, _, members in layout.local_sites(centered=True)}
        if layout.random:
            sites[layout.tau_site(len(tau), centered=True)] = tau[jnp.array(layout.random)]
        return {prefix + name: value for name, value in sites.items()}


def _in_float64(function: Callable, *args: Any) -> Any:
    """Call a function that needs x64 from traced code that may not have it.

    Tracing it under x64 is not enough: JAX consults the setting again when it lowers the caller.
    """
    if jnp.result_type(float) == jnp.float64:
        return function(*args)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)), args)
    with float64():
        lowered = jax.export.export(jax.jit(function))(*shapes)
    return lowered.call(*args)
