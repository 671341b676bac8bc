"""EP's work on one block, as tasks for a runner."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple, cast
from zlib import crc32

import numpy as np

from hs_ppl.engines.ep import checks, iterates, low_rank, observations, shapes, sites, sweep
from hs_ppl.engines.ep.iterates import Iterates
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.likelihoods import Linearisable
from hs_ppl.likelihoods.linearised import PINNING_ROWS
from hs_ppl.numerics.design import Design, pick
from hs_ppl.posterior import EPPosterior, Guide
from hs_ppl.priors.scales import NOISE_SHAPE, Scales
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime.blocks import Block
from hs_ppl.scales.search import Evidence

_LOST = 0.3
"""A disagreement above this, in sds, makes the cavities useless even as evidence about τ."""
_MOST_OMITTED = 8.0
"""Beyond this `Iterates.omitted`, a regression is solved again exactly."""
_MOST_DOUBLES = 10**6
"""A network with more coefficients keeps them in single precision, which is far finer than EP's error."""


class Request(NamedTuple):
    """What to solve for, and how far.

    ``basis`` is that of a large network, and ``sketched`` says whether other regressions may be solved from
    their sketches. ``learning`` marks the groups whose cavities are to be reported. ``likelihood`` is
    None for Gaussian noise.
    """

    nodes: Nodes
    scales: Scales
    tolerance: float
    max_sweeps: int
    basis: low_rank.Basis | None
    sketched: bool = False
    learning: tuple[bool, ...] = ()
    likelihood: Linearisable | None = None


class Report(NamedTuple):
    """What a block says about the hyperparameters, and in how many regressions EP is far from settled."""

    evidence: Evidence
    cavities: np.ndarray
    lost: int


def advance(
    block: Block, previous: Iterates | None, request: Request, moved: np.ndarray | None
) -> tuple[Iterates, Report]:
    """Solve from nothing, or from earlier solutions with each log τ⁻² moved to its row of ``moved``."""
    start = None if previous is None or moved is None else previous.moved(moved[list(block.members)])
    own = _solve(block, start, request)
    evidence = Evidence(own.log_precision[:, :-1], own.sums(sites.SCORE), own.sums(sites.CURVATURE))
    return own, Report(evidence, shapes.tally(own, request.learning), int(np.sum(~(own.error < _LOST))))


def finish(block: Block, _: None, request: Request, seed: int, stride: int) -> tuple[None, list[EPPosterior]]:
    """The posterior of each regression. All are screened, and every ``stride``-th is sampled as a check.

    They are solved from nothing, so that they depend on the hyperparameters and not on the way to them.
    """
    own, posteriors = _solve(block, None, request), []
    for slot, member in enumerate(block.members):
        posterior = checks.screen(_posterior(block, slot, own, request))
        if posterior.converged and not _exact(posterior):
            if not stride or member % stride or not checks.within_reach(posterior):
                posterior = replace(posterior, reason=checks.UNSAMPLED)
            else:
                X, rng = _rows(block, slot, own, request), _generator(seed, block.names[slot])
                probes = X[:: ceil(len(X) / checks.PROBES), _places(own, slot).argsort()]
                errors = checks.measure(
                    posterior, _design(block, slot, own, request), own.sites(slot), probes, rng
                )
                posterior = checks.judge(posterior, errors)
        posteriors.append(posterior)
    return None, posteriors


def guide(block: Block, _: None, request: Request, seed: int, sample: bool) -> tuple[None, list[Guide]]:
    """What VB needs of each regression. With ``sample`` the mean is the pilot sampler's."""
    own, guides = _solve(block, None, request), []
    for slot, regression in enumerate(block.part.regressions):
        state = own.sites(slot)
        mean = state.table[sites.MEAN]
        if (
            sample
            and not _exact(found := _posterior(block, slot, own, request))
            and checks.within_reach(found)
        ):
            mean = checks.sampled_mean(
                found, _design(block, slot, own, request), state, _generator(seed, regression.name)
            )
        # A new response misses by σ² and by the error of the fit, together σ² n / (n − parameters).
        inflation = max(regression.rows / (2 * _noise_shape(regression.rows, state)), 1)
        error = float(np.exp(-state.log_precision[-1]) * inflation)
        if request.likelihood:
            error /= own.terms[slot, 0].sum() / block.frame(slot).weights.sum()
        guides.append(Guide(state.log_precision[:-1], mean[_places(own, slot)], error))
    block.require_finite([each.mean for each in guides])
    return None, guides


