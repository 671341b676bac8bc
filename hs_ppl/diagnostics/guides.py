"""Fitting a NumPyro guide until its optimiser has converged, and drawing from it."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers, optim
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoDelta, AutoLaplaceApproximation
from numpyro.infer.util import compute_log_probs, constrain_fn, potential_energy

from hs_ppl.diagnostics.arviz import pareto_k
from hs_ppl.errors import InputError, NumericalError, listing
from hs_ppl.guide import MeanFieldGuide
from hs_ppl.numerics.precision import float64
from hs_ppl.progress import progress_bar

DRAWS = 4000
_STAGE, _PARTICLES, _JUDGING_BATCHES = 500, 8, 64
_FIRST_RATE, _LAST_RATE, _SLOWING = 0.1, 0.002, 0.3
_FLAT = 0.02
"""A stage that gains fewer nats than this has stalled."""
_SHORT = 1.0
"""Parameters whose bound can be raised by so many nats had not converged."""


class Fitted(NamedTuple):
    """Draws of every site, each with one leading axis; Pareto k̂, or NaN; and what the optimiser left undone.

    ``optimised`` says whether the guide is known to be at an optimum, so that its faults are its family's.
    """

    draws: dict[str, np.ndarray]
    pareto_k: float = np.nan
    shortfall: str = ""
    optimised: bool = False


def fit_guide(
    name: str,
    candidate: Any,
    model: Callable,
    arguments: tuple[tuple, dict],
    steps: int,
    seed: int,
    progress: bool | None,
) -> Fitted:
    """Fit a guide or a class of guide. One that comes with its parameters is judged as it is."""
    guide, params = candidate if isinstance(candidate, tuple) else (candidate, None)
    params, made = getattr(params, "params", params), isinstance(getattr(guide, "func", guide), type)
    # A guide that has run before holds arrays of the user's own precision.
    with float64() if made or isinstance(guide, MeanFieldGuide) else nullcontext():
        guide = guide(model) if made else guide
        model, keys = getattr(guide, "model", model), jax.random.split(jax.random.key(seed), 3)
        _require_sites(name, model, guide, arguments)
        if isinstance(guide, MeanFieldGuide):
            return Fitted(*_draw(model, guide, params or {}, arguments, keys[2]), optimised=params is None)
        best, gain, done = _optimise(name, model, guide, params, arguments, steps, keys[:2], progress)
        if params is not None:
            text = f"further optimising raises its bound by {gain:,.1f} nats"
            return Fitted(
                *_draw(model, guide, params, arguments, keys[2]),
                text * (gain > _SHORT),
                done and gain <= _SHORT,
            )
        text = f"its bound was still rising after {steps:,} steps"
        return Fitted(*_draw(model, guide, best, arguments, keys[2]), text * (not done), done)


def _require_sites(name: str, model: Callable, guide: Callable, arguments: tuple[tuple, dict]) -> None:
    """NumPyro would only warn, and draw a missing site from its prior."""
    found: list[str] = []

    def run() -> None:
        own = handlers.trace(handlers.seed(guide, 0)).get_trace(*arguments[0], **arguments[1])
        trace = handlers.trace(handlers.replay(handlers.seed(model, 0), own)).get_trace(
            *arguments[0], **arguments[1]
        )
        found.extend(
            key
            for key, site in trace.items()
            if site["type"] == "sample" and not site["is_observed"] and key not in own
        )

    if hasattr(
        guide, "prototype_trace"
    ):  # An autoguide covers every site, and must not first run in a trace.
        return
    jax.eval_shape(run)
    if found:
        raise InputError(f"The guide '{name}' does not sample the model's sites {listing(found)}.")


def _optimise(
    name: str,
    model: Callable,
    guide: Callable,
    given: Mapping[str, Any] | None,
    arguments: tuple[tuple, dict],
    steps: int,
    keys: jax.Array,
    progress: bool | None,
) -> tuple[dict[str, Any], float, bool]:
    """Adam in stages, slowing whenever a stage's average gains nothing.

    Returns the best parameters, their gain on the first, and whether slowing had stopped helping.
    """
    (args, kwargs), elbo = arguments, Trace_ELBO(_PARTICLES)
    svi = SVI(model, guide, optim.Adam(_FIRST_RATE), elbo)
    state = svi.init(keys[0], *args, init_params=None if given is None else dict(given), **kwargs).optim_state
    best = svi.optim.get_params(state)
    if not jax.tree.leaves(best):
        return {}, 0.0, True

    @jax.jit
    def stage(state: Any, key: jax.Array, rate: float, count: int) -> tuple[Any, Any, jax.Array]:
        """The next state; and the mean parameters and loss on the way, which at the rate 0 just judges."""
        adam = optim.Adam(rate, b2=0.99)

        def step(turn: int, carry: Any) -> Any:
            state, total, losses = carry

            def loss(point: Any) -> tuple[jax.Array, None]:
                own = jax.random.fold_in(key, turn)
                return elbo.loss(own, svi.constrain_fn(point), model, guide, *args, **kwargs), None

            (value, _), state = adam.eval_and_stable_update(loss, state)
            late = (turn >= count // 2) / (count - count // 2)
            return (
                state,
                jax.tree.map(lambda a, b: a + late * b, total, adam.get_params(state)),
                losses + value / count,
            )

        return jax.lax.fori_loop(0, count, step, (state, jax.tree.map(jnp.zeros_like, best), jnp.zeros(())))

    def judge(point: Any) -> float:
        return float(
            np.nan_to_num(
                stage(svi.optim.init(point), keys[1], 0.0, _JUDGING_BATCHES)[2], nan=np.inf, posinf=np.inf
            )
        )

    first = least = judge(best)
    rate, done, taken = _FIRST_RATE, False, 0
    with progress_bar(f"Fitting {name}", steps, progress, " steps") as bar:
        while taken < steps and not done:
            count, before = min(_STAGE, steps - taken), least
            state, point, _ = stage(state, jax.random.fold_in(keys[0], taken), rate, count)
            if (loss := judge(point)) < least:
                best, least = point, loss
            elif not loss < least + _SHORT:  # The steps were too long.
                state = svi.optim.init(best)
            stalled, taken = not least < before - _FLAT, taken + count
            done = stalled and rate < _LAST_RATE and loss < least + _SHORT / 4
            rate *= _SLOWING if stalled else 1
            bar.update(count)
    if not np.isfinite(least):
        raise NumericalError(
            f"The bound of the guide '{name}' is not finite. Check its start and its supports."
        )
    return svi.constrain_fn(best), first - least, done


def _draw(
    model: Callable, guide: Callable, params: Mapping[str, Any], arguments: tuple[tuple, dict], key: jax.Array
) -> tuple[dict[str, np.ndarray], float]:
    """Draws of the model's latent and deterministic sites, and k̂ if the guide has a density."""
    normal = guide.get_posterior(params) if isinstance(guide, AutoLaplaceApproximation) else None

    def one(key: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        if normal is not None:  # Its guide is a point, and its density comes afterwards.
            latent = normal.sample(key)
            point = guide._unpack_latent(latent)  # type: ignore[attr-defined]
            log_p = -potential_energy(model, *arguments, point)
            return constrain_fn(model, *arguments, point, return_deterministic=True), log_p - normal.log_prob(
                latent
            )
        log_q, own = compute_log_probs(handlers.seed(guide, key), *arguments, dict(params))
        log_p, trace = compute_log_probs(
            handlers.replay(handlers.seed(model, key), own), *arguments, dict(params)
        )
        sites = {
            name: site["value"]
            for name, site in trace.items()
            if site["type"] == "deterministic" or (site["type"] == "sample" and not site["is_observed"])
        }
        return sites, jnp.asarray(sum(log_p.values()) - sum(log_q.values()))

    draws, log_ratios = jax.jit(lambda keys: jax.lax.map(one, keys))(jax.random.split(key, DRAWS))
    shape = (
        np.nan
        if isinstance(guide, AutoDelta)
        else pareto_k(np.nan_to_num(np.asarray(log_ratios, float), nan=-np.inf, neginf=-np.inf))
    )
    return {name: np.asarray(own, float) for name, own in draws.items()}, shape
