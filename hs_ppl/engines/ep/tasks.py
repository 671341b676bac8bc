"""EP's work on one block, as tasks for a runner."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple
from zlib import crc32

import numpy as np

from hs_ppl.engines.ep import checks, shapes, sweep
from hs_ppl.engines.ep.nodes import Nodes
from hs_ppl.engines.ep.sweep import Caution, Hierarchy, Sites, System
from hs_ppl.numerics.gaussian import Gram
from hs_ppl.posterior import EPPosterior, Guide
from hs_ppl.priors.scales import NOISE_SHAPE, Scales
from hs_ppl.runtime.blocks import Block
from hs_ppl.scales.search import Evidence

CAUTIONS = (Caution(-0.8), Caution(-0.25), Caution(0.15), Caution(0.5), Caution(1.0), Caution(1.0, 0.4))
"""From the most accurate updates to the most stable. Where one fails, EP starts again with the next."""
_LOST = 0.3
"""A disagreement above this, in sds, makes the cavities useless even as evidence about τ."""


class Request(NamedTuple):
    """What to solve for, and how far. ``learning`` marks the groups whose cavities are to be reported."""

    nodes: Nodes
    scales: Scales
    tolerance: float
    max_sweeps: int
    learning: tuple[bool, ...] = ()


class Iterate(NamedTuple):
    """What is kept of a regression between tasks.

    Attributes
    ----------
    order
        The block's columns in the order of the sites: the most correlated with the response first, so that
        the answer does not depend on the order of the user's columns.
    error
        The disagreement in the last sweep.
    level
        The position in `CAUTIONS`.
    """

    order: np.ndarray
    sites: Sites
    error: float
    level: int
    sweeps: int

    def row(self, which: int) -> np.ndarray:
        """A row of `Sites.found`, in the regression's order."""
        return self.sites.found[which, self.order.argsort()]


class Report(NamedTuple):
    """What a block says about the hyperparameters, and in how many regressions EP is far from settled."""

    evidence: Evidence
    cavities: np.ndarray
    lost: int


def advance(
    block: Block, previous: list[Iterate] | None, request: Request, moved: np.ndarray | None
) -> tuple[list[Iterate], Report]:
    """Solve from nothing, or from earlier solutions with each log τ⁻² moved to its row of ``moved``."""
    solutions = []
    for slot, member in enumerate(block.members):
        start = (
            None if previous is None or moved is None else _moved(block, slot, previous[slot], moved[member])
        )
        solutions.append(_solve(block, slot, start, request)[0])
    block.require_finite([each.sites.found for each in solutions])
    groups = [block.group[slot, each.order] for slot, each in enumerate(solutions)]
    sums = (
        [
            np.bincount(group, each.sites.found[row], len(request.scales.tau))
            for group, each in zip(groups, solutions, strict=True)
        ]
        for row in (sweep.SCORE, sweep.CURVATURE)
    )
    evidence = Evidence(np.array([each.sites.log_precision for each in solutions]), *map(np.array, sums))
    cavities = shapes.tally([each.sites for each in solutions], groups, request.learning)
    return solutions, Report(evidence, cavities, sum(not each.error < _LOST for each in solutions))


def finish(block: Block, _: None, request: Request, seed: int, stride: int) -> tuple[None, list[EPPosterior]]:
    """The posterior of each regression. All are screened, and every ``stride``-th is sampled as a check."""
    posteriors = []
    for slot, member in enumerate(block.members):
        posterior, solution, filled = _answer(block, slot, request)
        posterior = checks.screen(posterior)
        if posterior.converged and not _exact(posterior):
            if member % stride or not checks.within_reach(posterior):
                posterior = replace(posterior, reason=checks.UNSAMPLED)
            else:
                X, rng = block.part.design(slot)[0], _generator(seed, block.names[slot])
                probes = X[:: ceil(len(X) / checks.PROBES), solution.order.argsort().argsort()]
                empty = _system(block, slot, solution.order)
                errors = checks.measure(posterior, empty, filled, solution.sites, probes, rng)
                posterior = checks.judge(posterior, errors)
        posteriors.append(posterior)
    block.require_finite([each.mean for each in posteriors])
    return None, posteriors


def guide(block: Block, _: None, request: Request, seed: int, sample: bool) -> tuple[None, list[Guide]]:
    """What VB needs of each regression. With ``sample`` the mean is the pilot sampler's."""
    guides = []
    for slot, regression in enumerate(block.part.regressions):
        posterior, solution, _filled = _answer(block, slot, request)
        mean = posterior.mean
        if sample and not _exact(posterior) and checks.within_reach(posterior):
            empty, rng = _system(block, slot, solution.order), _generator(seed, regression.name)
            mean = checks.sampled_mean(posterior, empty, solution.sites, rng)[solution.order.argsort()]
        # A new response misses by σ² and by the error of the fit, together σ² n / (n − parameters).
        error = posterior.noise_sd**2 * max(regression.rows / (2 * posterior.noise_shape), 1)
        guides.append(Guide(solution.sites.log_precision, mean, error))
    block.require_finite([each.mean for each in guides])
    return None, guides


