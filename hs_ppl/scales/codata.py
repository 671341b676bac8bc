"""The regression of the log prior scale on co-data, from EP's cavities; see (C1) in docs/derivation.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hs_ppl.posterior import EPPosterior
from hs_ppl.scales.features import CURVE, LEVELS, MISSING, TREND, Features

_SLAB_SD = {TREND: 1.0, CURVE: 0.7, LEVELS: 1.0, MISSING: 1.5}
_PRIOR_CHANCE = {TREND: 0.5, CURVE: 0.25, LEVELS: 0.5, MISSING: 0.25}
"""A block's weights are either all 0 or, with this probability, normal with that sd."""
_LEAST_FACTOR = 3.0
"""A source is used only if its Bayes factor exceeds this. Even small weights can cost VB its best optimum."""
_OFFSET_SD = 3.0
_SAMPLED = 20_000
"""Of more cavities than this a sample is taken, in which a large z is much the likelier to be."""
_STEPS, _LONGEST_STEP = 8, 1.0
WIDEST = 6.0
"""No log multiplier lies further than this from the average."""
_SHARES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)


class Cavities(NamedTuple):
    """Some coefficients: their co-data's features, group, z², the number that each stands for, and the prior.

    ``signal`` is (coefficients, nodes): each prior variance over the cavity's, with the weights ``mass``.
    """

    features: np.ndarray
    group: np.ndarray
    square: np.ndarray
    stands_for: np.ndarray
    signal: np.ndarray
    mass: np.ndarray

    @classmethod
    def of(
        cls, posterior: EPPosterior, values: np.ndarray, features: Features, total: int, seed: int
    ) -> "Cavities":
        """One regression's part of a sample of ``total`` coefficients, given its columns' co-data."""
        z, share = np.abs(posterior.z).astype(float), min(_SAMPLED / total, 1)
        chance = np.minimum(share * np.exp(np.minimum(z**2 / 2, 30)), 1)
        kept = np.flatnonzero(np.random.default_rng(seed).random(len(z)) < chance)
        group = posterior.group[kept].astype(int)
        signal = posterior.cavity_precision[kept, None] * posterior.node_variance[group]
        return cls(
            features(values[kept]),
            group,
            z[kept] ** 2,
            1 / chance[kept],
            signal,
            posterior.node_weight[group],
        )


@dataclass(frozen=True, eq=False)
class Learnt:
    """What each source of co-data contributed.

    Attributes
    ----------
    sources
        A row for each: the ``probability`` that it matters, and whether it was ``used``; the ``ratio`` of the
        prior scale where it is most favourable to where it is least, with a 95% interval; those two values.
    curves
        For each source and some of its values or levels, the multiplier of the prior scale with its interval.
    settled
        Whether the estimate converged.
    """

    sources: pd.DataFrame
    curves: pd.DataFrame
    settled: bool = True


