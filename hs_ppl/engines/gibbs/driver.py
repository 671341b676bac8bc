"""Gibbs sampling of a problem's regressions, in stretches of work of a few seconds.

A block samples its regressions one after another, so that only one of them holds running summaries.
How the work is cut into stretches, or shared among threads, does not change the draws.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from hashlib import sha256
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np

from hs_ppl.engines.gibbs.chain import Leg, compile_leg, longest_leg
from hs_ppl.engines.gibbs.convergence import shortfall
from hs_ppl.engines.gibbs.state import Hierarchy, State
from hs_ppl.engines.gibbs.summaries import Batches, Thinned
from hs_ppl.errors import NumericalError
from hs_ppl.numerics.gaussian import Gram
from hs_ppl.numerics.precision import float64, on_this_device
from hs_ppl.posterior import Approximation, SampledPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.progress import progress_bar
from hs_ppl.runtime.blocks import Block
from hs_ppl.runtime.runner import Runner, cores, one_core
from hs_ppl.settings import Settings

WARMUP, DRAWS = 200, 1000
"""The default iterations of each chain. Warm-up is twice as long when τ is sampled."""
FIRST_CHECK, MOST_DRAWS = 512, 16384
"""`fit_to_target` checks after this many draws of each chain, and by default gives up at that many."""
KEPT_BYTES = 2**28
_STRETCH_FLOPS = 4e10


class _Schedule(NamedTuple):
    """``checks`` are the numbers of draws at which a regression that has converged stops."""

    seed: int
    chains: int
    warmup: int
    checks: tuple[int, ...]
    keep: int
    alone: bool


@dataclass(frozen=True, eq=False)
class _Run:
    """The chains of the regression in hand."""

    states: list[State]
    thinned: Thinned
    batches: Batches | None = None
    iterations: int = 0
    compile_seconds: float = 0.0
    run_seconds: float = 0.0


class _Progress(NamedTuple):
    """A block's state between stretches. ``starts`` holds each member's warm start, if it has one."""

    starts: list[Approximation | None]
    finished: tuple[SampledPosterior, ...] = ()
    run: _Run | None = None


def fit(
    runner: Runner,
    priors: Sequence[Prior],
    scales: Scales,
    settings: Settings,
    start: Sequence[Approximation | None] | None = None,
) -> list[SampledPosterior]:
    """Sample every regression for a set number of iterations.

    Parameters
    ----------
    runner, priors, scales, settings
        The problem, one prior for each group, the hyperparameters, and the chains' number and length.
    start
        For each regression, an approximation at which every other chain starts. The rest start with no
        signal, so that R-hat can show a mode that the approximation missed or invented.
    """
    return _sample(runner, priors, scales, settings, start, (settings.draws or DRAWS,))


def fit_to_target(
    runner: Runner,
    priors: Sequence[Prior],
    scales: Scales,
    settings: Settings,
    start: Sequence[Approximation | None] | None = None,
) -> list[SampledPosterior]:
    """As `fit`, but each regression stops once it has converged; ``settings.draws`` is the cap."""
    most, checks = settings.draws or MOST_DRAWS, [FIRST_CHECK]
    while checks[-1] < most:
        checks.append(checks[-1] * 3 // 2)
    return _sample(runner, priors, scales, settings, start, (*checks[:-1], most))


def _sample(
    runner: Runner,
    priors: Sequence[Prior],
    scales: Scales,
    settings: Settings,
    start: Sequence[Approximation | None] | None,
    checks: tuple[int, ...],
) -> list[SampledPosterior]:
    problem, prior = runner.problem, Hierarchy.of(priors, scales)
    draw_bytes = 8 * settings.chains * sum(each.size + 1 + len(priors) for each in problem.regressions)
    schedule = _Schedule(
        seed=settings.seed,
        chains=settings.chains,
        warmup=WARMUP * (1 + bool(scales.random.any())) if settings.warmup is None else settings.warmup,
        checks=checks,
        keep=settings.keep_draws or max(KEPT_BYTES // draw_bytes, 4),
        alone=len(runner.plans) == 1,
    )
    states = [_Progress(starts) for starts in runner.deal(start or [None] * len(problem))]
    done = 0.0
    with progress_bar("Gibbs sampling", 100, runner.progress, "%") as bar:
        while done < len(problem):
            states, shares = runner.map(_stretch, states, prior, schedule, label="Sampling")
            done = sum(shares)
            bar.update(int(100 * done / len(problem)) - bar.n)
    return runner.gather(runner.map(_collect, states, label="Collecting draws")[1])


def _collect(block: Block, progress: _Progress) -> tuple[None, tuple[SampledPosterior, ...]]:
    return None, progress.finished


def _stretch(
    block: Block, progress: _Progress, prior: Hierarchy, schedule: _Schedule
) -> tuple[_Progress, float]:
    """Spend one stretch on a block, and say how many of its regressions are done."""
    starts, finished, run = progress
    stops = [schedule.warmup + draws for draws in (0, *schedule.checks)]
    work, threads = 0.0, min(cores(), schedule.chains) if schedule.alone else 1
    with ThreadPoolExecutor(threads) as pool, one_core() if threads > 1 else nullcontext():
        while work < _STRETCH_FLOPS and (slot := len(finished)) < len(block.members):
            run = run or _begin(block, slot, starts[slot], prior, schedule)
            left = next(stop for stop in stops if stop > run.iterations) - run.iterations
            count = min(longest_leg(block.group.shape[1]), left)
            run = _extend(block, slot, run, count, prior, schedule, pool.map if threads > 1 else map)
            work += count * schedule.chains * _flops(block, slot)
            if run.iterations in stops[1:]:
                posterior = _conclude(block, slot, run, prior, last=run.iterations == stops[-1])
                if posterior is not None:
                    finished, run = (*finished, posterior), None
    return _Progress(starts, finished, run), len(finished) + (run.iterations / stops[-1] if run else 0)


def _flops(block: Block, slot: int) -> float:
    """The cost of an iteration, as operations of a matrix product that would take as long."""
    width, side = block.group.shape[1], block.designs.target.shape[1]
    if isinstance(block.designs, Gram):
        return 1e6 + 2e4 * width + 3 * width**3
    return 1e6 + 2e4 * width + 10 * side**2 * (block.group[slot] >= 0).sum()


def _begin(
    block: Block, slot: int, start: Approximation | None, prior: Hierarchy, schedule: _Schedule
) -> _Run:
    present = block.group[slot] >= 0
    unset = np.full(present.shape, np.nan)
    blank = State(unset, np.asarray(np.nan), unset, np.full(prior.tau.shape, np.nan), unset)
    warm = blank
    if start is not None:
        group, beta, coordinate = block.group[slot, present], blank.beta.copy(), blank.coordinate.copy()
        tau = np.where(prior.random, start.tau, prior.tau)
        with np.errstate(all="ignore"):
            log_lambda = np.log(start.prior_variance) / 2 - np.log(tau[group])
        usable = prior.local.logarithmic[group] & np.isfinite(log_lambda)
        beta[present], coordinate[present] = start.mean, np.where(usable, log_lambda, np.nan)
        warm = State(beta, np.asarray(start.noise_sd, float), coordinate, np.log(tau / prior.tau), unset)
    states = [blank if chain % 2 else warm for chain in range(schedule.chains)]
    return _Run(states, Thinned(schedule.keep, stride=max(schedule.checks[0] // schedule.keep, 1)))


def _extend(
    block: Block, slot: int, run: _Run, count: int, prior: Hierarchy, schedule: _Schedule, mapper: Callable
) -> _Run:
    """Advance every chain by ``count`` iterations, which lie all within warm-up or all after it."""
    legs = [
        Leg(
            slot,
            block.group[slot],
            _seed(schedule.seed, block.names[slot], chain),
            run.iterations,
            count,
            schedule.warmup,
            state,
        )
        for chain, state in enumerate(run.states)
    ]
    advance, compile_seconds = compile_leg(block.designs, prior, legs[0])
    began = perf_counter()

    @on_this_device
    @float64()
    def one(leg: Leg) -> tuple[State, np.ndarray]:
        return jax.device_get(advance(block.designs, prior, leg))

    states, rows = zip(*mapper(one, legs), strict=True)
    values = np.stack(rows, axis=1)[:count]
    if not np.isfinite(values).all():
        raise NumericalError(
            f"The Gibbs sampler reached a non-finite state in the regression '{block.names[slot]}'. "
            "Its data or τ may be on an extreme scale: standardise the data, or try a smaller τ."
        )
    if run.iterations >= schedule.warmup:
        stored = values.shape[2] - block.designs.target.shape[1]
        batches = (run.batches or Batches.around(values[0])).add(values)
        run = replace(run, batches=batches, thinned=run.thinned.add(values[..., :stored]))
    return replace(
        run,
        states=list(states),
        iterations=run.iterations + count,
        compile_seconds=run.compile_seconds + compile_seconds,
        run_seconds=run.run_seconds + perf_counter() - began,
    )


def _seed(seed: int, name: str, chain: int) -> np.ndarray:
    return np.frombuffer(sha256(f"{seed} {chain} {name}".encode()).digest()[:8], "<u4")


def _conclude(block: Block, slot: int, run: _Run, prior: Hierarchy, last: bool) -> SampledPosterior | None:
    """The regression's posterior, unless it has not converged and may run on."""
    assert run.batches is not None
    estimates, width = run.batches.estimates(), block.group.shape[1]
    coefficients = np.flatnonzero(block.group[slot] >= 0)
    scales = width + np.arange(1 + len(prior.tau))
    fitted = scales[-1] + 1 + np.flatnonzero(estimates.sd[scales[-1] + 1 :])
    missed = shortfall(estimates, coefficients, scales, fitted if len(fitted) else coefficients)
    if missed and not last:
        return None
    draws = run.thinned.draws()
    return SampledPosterior(
        method="gibbs",
        converged=not missed,
        reason=missed and f"After {run.batches.count:,} draws of each chain, {missed}. Ask for more draws.",
        sweeps=run.iterations * len(run.states),
        mean=estimates.mean[coefficients],
        sd=estimates.sd[coefficients],
        noise_sd=float(np.exp(estimates.mean[width])),
        tau=prior.tau * np.exp(estimates.mean[scales[1:]]),
        beta_draws=draws.take(coefficients, axis=2),
        sigma_draws=np.exp(draws[..., width]),
        tau_draws=prior.tau * np.exp(draws[..., scales[1:]]),
        r_hat=estimates.r_hat[coefficients],
        ess=estimates.ess[coefficients],
        diverging=np.zeros(draws.shape[:2], bool),
        compile_seconds=run.compile_seconds,
        run_seconds=run.run_seconds,
    )
