"""NumPyro's NUTS on one regression of the pInc model.

The model is in its non-centred form with each predictor's standard error (see `model.sites`). Chains
advance in short compiled runs on threads, which uses every core with no global JAX setting and lets
a progress bar move and Ctrl-C work. NumPyro's ``MCMC`` compiles again for every chain of every regression:
on four small ones it took 94 CPU seconds, and this 9.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from math import ceil
from time import perf_counter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy

from hs_ppl.errors import NumericalError
from hs_ppl.likelihoods import NORMAL, Likelihood
from hs_ppl.model.sites import Layout, regression
from hs_ppl.numerics.precision import default_device, float64, on_this_device
from hs_ppl.posterior import SampledPosterior
from hs_ppl.posterior.convergence import MOST_DIVERGING, shortfall
from hs_ppl.posterior.summaries import Batches
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem.frame import Frame
from hs_ppl.progress import progress_bar
from hs_ppl.runtime.runner import cores

WARMUP = 1000
DRAWS = 1000

_TARGET_ACCEPTANCE = 0.9
_LONGEST_RUN = 50
_RUN_SECONDS = 1.0
_PILOT_SECONDS = 3.0
_FITTED_VALUES = 200


class _Inputs(NamedTuple):
    """Everything that may differ between regressions that share a compilation."""

    X: Any
    y: Any
    codes: Any
    tau: Any
    shape: Any
    standard_error: Any
    unshrunk: Any
    weights: Any


class _Trace(NamedTuple):
    """What is recorded of each iteration."""

    beta: Any
    sigma: Any
    tau: Any
    diverging: Any
    gradients: Any
    unshrunk: Any
    energy: Any


@float64()
def sample(
    X: np.ndarray,
    y: np.ndarray,
    group_codes: np.ndarray,
    priors: Sequence[Prior],
    scales: Scales,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int | Sequence[int] = 0,
    progress: bool | None = None,
    likelihood: Likelihood = NORMAL,
    frame: Frame | None = None,
) -> SampledPosterior:
    """Sample one regression of the working model.

    ``warmup`` and ``draws`` count iterations of each chain. The result has ``converged=False``, with the
    reason, if over 1% of the trajectories diverged or the chains have not mixed. ``frame`` gives the
    unshrunk columns and the weights, if X and y are its own and not projected.
    """
    warmup, draws = WARMUP if warmup is None else warmup, DRAWS if draws is None else draws
    began = perf_counter()
    sampler = _Sampler(X, y, group_codes, priors, scales, warmup, likelihood, frame)
    compiled = perf_counter()
    states = [sampler.start(rng) for rng in np.random.default_rng(seed).spawn(chains)]
    kept: list[list[_Trace]] = []
    done, count = 0, 1
    with (
        progress_bar("NUTS", warmup + draws, progress) as bar,
        ThreadPoolExecutor(min(chains, cores())) as pool,
    ):
        while done < warmup + draws:
            count = min(count, (warmup if done < warmup else warmup + draws) - done)
            before = perf_counter()
            results = list(pool.map(on_this_device(sampler.advance), states, [count] * chains))
            states = [state for state, _ in results]
            if done >= warmup:
                kept.append([trace for _, trace in results])
            done += count
            bar.update(count)
            count = int(
                np.clip(count * _RUN_SECONDS / (perf_counter() - before), 1, min(2 * count, _LONGEST_RUN))
            )
    trace = jax.tree.map(
        lambda *by_chain: np.stack(by_chain), *(_join(runs) for runs in zip(*kept, strict=True))
    )
    trace = trace._replace(beta=trace.beta[..., np.argsort(sampler.order)])
    found = _posterior(trace, X, scales.random, chains * done, compiled - began, perf_counter() - compiled)
    return replace(found, energy=trace.energy, unshrunk_draws=trace.unshrunk if frame else None)


@float64()
def estimate_seconds(
    X: np.ndarray,
    y: np.ndarray,
    group_codes: np.ndarray,
    priors: Sequence[Prior],
    scales: Scales,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    likelihood: Likelihood = NORMAL,
    frame: Frame | None = None,
) -> float:
    """Estimate the running time of `sample` from the first few seconds of one chain.

    The estimate is rough, because trajectories change length as warm-up goes on. It leaves out
    compiling, which this call has done for `sample`.
    """
    warmup, draws = WARMUP if warmup is None else warmup, DRAWS if draws is None else draws
    sampler = _Sampler(X, y, group_codes, priors, scales, warmup, likelihood, frame)
    state = sampler.start(np.random.default_rng(0))
    gradients: list[int] = []
    began = perf_counter()
    while not gradients or (
        len(gradients) < (warmup + draws) // 10 and perf_counter() - began < _PILOT_SECONDS
    ):
        state, trace = sampler.advance(state, 1)
        gradients.append(trace.gradients.item())
    # The first trajectories, with an untuned step, are unlike the rest.
    per_iteration = (perf_counter() - began) / sum(gradients) * np.mean(gradients[len(gradients) // 2 :])
    return float(per_iteration * (warmup + draws) * ceil(chains / cores()))


class _Sampler:
    """The compiled functions, bound to one regression."""

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray,
        codes: np.ndarray,
        priors: Sequence[Prior],
        scales: Scales,
        warmup: int,
        likelihood: Likelihood = NORMAL,
        frame: Frame | None = None,
    ) -> None:
        # With predictors sorted by prior, the layout does not depend on which predictor has which.
        self.order = np.argsort(np.array([priors.index(prior) for prior in priors])[codes], kind="stable")
        X, codes = np.asarray(X, dtype=float)[:, self.order], np.asarray(codes, dtype=int)[self.order]
        with np.errstate(divide="ignore"):
            standard_error = (1 + likelihood.binary) / np.linalg.norm(X, axis=0)
        y, tau, shape = (np.asarray(array, dtype=float) for array in (y, scales.tau, scales.shape))
        self.layout = Layout.of(codes, priors, scales, likelihood.on(frame) if frame else likelihood)
        extras = (frame.unshrunk, frame.weights) if frame else (np.zeros((len(y), 0)), np.ones(len(y)))
        self.inputs = jax.device_put(_Inputs(X, y, codes, tau, shape, standard_error, *extras))
        self.log_noise = np.log((np.median if frame else np.mean)(y**2) + 1e-6) / 2
        self._init, self._advance = _compile(self.layout, len(y), *self._sizes(), warmup, default_device())

    def start(self, rng: np.random.Generator) -> HMCState:
        """A chain at a random point in the bulk of the prior, with σ near the response's spread."""
        position = {
            site: rng.uniform(*limits, shape) for site, shape, limits in _sites(self.layout, *self._sizes())
        }
        if "sigma" in position:
            position["sigma"] = np.asarray(position["sigma"] + self.log_noise)
        return self._init(position, rng.integers(2**32, size=2, dtype=np.uint32), self.inputs)

    @float64()
    def advance(self, state: HMCState, count: int) -> tuple[HMCState, _Trace]:
        """Run so many iterations, at most `_LONGEST_RUN`."""
        state, trace = self._advance(state, np.int64(count), self.inputs)
        return state, _Trace(*(np.asarray(field)[:count].copy() for field in trace))

    def _sizes(self) -> tuple[int, int, int]:
        return len(self.inputs.codes), len(self.inputs.tau), self.inputs.unshrunk.shape[1]