def _solve(block: Block, own: Iterates | None, request: Request) -> Iterates:
    basis, scales, slots = request.basis, request.scales, np.arange(len(block.group))
    prior = sweep.Hierarchy(*request.nodes, -2 * np.log(scales.tau), np.array(scales.shape, float))
    goal = float(request.tolerance), int(request.max_sweeps)
    if request.likelihood:
        own, slots = own or observations.empty(block, request.likelihood, len(scales.tau)), slots[:0]
        observations.solve(block, own, request.likelihood, prior, goal)
    elif request.sketched:
        designs, private = block.sketches
        own = own or Iterates.empty(block.group, iterates.strengths(designs, private), len(scales.tau))
        own.table[:, sites.PRIVATE] = np.take_along_axis(private, own.order, axis=1)
        iterates.solve(designs, own, slots, prior, goal)
        slots = slots[~(own.omitted() <= _MOST_OMITTED)]
        own.table[slots, sites.PRIVATE] = 0
    elif basis is None:
        none = np.zeros(block.group.shape)
        own = own or Iterates.empty(block.group, iterates.strengths(block.designs, none), len(scales.tau))
    else:
        part = cast(SharedProblem, block.part)
        genes = np.array(part.positions)
        own = own or Iterates.empty(block.group, basis.strengths(genes), len(scales.tau))
        responses = basis.columns[genes] * part.response_factor[genes, None]
        slots = slots[low_rank.solve(basis, responses, float(len(part.working)), own, prior, goal)]
    if len(slots):
        iterates.solve(block.designs, own, slots, prior, goal)
    block.require_finite(own.table)
    return own


def _places(own: Iterates, slot: int) -> np.ndarray:
    """The site of each of a regression's working columns."""
    return own.order[slot, : own.size[slot]].argsort()


def _rows(block: Block, slot: int, own: Iterates, request: Request) -> np.ndarray:
    if request.likelihood:
        return observations.linearised(block, slot, own, request.likelihood).X
    return block.part.design(slot)[0]


def _design(block: Block, slot: int, own: Iterates, request: Request) -> Design:
    """With its columns in the order of the sites."""
    if request.likelihood:
        linear = observations.linearised(block, slot, own, request.likelihood)
        design = linear.design(float(np.exp(-own.log_precision[slot, -1] / 2)))
        return sweep.reorder(design, own.order[slot, : own.size[slot]])
    designs = block.sketches[0] if own.table[slot, sites.PRIVATE].any() else block.designs
    return sweep.reorder(pick(designs, slot), own.order[slot, : own.size[slot]])


def _exact(posterior: EPPosterior) -> bool:
    """Whether all priors are normal."""
    return not np.ptp(posterior.node_variance, axis=1).any()


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, crc32(name.encode())])


def _noise_shape(rows: int, state: sites.Sites) -> float:
    return float(NOISE_SHAPE + max(rows - state.table[sites.EXPLAINED].sum(), 1) / 2)


def _posterior(block: Block, slot: int, own: Iterates, request: Request) -> EPPosterior:
    state, scales, places = own.sites(slot), request.scales, _places(own, slot)
    log_precision, noise_sd = state.log_precision[:-1], float(np.exp(-state.log_precision[-1] / 2))
    nodes, noise_shape, terms = request.nodes, _noise_shape(block.part.regressions[slot].rows, state), None
    if likelihood := request.likelihood:
        frame = block.frame(slot)
        nodes = nodes._replace(slab_precision=nodes.slab_precision + likelihood.slab_precision(frame))
        noise_shape = PINNING_ROWS / 2 if likelihood.binary else noise_shape * likelihood.noise_information
        noise_sd, terms = 1.0 if likelihood.binary else noise_sd, own.terms[slot, :, : len(frame.y)].copy()
    node_variance, node_weight, _ = nodes.at(log_precision)
    pull = scales.shape * np.exp(log_precision) * scales.tau**2
    curvature = np.bincount(state.group, state.table[sites.CURVATURE], len(pull))
    compact = block.part.is_network and block.part.standardize and len(places) ** 2 > _MOST_DOUBLES

    def row(values: np.ndarray) -> np.ndarray:
        return values[places].astype(np.float32 if compact else float, copy=False)

    return EPPosterior(
        method="ep",
        converged=bool(own.error[slot] < max(request.tolerance, checks.CLOSE_ENOUGH)),
        sweeps=int(own.sweeps[slot]),
        mean=row(state.table[sites.MEAN]),
        sd=row(noise_sd * np.sqrt(state.table[sites.VARIANCE])),
        noise_sd=noise_sd,
        tau=np.exp(-log_precision / 2),
        prior_variance=row(state.table[sites.SITE_VARIANCE]),
        tau_shape=np.maximum(pull, scales.shape) + np.maximum(curvature, 0),
        noise_shape=noise_shape,
        terms=terms,
        cavity_precision=row(state.table[sites.PRECISION]),
        cavity_shift=row(state.table[sites.SHIFT]),
        group=state.group[places].astype(np.min_scalar_type(-len(pull)) if compact else np.int32),
        node_variance=node_variance,
        node_weight=node_weight,
    )
