"""The hyperparameters' step, from three numbers for each regression and group.

As a function of x = log τ⁻², a regression's evidence is close to −k x − c e⁻ˣ: each signal gains from a
larger τ and each null loses. An engine reports where it stands, with the slope and the curvature there.
The step maximises the sum of those curves over the hyperparameters and every regression's own x together,
which the paper's alternation approaches only very slowly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hs_ppl.numerics.special import stirling_gap
from hs_ppl.priors.scales import Scales
from hs_ppl.scales.limits import LOWER, SHAPE, UPPER, Census, Limits

_SMALLEST_SHAPE, _SMALLEST_MEAN_FIELD_SHAPE = 0.25, 1.0
"""Below the first, τ has tails twice as heavy as a half-Cauchy's. Below the second, τ² has no prior mean, and
VB's bound lets a few regressions take any τ they like."""
_LARGEST_SHAPE = 1e4
"""Beyond this τ varies by under 0.5% between regressions, and the limit a = ∞ stands in."""
_WIDEST_STEP = 2.0


class Evidence(NamedTuple):
    """Each regression's x in each group, with its evidence's slope and minus its second derivative there."""

    position: np.ndarray
    score: np.ndarray
    curvature: np.ndarray

    @classmethod
    def join(cls, order: np.ndarray, parts: Sequence["Evidence"]) -> "Evidence":
        """Put the blocks' evidence together in the problem's order."""
        return cls(*(np.concatenate(field)[order] for field in zip(*parts, strict=True)))


class Step(NamedTuple):
    """The next scales, every x under them, the gain predicted, and the largest change in a log(a / b).

    ``limits`` names, for each group, the limit that stopped the step, or is "".
    """

    scales: Scales
    position: np.ndarray
    gain: float
    length: float
    limits: tuple[str, ...]


class Search:
    """Proposes hyperparameters, and learns from each round how far its curves can be trusted.

    Parameters
    ----------
    gamma
        Whether to estimate the shapes a too. They stay infinite in a group that only one regression has,
        where they cannot be identified, and while the group's τ is held at a limit.
    mean_field
        Whether the evidence is VB's bound. A random τ costs what a gamma distribution of shape a + k does
        against its prior, and k is then s / 2 whatever the data say. Otherwise k is the curvature, which is
        Laplace's method in the form that is exact for a gamma posterior.
    """

    def __init__(self, sizes: Census, limits: Limits, gamma: bool, mean_field: bool) -> None:
        self._counts, self._gamma, self._mean_field = sizes.counts, gamma, mean_field
        self._low, self._high = -2 * np.log(limits.highest), -2 * np.log(limits.lowest)
        self._reach, self._correction = _WIDEST_STEP, np.ones(len(limits.start))
        self._smallest_shape = _SMALLEST_MEAN_FIELD_SHAPE if mean_field else _SMALLEST_SHAPE
        # EP's curvature holds the cavities and σ fixed, which overstates it many times when s > n.
        self._least_correction = 0.15 if mean_field else 0.03

    def propose(self, scales: Scales, evidence: Evidence, hold_shapes: bool = False) -> Step:
        """The best scales within reach of these."""
        centre = -2 * np.log(scales.tau)
        best, shape, position, gain = centre.copy(), scales.shape.copy(), evidence.position.copy(), 0.0
        limits = [""] * len(best)
        for code in np.flatnonzero(self._counts.any(axis=0)):
            present = self._counts[:, code] > 0
            own = Evidence(*(field[present, code] for field in evidence))
            floor = 1e-12 + np.abs(own.score) / 4
            own = own._replace(curvature=np.maximum(self._correction[code] * own.curvature, floor))
            information = self._counts[present, code] / 2 if self._mean_field else own.curvature
            low, high = np.clip(
                centre[code] + self._reach * np.array([-1, 1]), self._low[code], self._high[code]
            )
            found = _profile(
                own, np.array([[shape[code] if hold_shapes else np.inf]]), (low, high), information
            )
            estimable = self._gamma and not hold_shapes and present.sum() > 1
            if estimable and (low < found.log_typical_precision < high or shape[code] < np.inf):
                found = _best_shape(own, (low, high), information, found, self._smallest_shape)
            held = _profile(own, shape[code].reshape(1, 1), (centre[code],) * 2, information)
            gain += found.value[0] - held.value[0]
            best[code], shape[code] = found.log_typical_precision.item(), found.shape.item()
            position[:, code] = best[code]
            reached = {
                LOWER: best[code] >= self._high[code],
                UPPER: best[code] <= self._low[code],
                SHAPE: shape[code] <= self._smallest_shape * (1 + 1e-9),
            }
            limits[code] = next((name for name, holds in reached.items() if holds), "")
            if shape[code] < np.inf:
                position[present, code] = own.position + found.position[0] - held.position[0]
        length = float(np.abs(best - centre).max())
        return Step(Scales(np.exp(-best / 2), shape), position, float(gain), length, tuple(limits))

    def learn(self, before: Evidence, after: Evidence, trusted: bool = True) -> None:
        """Correct the curvatures by the change in slope over a step, and shorten the next if it failed."""
        shift = after.position - before.position
        seen = ((before.score - after.score) * shift).sum(axis=0)
        estimated = (np.maximum(before.curvature + after.curvature, 0) / 2 * shift**2).sum(axis=0)
        # A group that hardly moved owes its change in slope to the others.
        usable = (estimated > estimated.max() / 10) & (np.abs(shift).max(axis=0) > 1e-4)
        self._correction[usable] = np.clip(seen[usable] / estimated[usable], self._least_correction, 10)
        self._reach = min(2 * self._reach, _WIDEST_STEP) if trusted else np.abs(shift).max() / 4