def _sites(
    layout: Layout, predictors: int, groups: int, unshrunk: int
) -> list[tuple[str, tuple[int, ...], tuple[float, float]]]:
    """Each latent site's name, its shape, and the unconstrained interval in which chains start."""
    sites: list = [("sigma", (), (-1.0, 0.5))] * (not layout.likelihood.binary)
    sites += [
        ("beta_base", (predictors,), (-1.0, 1.0)),
        *[("unshrunk", (unshrunk,), (-0.5, 0.5))] * (unshrunk > 0),
    ]
    sites += [
        (site, (), (np.log(prior.slab_scale) - 1, np.log(prior.slab_scale)))
        for site, prior, _ in layout.slab_sites()
    ]
    if layout.random:
        sites.append((layout.tau_site(groups, centered=False), (len(layout.random),), (-2.0, 1.0)))
    for site, prior, members in layout.local_sites(centered=False):
        bulk = (
            (-1.0, 1.0) if prior.has_base(False) else np.clip(prior.bulk(1.0), prior.mode - 2, prior.mode + 2)
        )
        sites.append((site, members.shape, tuple(bulk)))
    return sites


@lru_cache(maxsize=32)
def _compile(
    layout: Layout, samples: int, predictors: int, groups: int, unshrunk: int, warmup: int, _device: Any
) -> tuple[Callable, Callable]:
    def model(inputs: _Inputs) -> None:
        scales = Scales(inputs.tau, inputs.shape, layout.half_cauchy)
        regression(inputs.X, inputs.y, inputs.codes, layout, scales, False, *inputs[-3:])

    init_kernel, sample_kernel = hmc(
        potential_fn_gen=lambda inputs: lambda position: potential_energy(model, (inputs,), {}, position)
    )

    def init(position: dict, key: jax.Array, inputs: _Inputs) -> HMCState:
        return init_kernel(
            position,
            warmup,
            step_size=0.1,
            target_accept_prob=_TARGET_ACCEPTANCE,
            trajectory_length=None,
            model_args=(inputs,),
            rng_key=jax.random.wrap_key_data(key, impl="threefry2x32"),
        )

    def record(state: HMCState, inputs: _Inputs) -> _Trace:
        sites = constrain_fn(model, (inputs,), {}, state.z, return_deterministic=True)
        sigma, others = sites.get("sigma", jnp.ones(())), sites.get("unshrunk", jnp.zeros(0))
        return _Trace(
            sites["beta"], sigma, sites["tau"], state.diverging, state.num_steps, others, state.energy
        )

    def advance(state: HMCState, count: jax.Array, inputs: _Inputs) -> tuple[HMCState, _Trace]:
        def iterate(i: jax.Array, carry: tuple[HMCState, _Trace]) -> tuple[HMCState, _Trace]:
            state = sample_kernel(carry[0], (inputs,))
            return state, jax.tree.map(lambda rows, row: rows.at[i].set(row), carry[1], record(state, inputs))

        empty = jax.tree.map(
            lambda row: jnp.zeros((_LONGEST_RUN, *row.shape), row.dtype), record(state, inputs)
        )
        return jax.lax.fori_loop(0, count, iterate, (state, empty))

    def spec(*shape: int, dtype: type = float) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype)

    inputs = _Inputs(
        spec(samples, predictors),
        spec(samples),
        spec(predictors, dtype=int),
        spec(groups),
        spec(groups),
        spec(predictors),
        spec(samples, unshrunk),
        spec(samples),
    )
    position = {site: spec(*shape) for site, shape, _ in _sites(layout, predictors, groups, unshrunk)}
    start = jax.jit(init).lower(position, spec(2, dtype=np.uint32), inputs)
    return start.compile(), jax.jit(advance).lower(start.out_info, spec(dtype=int), inputs).compile()


