"""The range in which empirical Bayes may look for each group's τ.

With no signal the evidence prefers τ = 0, where every interval has no width, and with few samples it can be
flat out to a τ that interpolates the response. Following van der Pas, Szabó and van der Vaart (2017), τ is
therefore confined. The limits are stated as the number of signals that the prior expects (Piironen and
Vehtari 2017), which makes them apply to any prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hs_ppl.priors import Prior
from hs_ppl.problem import Problem

_UNSHRUNK = 1e4
"""The τ‖x‖, relative to the one that shrinks by half, that stands for no shrinkage."""
_FIRST_SIGNALS = 4
_SATURATED = 0.85

LOWER, UPPER, SHAPE = "lower limit", "upper limit", "shape limit"
"""What an estimate can end on: either end of τ's range, or the smallest gamma shape a."""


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


def for_evidence(sizes: Census, priors: Sequence[Prior]) -> Limits:
    """From one signal in each group, over all regressions together, to no shrinkage."""
    least, first = (
        1 / np.maximum(sizes.counts.sum(axis=0), 4),
        min(_FIRST_SIGNALS / sizes.typical_counts.sum(), 0.5),
    )
    scales = [
        (*prior.scale_for_fraction([own, 0.5]), prior.first_scale(first))
        for prior, own in zip(priors, least, strict=True)
    ]
    lowest, half, start = np.transpose(scales) / sizes.norm
    return Limits(lowest, np.maximum(start, lowest), _UNSHRUNK * half)


def for_bound(sizes: Census, priors: Sequence[Prior]) -> Limits:
    """VB's bound prefers far too large a τ, so it may expect no more signals than the data could locate.

    With several groups that upper limit is left to `confine`.
    """
    lowest, _, highest = for_evidence(sizes, priors)
    start = np.maximum(highest / _UNSHRUNK / np.sqrt(max(sizes.typical_counts.sum() / 20, 1)), lowest)
    if np.count_nonzero(sizes.typical_counts) == 1:
        highest = np.maximum(confine(highest, sizes, priors), lowest)
    return Limits(lowest, np.minimum(start, highest), highest)


def saturation_penalty(
    tau: np.ndarray, sizes: Census, priors: Sequence[Prior]
) -> tuple[np.ndarray, np.ndarray]:
    """The slope and minus the second derivative, in each log τ⁻², of the weak prior (L1) on τ.

    It is flat until the fit would use up `_SATURATED` of the observations, beyond which the evidence no
    longer tells noise from signal. It adds only a few nats, so clear evidence overrides it.
    """
    rows, step = sizes.rows.mean(), 0.1
    if sizes.typical_counts.sum() < rows:
        return np.zeros(len(tau)), np.zeros(len(tau))
    below, here, above = (
        expected_signals(tau * np.exp(-shift / 2) * np.sqrt(1 - _SATURATED), sizes, priors)
        for shift in (-step, 0, step)
    )
    used = (here.sum() - here + np.array([below, here, above])) / (_SATURATED * rows)
    below, here, above = -np.log1p(used**8) / 2
    return (above - below) / (2 * step), np.maximum(2 * here - above - below, 0) / step**2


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


def confine(tau: np.ndarray, sizes: Census, priors: Sequence[Prior]) -> np.ndarray:
    """Divide every τ by one factor, if need be, until the `load` is 1.

    A limit for each group would not do: it would favour small groups whatever the data say about them.
    """

    def excess(log_factor: float) -> float:
        return load(tau * np.exp(-log_factor), sizes, priors) - 1

    if excess(0) <= 0:
        return tau
    from scipy.optimize import brentq  # It takes a fifth of a second to import.

    return tau * np.exp(-brentq(excess, 0, 100))