class _Profile(NamedTuple):
    log_typical_precision: np.ndarray
    shape: np.ndarray
    position: np.ndarray
    value: np.ndarray


def _profile(
    evidence: Evidence, shape: np.ndarray, interval: tuple[float, float], information: np.ndarray
) -> _Profile:
    """For a column of shapes, maximise over log(a / b) and every x by Newton's method."""
    position, score, curvature = evidence
    decay = curvature - score
    inverse = 1 / shape
    centre = np.full_like(shape, np.clip(position.mean(), *interval))
    for _ in range(30):
        # Each x solves a quadratic in r = exp(x − centre): r² − (1 − decay / a) r − nulls / a = 0.
        nulls = curvature * np.exp(position - centre)
        linear = 1 - decay * inverse
        root = np.sqrt(linear**2 + 4 * nulls * inverse)
        ratio = np.where(
            linear > 0, (linear + root) / 2, 2 * nulls * inverse / np.maximum(root - linear, 1e-300)
        )
        bend = nulls / ratio
        slope = (bend - decay).sum(axis=1, keepdims=True)
        stiffness = (bend * ratio / (ratio + bend * inverse)).sum(axis=1, keepdims=True)
        moved = np.clip(centre + np.clip(slope / stiffness, -1, 1), *interval)
        if np.abs(moved - centre).max() < 1e-10:
            break
        centre = moved
    new = centre + np.log(ratio)
    terms = curvature - bend - decay * (new - position)
    if np.isfinite(shape).all():
        terms = (
            terms
            + shape * (np.log(ratio) - ratio + 1)
            + stirling_gap(shape + information)
            - stirling_gap(shape)
        )
    return _Profile(centre, shape, new, terms.sum(axis=1))


def _best_shape(
    evidence: Evidence,
    interval: tuple[float, float],
    information: np.ndarray,
    pooled: _Profile,
    smallest: float,
) -> _Profile:
    """Maximise over a too, on ever finer grids; ``pooled`` is the limit a = ∞."""
    low, high = np.log([smallest, _LARGEST_SHAPE])
    for level in range(5):
        grid = np.linspace(low, high, 13)
        found = _profile(evidence, np.exp(grid)[:, None], interval, information)
        best = int(found.value.argmax())
        if level == 0 and best == len(grid) - 1:
            return pooled
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return _Profile(*(field[[best]] for field in found)) if found.value[best] > pooled.value[0] else pooled
