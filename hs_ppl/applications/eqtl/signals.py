"""Which SNPs could carry each of a gene's signals?

A shrinkage prior spreads a signal over linked SNPs or, in VB, gives it to one of them; neither says which
are candidates. Here each signal has exactly one SNP, drawn a priori with the fitted groups' weights. Its
posterior is averaged over where the other signals lie, with the effects and the noise integrated out.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from hs_ppl.applications.eqtl.association import Association

MOST_SIGNALS = 10
FURTHER_SIGNAL = 0.01
"""The gene-level p-value, given the signals so far, that admits one more."""

_SWEEPS = 100
_EXPLAINED = np.array([0.02, 0.06, 0.2, 0.6, 2.0])
"""Equally likely prior variances of a standardised SNP's effect, in units of the noise variance."""


class Signal(NamedTuple):
    """A credible set.

    Attributes
    ----------
    members
        Its working columns, the likeliest first.
    probability
        That one of them carries the signal.
    linkage
        The smallest |r| between the first and another.
    """

    members: np.ndarray
    probability: float
    linkage: float


class _Model:
    """y = Σ x β + noise over a few SNPs, with β ~ N(0, σ² v) and p(σ²) ∝ 1 / σ²."""

    def __init__(self, gene: Association, weights: np.ndarray) -> None:
        self._gene, self._log_prior = gene, np.log(weights / weights.sum())
        self._scores, self._ridges = gene.y @ gene.X, 1 / (gene.rows * _EXPLAINED)
        self._correlations: dict[int, np.ndarray] = {}

    def correlations(self, column: int) -> np.ndarray:
        """Those of one SNP with all."""
        if column not in self._correlations:
            self._correlations[column] = self._gene.X[:, column] @ self._gene.X
        return self._correlations[column]

    def inclusion(self, others: list[int]) -> np.ndarray:
        """Each SNP's probability of carrying one signal, if ``others`` carry the rest. All share one v."""
        cross = np.array([self.correlations(column) for column in others]).reshape(-1, len(self._scores))
        gram = cross[:, others] + self._ridges[:, None, None] * np.eye(len(others))
        factor = np.linalg.cholesky(gram)
        whitener = np.linalg.inv(factor)
        overlap, fitted = whitener @ cross, whitener @ self._scores[others]
        energy = 1 + self._ridges[:, None] - (overlap**2).sum(axis=1)
        score = self._scores - np.einsum("vk,vks->vs", fitted, overlap)
        residual = 1 - (fitted**2).sum(axis=1, keepdims=True)
        volume = (len(others) * np.log(self._ridges) - np.linalg.slogdet(gram)[1])[:, None]
        rows, added = self._gene.rows, np.log(self._ridges[:, None] / energy)
        log_weight = (volume + added - rows * np.log(residual - score**2 / energy)) / 2 + self._log_prior
        log_weight[:, others] = -np.inf
        return special.softmax(log_weight).sum(axis=0)


def find_signals(
    gene: Association, weights: np.ndarray, level: float, rng: np.random.Generator
) -> tuple[list[Signal], np.ndarray]:
    """The credible sets of a gene that has an eQTL, and each SNP's probability of carrying any signal."""
    model, leads = _Model(gene, weights), list[int]()
    most = min(MOST_SIGNALS, len(weights), gene.rows // 10)
    while not leads or (len(leads) < most and gene.p_value(leads) <= FURTHER_SIGNAL):
        leads.append(int(model.inclusion(leads).argmax()))
        for signal in [*range(len(leads))] * 2:
            leads[signal] = int(model.inclusion(_without(leads, signal)).argmax())
    # A SNP that only tagged two later ones has nothing left to explain.
    for signal in reversed(range(len(leads))):
        if len(leads) > 1 and gene.p_value(_without(leads, signal)) > FURTHER_SIGNAL:
            del leads[signal]
    likeness = np.array([model.correlations(lead) for lead in leads]) ** 2
    sweeps, means = _SWEEPS if len(leads) > 1 else 1, np.zeros((len(leads), len(weights)))
    for signal in [*range(len(leads))] * sweeps:
        posterior = model.inclusion(_without(leads, signal))
        means[signal] += posterior / sweeps
        leads[signal] = int(rng.choice(len(weights), p=posterior))
        # Signals can trade places, which would merge their sets: each stays the one most like its first lead.
        leads = [
            leads[place] for place in optimize.linear_sum_assignment(likeness[:, leads], maximize=True)[1]
        ]
    return [_credible_set(model, own, level) for own in means], means.sum(axis=0).clip(max=1)


def _without(leads: list[int], signal: int) -> list[int]:
    return leads[:signal] + leads[signal + 1 :]


def _credible_set(model: _Model, posterior: np.ndarray, level: float) -> Signal:
    order = np.argsort(-posterior, kind="stable")
    members = order[: np.cumsum(posterior[order]).searchsorted(level) + 1]
    linkage = np.abs(model.correlations(int(members[0]))[members]).min()
    return Signal(members, min(float(posterior[members].sum()), 1), min(float(linkage), 1))