def _join(runs: Sequence[_Trace]) -> _Trace:
    return _Trace(*(np.concatenate(field) for field in zip(*runs, strict=True)))


def _posterior(
    trace: _Trace, X: np.ndarray, random: np.ndarray, sweeps: int, compile_seconds: float, run_seconds: float
) -> SampledPosterior:
    if not np.isfinite(trace.beta).all():
        raise NumericalError("NUTS produced coefficients that are not finite. Standardise the data.")
    log_scales = np.log(np.concatenate([trace.sigma[..., None], trace.tau[..., random]], axis=-1))
    log_scales = np.concatenate([log_scales, trace.unshrunk], axis=-1)
    rows = X[X.any(axis=1)][:_FITTED_VALUES]
    parts = trace.beta, log_scales, trace.beta @ rows.T if len(rows) else trace.beta
    values = np.concatenate(parts, axis=-1).swapaxes(0, 1)
    estimates = Batches.around(values[0]).add(values).estimates()
    estimates.r_hat[np.flatnonzero(estimates.sd[: trace.beta.shape[-1]] == 0)] = np.inf  # No chain has moved.
    ends = np.cumsum([part.shape[-1] for part in parts])
    coefficients, scales, fitted = np.split(np.arange(ends[-1]), ends[:-1])
    faults = []
    if trace.diverging.mean() > MOST_DIVERGING:
        faults.append(
            f"{trace.diverging.sum()} of {trace.diverging.size:,} trajectories diverged; try Gibbs."
        )
    if missed := shortfall(estimates, coefficients, scales, fitted, strict=False):
        faults.append(f"After {trace.sigma.shape[1]:,} draws of each chain, {missed}. Ask for more draws.")
    return SampledPosterior(
        method="nuts",
        converged=not faults,
        reason=" ".join(faults),
        sweeps=sweeps,
        mean=estimates.mean[coefficients],
        sd=estimates.sd[coefficients],
        noise_sd=float(np.exp(np.log(trace.sigma).mean())),
        tau=np.exp(np.log(trace.tau).mean(axis=(0, 1))),
        beta_draws=trace.beta,
        sigma_draws=trace.sigma,
        tau_draws=trace.tau,
        r_hat=estimates.r_hat[coefficients],
        ess=estimates.ess[coefficients],
        diverging=trace.diverging,
        compile_seconds=compile_seconds,
        run_seconds=run_seconds,
    )