def _answer(block: Block, slot: int, request: Request) -> tuple[EPPosterior, Iterate, System]:
    """Solved from nothing, so that it depends on the hyperparameters and not on the way to them."""
    solution, filled = _solve(block, slot, None, request)
    return _posterior(block, slot, solution, request), solution, filled


def _exact(posterior: EPPosterior) -> bool:
    """Whether all priors are normal."""
    return not np.ptp(posterior.node_variance, axis=1).any()


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, crc32(name.encode())])


def _posterior(block: Block, slot: int, solution: Iterate, request: Request) -> EPPosterior:
    sites, scales = solution.sites, request.scales
    group, noise_sd = block.unpack(block.group, slot), float(sites.noise_precision[0] ** -0.5)
    node_variance, node_weight, _ = request.nodes.at(sites.log_precision)
    pull = scales.shape * np.exp(sites.log_precision) * scales.tau**2
    curvature = np.bincount(group, solution.row(sweep.CURVATURE), len(pull))
    left = block.part.regressions[slot].rows - sites.found[sweep.EXPLAINED].sum()
    return EPPosterior(
        method="ep",
        converged=bool(solution.error < max(request.tolerance, checks.CLOSE_ENOUGH)),
        sweeps=solution.sweeps,
        mean=solution.row(sweep.MEAN),
        sd=noise_sd * np.sqrt(solution.row(sweep.VARIANCE)),
        noise_sd=noise_sd,
        tau=np.exp(-sites.log_precision / 2),
        prior_variance=sites.variance[solution.order.argsort()],
        tau_shape=np.maximum(pull, scales.shape) + np.maximum(curvature, 0),
        noise_shape=float(NOISE_SHAPE + max(left, 1) / 2),
        cavity_precision=solution.row(sweep.PRECISION),
        cavity_shift=solution.row(sweep.SHIFT),
        group=group,
        node_variance=node_variance,
        node_weight=node_weight,
    )


def _moved(block: Block, slot: int, solution: Iterate, log_precision: np.ndarray) -> Iterate:
    sites = Sites(*map(np.array, solution.sites))
    shift = (log_precision - sites.log_precision)[block.group[slot, solution.order]]
    # A null's site variance is about proportional to τ, and a signal's does not depend on it.
    variance = sites.variance * np.exp(-(1 - sites.found[sweep.EXPLAINED]).clip(0, 1) * shift / 2)
    return solution._replace(sites=sites._replace(variance=variance, log_precision=log_precision.copy()))


def _solve(block: Block, slot: int, start: Iterate | None, request: Request) -> tuple[Iterate, System]:
    """Also gives the system with the sites in it."""
    prior = Hierarchy(*request.nodes, -2 * np.log(request.scales.tau), np.array(request.scales.shape, float))
    order, sites, _, first, sweeps = start or (_order(block, slot), None, np.inf, 0, 0)
    for level in range(first, len(CAUTIONS)):
        system = _system(block, slot, order)
        if sites is None or level > first:
            sites = Sites.empty(system, prior.log_typical_precision)
        error, count, failed = sweep.solve(
            system, prior, sites, CAUTIONS[level], float(request.tolerance), int(request.max_sweeps)
        )
        sweeps += count
        if not failed:
            break
    assert sites is not None
    return Iterate(order, sites, error, level, sweeps), system


def _order(block: Block, slot: int) -> np.ndarray:
    live = np.flatnonzero(block.group[slot] >= 0)
    columns, _, vector, energy, *_ = _system(block, slot, live)
    return live[np.argsort(-((columns @ vector if len(columns) else vector) ** 2) / energy, kind="stable")]


def _system(block: Block, slot: int, order: np.ndarray) -> System:
    store, first, target, total, rows = map(np.asarray, block.designs[:5])
    if isinstance(block.designs, Gram):
        columns, matrix = np.zeros((0, 0)), store[first[slot]].take(order, axis=0).take(order, axis=1)
        vector, energy = target[slot, order], np.diagonal(matrix).copy()
    else:
        (tile, place), count = np.divmod(order, store.shape[2]), int(rows[slot])
        columns, matrix = np.ascontiguousarray(store[first[slot] + tile, :count, place]), np.eye(count)
        vector, energy = target[slot, :count].copy(), np.einsum("ij,ij->i", columns, columns)
    group = block.group[slot, order].astype(np.int64)
    return System(columns, matrix, vector, energy, group, float(total[slot]), float(rows[slot]))
