"""The range in which empirical Bayes may look for each group's τ.

With few samples the marginal likelihood, and VB's bound still more, can prefer a τ so large that every
response is interpolated; with no signal it prefers τ = 0, where every interval has no width. Following
van der Pas, Szabó and van der Vaart (2017), τ is therefore confined. The limits are stated as the number
of signals that the prior expects (Piironen and Vehtari 2017), which makes them apply to any prior: at least
one in each group over all regressions together, and in each regression no more than the data could locate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from hs_ppl.priors import Prior
from hs_ppl.problem import Problem

_UNSHRUNK = 1e4
"""The τ‖x‖, relative to the one that shrinks by half, that stands for no shrinkage."""


class Census(NamedTuple):
    """Each regression's n and its count of each group, and each group's typical ‖x‖."""

    rows: np.ndarray
    counts: np.ndarray
    norm: np.ndarray

    @property
    def typical_counts(self) -> np.ndarray:
        """The mean size of each group."""
        return self.counts.mean(axis=0)


class Limits(NamedTuple):
    """For each group, the smallest τ allowed, a τ to start from, and the largest."""

    lowest: np.ndarray
    start: np.ndarray
    highest: np.ndarray


def census(problem: Problem) -> Census:
    """Count a problem's observations and predictors."""
    counts, energy = np.zeros((2, len(problem), len(problem.groups)))
    for index, regression in enumerate(problem.regressions):
        codes = problem.codes(index)
        counts[index] = np.bincount(codes, minlength=len(problem.groups))
        energy[index] = np.bincount(codes, regression.energy, minlength=len(problem.groups))
    total = counts.sum(axis=0)
    norm = np.sqrt(np.where(total > 0, energy.sum(axis=0), 1) / np.maximum(total, 1))
    return Census(np.array([float(each.rows) for each in problem.regressions]), counts, norm)


def limits(sizes: Census, priors: Sequence[Prior]) -> Limits:
    """Where to search. With several groups the upper limit is left to `rein_in`."""
    ends = np.zeros((3, len(priors)))
    for code, prior in enumerate(priors):
        lowest = float(prior.scale_for_fraction(1 / max(sizes.counts[:, code].sum(), 4)))
        highest = _UNSHRUNK * float(prior.scale_for_fraction(0.5))
        start = highest / _UNSHRUNK / np.sqrt(max(sizes.typical_counts.sum() / 20, 1))
        ends[:, code] = lowest, max(start, lowest), highest
    lowest, start, highest = ends / sizes.norm
    if np.count_nonzero(sizes.typical_counts) == 1:
        highest = np.maximum(rein_in(highest, sizes, priors), lowest)
    return Limits(lowest, np.minimum(start, highest), highest)


def expected_signals(tau: np.ndarray, sizes: Census, priors: Sequence[Prior]) -> np.ndarray:
    """How many coefficients of each group the prior expects to escape shrinkage in a regression."""
    fractions = [prior.signal_fraction(scale) for prior, scale in zip(priors, tau * sizes.norm, strict=True)]
    return sizes.typical_counts * fractions


def load(tau: np.ndarray, sizes: Census, priors: Sequence[Prior]) -> float:
    """The observations needed to locate the signals that the prior expects, over those available.

    Locating k signals among s predictors takes about k log(e s / k) observations. That is at most s, so
    the load is below 1 whenever there are more observations than predictors.
    """
    signals = expected_signals(tau, sizes, priors)
    return float((signals - special.rel_entr(signals, sizes.typical_counts)).sum() / sizes.rows.mean())


def rein_in(tau: np.ndarray, sizes: Census, priors: Sequence[Prior]) -> np.ndarray:
    """Divide every τ by one factor, if need be, until the `load` is 1.

    A limit for each group would not do: it would favour small groups whatever the data say about them.
    """

    def excess(log_factor: float) -> float:
        return load(tau * np.exp(-log_factor), sizes, priors) - 1

    return tau if excess(0) <= 0 else tau * np.exp(-optimize.brentq(excess, 0, 100))
