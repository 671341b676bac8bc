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
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.engines.gibbs import density, step
from hs_ppl.engines.gibbs.augmented import Augmented
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.errors import NumericalError
from hs_ppl.likelihoods import Linearisable
from hs_ppl.numerics.design import pick
from hs_ppl.posterior import Approximation, SampledPosterior
from hs_ppl.posterior.convergence import shortfall
from hs_ppl.posterior.summaries import Batches, Thinned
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
_STRETCH_FLOPS = 1e11
_LARGE_DESIGN = 20_000


class _Schedule(NamedTuple):
    """``checks`` are the numbers of draws at which a regression that has converged stops."""

    seed: int
    chains: int
    warmup: int
    checks: tuple[int, ...]
    keep: int
    alone: bool
    likelihood: Linearisable | None


@dataclass(frozen=True, eq=False)
class _Run:
    """The chains of the regression in hand, and the states of their random generators."""

    states: list[State]
    generators: list[Any]
    thinned: Thinned
    batches: Batches | None = None
    iterations: int = 0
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
        likelihood=settings.linearisable,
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
    if schedule.likelihood and block.frame(0).X.size < _LARGE_DESIGN:
        threads = 1  # They would only queue for the interpreter.
    with ThreadPoolExecutor(threads) as pool, one_core() if threads > 1 else nullcontext():
        while work < _STRETCH_FLOPS and (slot := len(finished)) < len(block.members):
            augmented = Augmented(block.frame(slot), schedule.likelihood) if schedule.likelihood else None
            if augmented:
                target = augmented.target(block.group[slot], prior)
            else:
                target = Target.of(pick(block.designs, slot), block.group[slot], prior)
            run = run or _begin(target, augmented, block.names[slot], starts[slot], schedule)
            left = next(stop for stop in stops if stop > run.iterations) - run.iterations
            count = min(longest_leg(len(target.group)), left)
            run = _extend(
                target, augmented, block.names[slot], run, count, schedule, pool.map if threads > 1 else map
            )
            work += count * schedule.chains * _flops(target) * (5 if augmented else 1)
            if run.iterations in stops[1:]:
                posterior = _conclude(target, augmented, run, last=run.iterations == stops[-1])
                if posterior is not None:
                    finished, run = (*finished, posterior), None
    return _Progress(starts, finished, run), len(finished) + (run.iterations / stops[-1] if run else 0)


def longest_leg(width: int) -> int:
    """The most iterations in one call. Where they are quick, more of them share the cost of the call."""
    return 256 if width <= 128 else 64


def _flops(target: Target) -> float:
    """The cost of an iteration, as operations of a matrix product that would take as long."""
    width, side = target.design.matrix.shape
    return 5e5 + 1e4 * width + (6 if target.design.wide else 2) * side**2 * width


def _begin(
    target: Target, augmented: Augmented | None, name: str, start: Approximation | None, schedule: _Schedule
) -> _Run:
    prior, present = target.prior, np.flatnonzero(target.group >= 0)
    digests = (
        sha256(f"{schedule.seed} {chain} {name}".encode()).digest() for chain in range(schedule.chains)
    )
    generators = [np.random.default_rng(int.from_bytes(digest)) for digest in digests]
    states = [step.init(rng, target) for rng in generators]
    if start is not None:
        group, tau = target.group[present], np.where(prior.random, start.tau, prior.tau)
        with np.errstate(all="ignore"):
            log_lambda = np.log(start.prior_variance) / 2 - np.log(tau[group])
        usable = density.is_logarithmic(prior.local, group) & np.isfinite(log_lambda)
        for state in states[::2]:
            state.beta[present], state.coordinate[present[usable]] = start.mean, log_lambda[usable]
            state.sigma[:], state.log_tau[:] = start.noise_sd, np.log(tau / prior.tau)
    if augmented:
        terms = [start.terms if start and chain % 2 == 0 else None for chain in range(len(states))]
        states = [augmented.begin(state, own) for state, own in zip(states, terms, strict=True)]
    thinned = Thinned(schedule.keep, stride=max(schedule.checks[0] // schedule.keep, 1))
    return _Run(states, [rng.bit_generator.state for rng in generators], thinned)


def _extend(
    target: Target,
    augmented: Augmented | None,
    name: str,
    run: _Run,
    count: int,
    schedule: _Schedule,
    mapper: Callable,
) -> _Run:
    """Advance every chain by ``count`` iterations, which lie all within warm-up or all after it."""

    def one(state: State, generator: Any) -> tuple[State, np.ndarray, Any]:
        rng = np.random.default_rng(0)
        rng.bit_generator.state = generator
        advance = augmented.advance if augmented else step.advance
        return *advance(rng, target, state, run.iterations, count, schedule.warmup), rng.bit_generator.state

    began = perf_counter()
    states, rows, generators = zip(*mapper(one, run.states, run.generators), strict=True)
    values = np.stack(rows, axis=1)
    if not np.isfinite(values).all():
        raise NumericalError(
            f"The Gibbs sampler reached a non-finite state in the regression '{name}'. "
            "Its data or τ may be on an extreme scale: standardise the data, or try a smaller τ."
        )
    if run.iterations >= schedule.warmup:
        stored = len(target.group) + len(states[0].log_tau) + len(states[0].sigma)
        batches = (run.batches or Batches.around(values[0])).add(values)
        run = replace(run, batches=batches, thinned=run.thinned.add(values[..., :stored]))
    seconds = run.run_seconds + perf_counter() - began
    return _Run(list(states), list(generators), run.thinned, run.batches, run.iterations + count, seconds)


def _conclude(target: Target, augmented: Augmented | None, run: _Run, last: bool) -> SampledPosterior | None:
    """The regression's posterior, unless it has not converged and may run on."""
    assert run.batches is not None
    estimates, width, prior = run.batches.estimates(), len(target.group), target.prior
    coefficients = np.flatnonzero(target.group >= 0)
    scales = width + np.arange(1 + len(prior.tau))
    fitted = scales[-1] + 1 + np.flatnonzero(estimates.sd[scales[-1] + 1 :])
    if not (target.design.wide or augmented):
        fitted = np.intersect1d(fitted, scales[-1] + 1 + coefficients)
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
        compile_seconds=0.0,
        run_seconds=run.run_seconds,
        unshrunk_draws=draws[..., scales[-1] + 1 :].copy() if augmented else None,
    )