class Regression:
    """The weights γ in log multiplier = features @ γ, with a probability for each block that it is not 0."""

    def __init__(self, features: Features) -> None:
        self.features, self.weights = features, np.zeros(features.width)
        self._covariance, self._chance = np.eye(features.width), np.zeros(len(features.blocks))
        self._variance = np.zeros(features.width)
        self._prior_chance = np.array([_PRIOR_CHANCE[block.kind] for block in features.blocks])
        self._likelihood = np.zeros((features.width, features.width)), np.zeros(features.width)
        for block in features.blocks:
            self._variance[block.columns] = _PRIOR_CHANCE[block.kind] * _SLAB_SD[block.kind] ** 2

    def log_multipliers(self, values: np.ndarray) -> np.ndarray:
        """For (predictors, sources) values."""
        return np.clip(self.features(values) @ self.weights, -WIDEST, WIDEST)

    def update(self, parts: Sequence[Cavities], share: float = 1.0) -> float:
        """Step towards the best weights for cavities found under these. Returns the step, in standard errors.

        Each group's τ moves too, so that a source is not credited with what τ can do.
        """
        own, width = Cavities(*map(np.concatenate, zip(*parts, strict=True))), self.features.width
        design = np.hstack([own.features, own.group[:, None] == np.unique(own.group)])
        start = np.append(self.weights, np.zeros(design.shape[1] - width))
        point, before = start.copy(), np.clip(own.features @ self.weights, -WIDEST, WIDEST)
        for _ in range(_STEPS):
            logs = own.features @ point[:width]
            shift = np.clip(logs, -WIDEST, WIDEST) - before + design[:, width:] @ point[width:]
            # A multiplier at its limit does not follow the weights, and so says nothing of them.
            design[:, :width] = own.features * (np.abs(logs) < WIDEST)[:, None]
            slope, bend = _derivatives(own, shift)
            values, vectors = np.linalg.eigh((design.T * own.stands_for * bend) @ design)
            # Where the curvature is no guide, the spread of the slopes is.
            spread = np.einsum("i,ij->j", own.stands_for * slope**2, (design @ vectors) ** 2)
            information = (vectors * np.maximum(values, spread / 2)) @ vectors.T
            pull = design.T @ (own.stands_for * slope) + information @ point
            self._likelihood = information, pull
            step = self._average() - point
            point += step / max(
                np.sqrt(np.average((design @ step) ** 2, weights=own.stands_for)) / _LONGEST_STEP, 1
            )
            if np.abs(step).max() < 0.02:
                break
        change, self.weights = (point - start)[:width], self.weights + share * (point - start)[:width]
        return float(np.max(np.abs(change) / np.sqrt(np.diagonal(self._covariance) + 0.01), initial=0))

    def conclude(self, settled: bool) -> Learnt:
        """Describe every source, and then take the weights of those without evidence away.

        They go one at a time, the weakest first, because sources that repeat each other share their evidence.
        """
        sources, curves = self._tables()
        owner = np.array([block.source for block in self.features.blocks], int)
        used = set(owner.tolist())
        while used and self._factor(weakest := min(sorted(used), key=self._factor)) < _LEAST_FACTOR:
            used.remove(weakest)
            self._prior_chance[owner == weakest] = 0
            self.weights = self._average()[: self.features.width]
        sources.insert(2, "used", sources.index.isin(used))
        return Learnt(sources, curves, settled)

    def _probability(self, source: int, chances: np.ndarray) -> float:
        """That any of a source's blocks is not 0."""
        return float(1 - np.prod(1 - chances[[block.source == source for block in self.features.blocks]]))

    def _factor(self, source: int) -> float:
        """The Bayes factor for a source's mattering."""
        before, after = (self._probability(source, each) for each in (self._prior_chance, self._chance))
        return after * (1 - before) / (before * max(1 - after, 1e-300))

    def _average(self) -> np.ndarray:
        """The posterior mean under the Gaussian likelihood, averaging over each block's being 0 in turn."""
        (information, pull), width = self._likelihood, self.features.width
        variance = np.append(self._variance, np.full(len(pull) - width, _OFFSET_SD**2))
        for number, (_, kind, columns) in [*enumerate(self.features.blocks)] * 2:
            variance[columns] = 0
            through = information[columns] @ _covariance(variance, information)
            values, vectors = np.linalg.eigh(
                information[columns, columns] - through @ information[:, columns]
            )
            values, score = np.maximum(values, 0), vectors.T @ (pull[columns] - through @ pull)
            slab = _SLAB_SD[kind] ** 2
            log_factor = (score**2 * slab / (1 + slab * values) - np.log1p(slab * values)).sum() / 2
            chance = special.expit(log_factor + special.logit(self._prior_chance[number]))
            self._chance[number] = chance
            variance[columns] = chance * slab / (1 + (1 - chance) * slab * values.mean())
        self._variance = variance[:width]
        covariance = _covariance(variance, information)
        mean = covariance @ pull
        self._covariance = covariance[:width, :width].copy()
        for chance, (_, _, columns) in zip(self._chance, self.features.blocks, strict=True):
            self._covariance[columns, columns] += np.outer(mean[columns], mean[columns]) * (
                1 / max(chance, 1e-9) - 1
            )
        return mean

    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`Learnt.sources` and `Learnt.curves`."""
        sources, curves, reach = [], [], special.ndtri(0.975) * np.array([0, -1, 1])
        for source, name in enumerate(self.features.names):
            shown, rows = self._examples(source)
            mean, sd = (
                rows @ self.weights,
                np.sqrt(np.einsum("ij,jk,ik->i", rows, self._covariance, rows).clip(0)),
            )
            ends = np.exp(mean[:, None] + sd[:, None] * reach)
            curves += [(name, value, *own) for value, own in zip(shown, ends, strict=True)]
            best, worst = int(mean.argmax()), int(mean.argmin())
            gap = rows[best] - rows[worst]
            ratio = np.exp(gap @ self.weights + np.sqrt(max(gap @ self._covariance @ gap, 0)) * reach)
            sources.append((name, self._probability(source, self._chance), *ratio, shown[best], shown[worst]))
        return (
            pd.DataFrame(
                sources, columns=["source", "probability", "ratio", "lower", "upper", "best", "worst"]
            ),
            pd.DataFrame(curves, columns=["source", "value", "multiplier", "lower", "upper"]),
        )

    def _examples(self, source: int) -> tuple[list[str], np.ndarray]:
        """Some of a source's values in words, and their features with those of all other sources at 0."""
        features, blocks = self.features, [block for block in self.features.blocks if block.source == source]
        levels, kinds = features.levels[source], [block.kind for block in blocks]
        values = (
            np.arange(len(levels))
            if levels
            else features.examples(source, _SHARES)
            if blocks
            else np.zeros(1)
        )
        shown = list(levels) or [f"{value:.3g}" if blocks else "any" for value in values]
        if MISSING in kinds:
            values, shown = np.append(values, np.nan), [*shown, MISSING]
        coded = features(np.repeat(values[:, None], len(features.names), axis=1).astype(float))
        rows = np.zeros(coded.shape)
        for block in blocks:
            rows[:, block.columns] = coded[:, block.columns]
        return shown, rows


def _covariance(variance: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The posterior's, under independent normal priors whose variances may be 0."""
    return np.linalg.solve(np.eye(len(variance)) + variance[:, None] * information, np.diag(variance))


def _derivatives(own: Cavities, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope, and minus the second derivative, of each log normaliser in the log of its prior scale."""
    left = 1 / (1 + own.signal * np.exp(2 * shift)[:, None])
    square = own.square[:, None]
    mass = own.mass * np.sqrt(left) * np.exp(square * (left[:, -1:] - left) / 2)
    mass /= mass.sum(axis=1, keepdims=True)
    first = (1 - left) * (square * left - 1)
    slope = (mass * first).sum(axis=1)
    second = 2 * left * (1 - left) * (square * (2 * left - 1) - 1)
    return slope, slope**2 - (mass * (second + first**2)).sum(axis=1)
