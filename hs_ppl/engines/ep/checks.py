"""Checks of an EP solution.

The main one measures EP's error against two short chains of `pilot`, which run only until the verdict is
clear of their own Monte Carlo error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hs_ppl.engines.ep import pilot
from hs_ppl.engines.ep.sites import MEAN, PRIVATE, SHRINKAGE, SITE_VARIANCE, VARIANCE, Sites
from hs_ppl.numerics.design import Design
from hs_ppl.posterior import EPPosterior

CLOSE_ENOUGH = 0.05
"""A disagreement, in sds, that does no harm even if the tolerance was not reached."""
PROBES = 128
"""At most so many fitted values are compared."""
UNSAMPLED = "not checked against a sampler"
_SHARE = 0.95
_ALLOWED = np.array([0.175, 0.175, 0.65])
"""The errors, in sds, for that share of the coefficients and of the fitted values, and for any one mean."""
_LEGS = (2, 4, 8, 16, 32)
"""The lengths of the chains at which a verdict is sought."""
_MOST_WORK = 3e8
"""Legs × the entries of the design beyond which a doubtful verdict is not pursued."""
_FEWEST_DEGREES = 4
_SMALLEST_TAU_SHAPE = 0.5
_CUT_OFF = 1e15


class Errors(NamedTuple):
    """In the order of `_ALLOWED`: EP's distance from the chains, and the chains' Monte Carlo error."""

    distance: np.ndarray
    noise: np.ndarray

    @property
    def estimate(self) -> np.ndarray:
        """The distance with the chains' share of it taken out."""
        return np.sqrt(np.maximum(self.distance**2 - self.noise**2, 0))

    @property
    def decisive(self) -> bool:
        """Whether longer chains would hardly change the verdict."""
        inside, outside = self.estimate + self.noise < _ALLOWED, self.estimate - 2 * self.noise > _ALLOWED
        return bool(inside.all() or outside.any())


def screen(posterior: EPPosterior) -> EPPosterior:
    """The posterior with ``converged`` and ``reason`` set from the checks that cost nothing."""
    degrees = 2 * posterior.noise_shape
    vague_tau = posterior.tau_shape[posterior.group].min() < _SMALLEST_TAU_SHAPE
    passed = {
        "EP's updates did not settle": posterior.converged,
        f"σ rests on only {degrees:.0f} degrees of freedom, too few for EP": degrees >= _FEWEST_DEGREES,
        "the data leave a τ too uncertain for EP's point estimate": not vague_tau,
        "an effect lies too far out in the prior's tail for EP's quadrature": _resolved(posterior),
    }
    reason = next((fault for fault, holds in passed.items() if not holds), "")
    return replace(posterior, converged=not reason, reason=reason)


def judge(posterior: EPPosterior, errors: Errors) -> EPPosterior:
    """The posterior, marked as failed if an error is too large."""
    if (errors.estimate < _ALLOWED).all():
        return posterior
    worst = int(np.argmax(errors.estimate / _ALLOWED))
    what = ("5% of EP's means", "5% of EP's fitted values", "one of EP's means")[worst]
    reason = (
        f"a short sampler run puts {what} at least {errors.estimate[worst]:.2g} sd from the posterior's, as "
        "when several predictors could carry one signal"
    )
    return replace(posterior, converged=False, reason=reason)


def measure(
    posterior: EPPosterior,
    design: Design,
    sites: Sites,
    probes: np.ndarray,
    rng: np.random.Generator,
) -> Errors:
    """Run the chains until the errors are `Errors.decisive`.

    The columns of ``design`` and of ``probes``, which are rows of X, are in the order of the ``sites``.
    """
    mean, chains = sites.table[MEAN], _chains(posterior, design, sites, probes, rng)
    sd = posterior.noise_sd * np.sqrt(sites.table[VARIANCE])
    site_variance = sites.table[SITE_VARIANCE] / (1 + sites.table[SITE_VARIANCE] * sites.table[PRIVATE])
    fitted_sd = posterior.noise_sd * np.sqrt(_variance(design, site_variance, probes))
    size = len(mean) * len(design.target)
    for legs in _LEGS:
        for chain in chains:
            chain.advance(legs)
        errors = _errors(chains, mean, sd, probes, fitted_sd)
        if errors.decisive or 2 * legs * size > _MOST_WORK:
            break
    return errors


