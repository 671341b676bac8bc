"""The Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.handlers import seed
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from hs_ppl.engines.gibbs import density, step
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.errors import InputError
from hs_ppl.model.pinc import PIncModel
from hs_ppl.model.sites import Layout
from hs_ppl.numerics.design import Design
from hs_ppl.numerics.lanes import padded


class GibbsState(NamedTuple):
    """The iteration ``i``, the sites' values ``z``, and the sampler's own state for each regression."""

    i: Array
    z: dict[str, Array]
    regressions: list[State]
    num_warmup: Array
    rng_key: Array


class Gibbs(MCMCKernel):
    """The Gibbs sampler for a `PIncModel`, to pass to ``numpyro.infer.MCMC`` in place of ``NUTS``.

    It gives the same sites as NUTS, and runs chains sequentially, in parallel or vectorised. Each iteration
    calls native code, which computes in float64; the draws have JAX's default precision.

    Parameters
    ----------
    model
        A centred `PIncModel`, for one regression or for lists of them.

    Examples
    --------
    >>> import jax, numpy as np, hs_ppl as hs
    >>> from numpyro.infer import MCMC
    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> kernel = hs.Gibbs(hs.PIncModel(tau=0.1))
    >>> mcmc = MCMC(kernel, num_warmup=50, num_samples=100, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), X[:, 1:], X[:, 0])
    >>> mcmc.get_samples()["beta"].shape
    (100, 5)
    """

    sample_field = "z"
    default_fields = ("z",)

    def __init__(self, model: PIncModel) -> None:
        plain = isinstance(model, PIncModel) and type(model).__call__ is PIncModel.__call__
        if not (plain and model.likelihood.conjugate):
            raise InputError(
                "The Gibbs kernel's closed-form draws are for the Gaussian likelihood of hs.PIncModel, and "
                f"{getattr(model, '__name__', type(model).__name__)} is another model. "
                "Use numpyro.infer.NUTS for it, with hs.GibbsStep if it has a linear part."
            )
        if only := [prior.name for prior in model.priors if prior.slab_df]:
            raise InputError(f"The prior '{only[0]}' is for NUTS. Its like here is 'regularized-horseshoe'.")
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
            return self._move(blank, *model_args, **model_kwargs)

        return jax.jit(start)(rng_key) if is_prng_key(rng_key) else lax.map(start, rng_key)

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        """One iteration of a chain, or of each chain of a batch."""

        def iterate(state: GibbsState) -> GibbsState:
            return self._move(state, *model_args, **model_kwargs)._replace(i=state.i + 1)

        return lax.map(iterate, state) if jnp.ndim(state.i) else iterate(state)

    def _move(self, state: GibbsState, X: Any, y: Any = None) -> GibbsState:
        """One iteration of every regression, or their starts if the state has none."""
        if y is None:
            raise InputError("The Gibbs kernel needs the response: call mcmc.run(key, X, y).")
        listed = isinstance(X, list | tuple) and jnp.ndim(X[0]) == 2
        data = list(zip(X, y, strict=True)) if listed else [(X, y)]
        rng_key, key = jax.random.split(state.rng_key)
        seeds, regressions = jax.random.bits(key, (len(data), 2), jnp.uint32), []
        sites: dict[str, Array] = {}
        for index, arrays in enumerate(data):
            codes = np.asarray(self.model.codes(np.shape(arrays[0])[1], index))
            before = (state.regressions[index], state.i, state.num_warmup) if state.regressions else None
            own, local = self._call(codes, arrays, seeds[index], before)
            regressions.append(own)
            sites |= self._sites(codes, own, local[: len(codes)], f"{index}/" if listed else "")
        return state._replace(z=sites, regressions=regressions, rng_key=rng_key)

    def _call(self, codes: np.ndarray, arrays: tuple, seeds: Array, before: Any) -> tuple[State, Array]:
        """The next state of one regression, and its λ."""
        width, dtype = padded(len(codes)), jnp.result_type(float)

        def build(X: Any, y: Any) -> Target:
            return Target.of(Design.of(np.asarray(X, float), np.asarray(y, float)), codes, self._prior)

        def iterate(seeds: np.ndarray, before: Any, traced: tuple) -> tuple[State, np.ndarray]:
            rng, target = np.random.default_rng(seeds), known or build(*traced)
            new = (
                step.advance(rng, target, before[0], before[1], 1, before[2])[0]
                if before
                else step.init(rng, target)
            )
            return new, density.local_scale(target.prior.local, target.group, new.coordinate)

        # Data that are known now keep float64, and XᵀX is formed once.
        known = None if any(isinstance(each, jax.core.Tracer) for each in arrays) else build(*arrays)
        traced = () if known else tuple(jnp.asarray(each, dtype) for each in arrays)
        *shapes, local = (
            jax.ShapeDtypeStruct((k,), dtype) for k in (width, 1, width, len(self._prior.tau), width, width)
        )
        return callback(iterate, (State(*shapes), local), seeds, before, traced)

    def _sites(self, codes: np.ndarray, state: State, local: Array, prefix: str) -> dict[str, Array]:
        layout, tau = (
            Layout.of(codes, self.model.priors, self.model.scales),
            self._prior.tau * jnp.exp(state.log_tau),
        )
        sites = {"beta": state.beta[: len(codes)], "sigma": state.sigma[0], "lambda": local, "tau": tau}
        sites |= {name: local[members] for name, _, members in layout.local_sites(centered=True)}
        if layout.random:
            sites[layout.tau_site(len(tau), centered=True)] = tau[jnp.array(layout.random)]
        return {prefix + name: value for name, value in sites.items()}


def callback(function: Callable[..., Any], shapes: Any, *args: Any) -> Any:
    """`jax.pure_callback`, with arrays passed as bytes: its thread may lack the caller's x64 setting."""
    (leaves, given), (results, wanted) = jax.tree.flatten(args), jax.tree.flatten(shapes)
    kinds = [(leaf.dtype, leaf.shape) for leaf in leaves]

    def call(*raw: Array) -> list[np.ndarray]:
        values = (
            np.array(own).view(dtype).reshape(shape) for own, (dtype, shape) in zip(raw, kinds, strict=True)
        )
        found = jax.tree.leaves(function(*jax.tree.unflatten(given, values)))
        return [own.astype(kind.dtype).view(np.uint8) for own, kind in zip(found, results, strict=True)]

    sizes = [jax.ShapeDtypeStruct((kind.size * kind.dtype.itemsize,), jnp.uint8) for kind in results]
    raw = jax.pure_callback(
        call, sizes, *(leaf.ravel().view(jnp.uint8) for leaf in leaves), vmap_method="sequential"
    )
    return jax.tree.unflatten(wanted, [own.view(kind.dtype) for own, kind in zip(raw, results, strict=True)])
