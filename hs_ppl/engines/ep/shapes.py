"""Learning a prior's shape from EP's cavities; see (A1) in docs/derivation.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from hs_ppl.engines.ep import sites
from hs_ppl.engines.ep.iterates import Iterates
from hs_ppl.numerics.mixture import components
from hs_ppl.priors import Prior, SpikeAndSlab
from hs_ppl.priors.adaptive import CENTRES, Adaptive

_BINS = np.array([1, 0.02, 0.005])
"""The widths of a tally's cells in group code, log(precision τ²) and asinh |z|."""
_HORSESHOE_COUNT = 1.0
"""The horseshoe's weights count for so many coefficients, so that no size of effect is ruled out."""
_RIDGE_COUNT, _RIDGE_MARGIN = 4.0, 1.2
"""The best single scale counts for so many, unless the mixture beats it by more than so many nats."""
_STEPS = 30
_UNRESOLVED = 1.0
"""The prior variance, in squared standard errors, of which half is pooled for VB."""


def tally(own: Iterates, wanted: Sequence[bool]) -> np.ndarray:
    """The wanted groups' cavities as rows of a cell and its count, whose number is bounded."""
    if not any(wanted):
        return np.zeros((0, 4))
    slot, site = np.nonzero((own.group >= 0) & np.array(wanted)[own.group])
    group, precision = own.group[slot, site], own.table[slot, sites.PRECISION, site]
    z = np.abs(own.table[slot, sites.SHIFT, site]) * np.sqrt(np.exp(own.log_precision[slot, -1]) / precision)
    cells = np.column_stack([group, np.log(precision) - own.log_precision[slot, group], np.arcsinh(z)])
    return add([np.column_stack([np.rint(cells / _BINS), np.ones(len(z))])])


def add(tallies: Sequence[np.ndarray]) -> np.ndarray:
    """Add tallies up."""
    rows = np.concatenate(tallies)
    if not len(rows):
        return rows
    cells, which = np.unique(rows[:, :3], axis=0, return_inverse=True)
    return np.column_stack([cells, np.bincount(which.ravel(), rows[:, 3], len(cells))])


class WeightSearch:
    """Proposes one group's weights.

    Linked predictors count one signal several times, which makes EM overshoot. Each step that turns back on
    the last therefore halves the share that is taken.
    """

    def __init__(self, code: int) -> None:
        self._code, self._share, self._last = code, 1.0, np.zeros(len(CENTRES))

    def propose(self, prior: Prior, cavities: np.ndarray) -> tuple[Prior, float]:
        """The next prior, and the nats that it should gain."""
        if isinstance(prior, SpikeAndSlab):
            return self._inclusion(prior, cavities)
        assert isinstance(prior, Adaptive)
        weights, gain = _improve(prior, cavities, self._code)
        change = np.sqrt(weights) - np.sqrt(prior.probabilities)
        self._share, self._last = self._share / 2 if change @ self._last < 0 else self._share, change
        mixed = self._share * weights + (1 - self._share) * prior.probabilities
        return Adaptive(tuple(mixed)), self._share * gain

    def _inclusion(self, prior: SpikeAndSlab, cavities: np.ndarray) -> tuple[Prior, float]:
        """By the best of a grid of log odds, with one signal and two nulls added to the counts."""
        likelihood, count = _likelihoods(prior, cavities, self._code)
        change = np.linspace(-3, 3, 61)
        chances = special.expit(np.clip(special.logit(prior.chance) + change, -25, 10))
        weights = np.exp([replace(prior, inclusion=each).nodes(len(CENTRES))[1] for each in chances])
        value = count @ np.log(likelihood @ weights.T) + np.log(chances) + 2 * np.log1p(-chances)
        best = change[value.argmax()]
        self._share, self._last = (
            self._share / 2 if best * self._last[0] < 0 else self._share,
            np.array([best]),
        )
        inclusion = float(np.interp(self._share * best, change, chances))
        return replace(prior, inclusion=inclusion), self._share * float(value.max() - value[len(change) // 2])


def _likelihoods(prior: Prior, cavities: np.ndarray, code: int) -> tuple[np.ndarray, np.ndarray]:
    """Each of a group's cells' likelihood under each node of the prior, up to a factor; and its count."""
    own = cavities[cavities[:, 0] == code]
    precision, z = np.exp(own[:, 1] * _BINS[1]), np.sinh(own[:, 2] * _BINS[2])
    square = np.exp(2 * prior.nodes(len(CENTRES))[0])
    return components(precision, z * np.sqrt(precision), 1.0, square, 1.0)[0], own[:, 3]


def _improve(prior: Adaptive, cavities: np.ndarray, code: int) -> tuple[np.ndarray, float]:
    """Steps of EM on one group's weights with the cavities held, and the nats that they gain."""
    likelihood, count = _likelihoods(prior, cavities, code)
    single = count @ np.log(likelihood + 1e-300)

    def maximise(pseudo: np.ndarray) -> np.ndarray:
        weights = prior.probabilities
        for _ in range(_STEPS):
            weights = weights * ((count / (likelihood @ weights)) @ likelihood) + pseudo
            weights /= weights.sum()
        return weights

    pseudo = _HORSESHOE_COUNT * Adaptive().probabilities
    lead = count @ np.log(likelihood @ maximise(pseudo)) - single.max()
    pseudo = pseudo + _RIDGE_COUNT * special.expit(2 * (_RIDGE_MARGIN - lead)) * special.softmax(single)
    both = np.column_stack([prior.probabilities, maximise(pseudo)])
    before, after = count @ np.log(likelihood @ both) + pseudo @ np.log(both)
    return both[:, 1], float(after - before)


def pool_unresolved(prior: Prior, cavities: np.ndarray, code: int) -> Prior:
    """In a learnt shape, spread evenly the part of each scale's variance that the data cannot resolve (A2).

    The mean variance stays. Mean-field VB keeps or drops an effect where the posterior would hedge, so
    under the learnt shape itself it leaves chance effects unshrunk and drops real ones.
    """
    own = cavities[cavities[:, 0] == code]
    if not (len(own) and isinstance(prior, Adaptive)):
        return prior
    square, weights = np.exp(2 * CENTRES), prior.probabilities
    precision = np.exp(np.average(own[:, 1], weights=own[:, 3]) * _BINS[1])
    unresolved = square / (1 + square * precision / _UNRESOLVED)
    place = np.interp(square - unresolved + weights @ unresolved, square, np.arange(len(square)))
    return Adaptive(tuple(np.maximum(1 - np.abs(np.arange(len(square))[:, None] - place), 0) @ weights))