def sampled_mean(
    posterior: EPPosterior, design: Design, sites: Sites, rng: np.random.Generator
) -> np.ndarray:
    """A rough posterior mean that, unlike EP's, averages over rival explanations of the data."""
    chains = _chains(posterior, design, sites, np.zeros((0, len(sites.group))), rng)
    for chain in chains:
        chain.advance(_LEGS[0])
    return np.mean([chain.moments for chain in chains], axis=(0, 1))[0]


def within_reach(posterior: EPPosterior) -> bool:
    """Whether the sampler can represent the clearest effect."""
    return bool(np.abs(posterior.z).max() < pilot.LARGEST_Z)


def _chains(
    posterior: EPPosterior, design: Design, sites: Sites, probes: np.ndarray, rng: np.random.Generator
) -> list[pilot.Chain]:
    """One from EP's solution, and one from no signal."""
    centred = 1 / sites.table[SHRINKAGE]
    nodes, private = (posterior.node_variance, posterior.node_weight), sites.table[PRIVATE]
    energy = design.energy()[: len(private)] + private
    variance, weight = pilot.on_points(energy, private, sites.group, nodes, centred.max())
    grid = pilot.Grid.of(design, variance, weight)
    start = (variance[1:] < centred / (1 + centred * private)).sum(axis=0)
    return [pilot.Chain(grid, own, design.rows, probes, rng) for own in (start, 0 * start)]


def _errors(
    chains: list[pilot.Chain], mean: np.ndarray, sd: np.ndarray, probes: np.ndarray, fitted_sd: np.ndarray
) -> Errors:
    means, squares = np.mean([chain.moments for chain in chains], axis=1).swapaxes(0, 1)
    by_leg = np.array([chain.fitted for chain in chains])
    spread = np.sqrt(np.maximum(squares.mean(axis=0) - means.mean(axis=0) ** 2, 1e-300))
    fitted_spread = np.hypot(fitted_sd, by_leg.std(axis=(0, 1)))
    # The means at each visit are less noisy one by one, but only in the joint means do linked predictors'
    # errors cancel.
    predicted = min(
        by_leg.mean(axis=1),
        means @ probes.T,
        key=lambda own: np.linalg.norm((own[0] - own[1]) / fitted_spread),
    )

    def sizes(own: np.ndarray, along: np.ndarray) -> np.ndarray:
        shares = (np.quantile(np.abs(each), _SHARE) for each in (own / spread, along / fitted_spread))
        return np.array([*shares, np.max(np.abs(own) / np.maximum(spread, sd))])

    return Errors(
        sizes(means.mean(axis=0) - mean, predicted.mean(axis=0) - probes @ mean),
        sizes((means[0] - means[1]) / 2, (predicted[0] - predicted[1]) / 2),
    )


def _variance(design: Design, site_variance: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """The variance of each fitted value under EP's Gaussian, in units of σ²."""
    scaled, count = probes * site_variance, len(site_variance)
    matrix = pilot.under_prior(design, np.array(site_variance))[0]
    through, matrix = (
        (scaled @ design.matrix[:count], matrix) if design.wide else (scaled, matrix[:count, :count])
    )
    return np.maximum((scaled * probes).sum(axis=1) - (through @ matrix * through).sum(axis=1), 1e-12)


def _resolved(posterior: EPPosterior) -> bool:
    """Whether no marginal sits on the last node, and a tail that was cut off reaches every clear effect."""
    narrowest, widest = posterior.node_variance[:, [0, -1]][posterior.group].T
    cut_off, square = widest > _CUT_OFF * narrowest, posterior.z**2
    beyond = cut_off & (square > 16) & (posterior.cavity_precision * widest < square)
    clearest = np.flatnonzero(square >= min(square.max(), 9))
    # Where the nodes have come to a bound, the last is no approximation.
    clearest = clearest[widest[clearest] > 1.01 * posterior.node_variance[posterior.group[clearest], -2]]
    return bool(posterior.marginals(clearest).weight[:, -1].max(initial=0) < 0.8 and not beyond.any())
