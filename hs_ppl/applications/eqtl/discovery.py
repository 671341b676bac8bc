"""Testing and fine-mapping every gene of a fit."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy import stats

from hs_ppl.applications.eqtl.association import Association
from hs_ppl.applications.eqtl.signals import Signal, find_signals
from hs_ppl.problem import Problem
from hs_ppl.progress import progress_bar
from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution
from hs_ppl.runtime.runner import one_core

_EVEN_SHARE = 0.5
"""So much of the prior on a signal's SNP is even, so that a scale estimated near zero rules out no SNP."""


class Finding(NamedTuple):
    """What one gene's data say.

    Attributes
    ----------
    p_value, q_value
        For the hypothesis that it has no eQTL; the q-value is Benjamini and Hochberg's.
    signals, inclusion
        If it has an eQTL, its credible sets and each working column's probability of carrying a signal.
    weight
        The working coefficients that it predicts with, if not the posterior means: in format version 1.
    """

    p_value: float
    q_value: float
    signals: Sequence[Signal] = ()
    inclusion: np.ndarray | None = None
    weight: np.ndarray | None = None


def discover(fit: Result, fdr: float, level: float, execution: Execution) -> list[Finding]:
    """One finding for each regression. Of the fit it takes only the prior scales, so any engine will do."""
    problem = fit.problem
    table = fit.hyperparameters
    weights = (table["expected_signals"] / table["predictors"]).fillna(0).to_numpy()
    parts = [problem.subset([index]) for index in range(len(problem))]
    found = []
    # BLAS's threads would only wait for each other on matrices this small.
    with progress_bar("Testing genes", len(parts), execution.progress, " genes") as bar, one_core():
        for finding in execution.mapper(partial(_examine, weights, fdr, level, fit.settings.seed), parts):
            found.append(finding)
            bar.update()
    q_values = stats.false_discovery_control([finding.p_value for finding in found])
    return [
        finding._replace(q_value=float(q)) if q <= fdr else Finding(finding.p_value, float(q))
        for finding, q in zip(found, q_values, strict=True)
    ]


def _examine(weights: np.ndarray, fdr: float, level: float, seed: int, part: Problem) -> Finding:
    data, regression = part.data(0), part.regressions[0]
    if regression.rows < 3:
        return Finding(1.0, 1.0)
    # Seeded by name, so that a gene's p-value does not depend on which others are in the run.
    rng = np.random.default_rng([seed, crc32(data.name.encode())])
    gene = Association(data.X.T[regression.source].T, data.y, data.covariates, rng)
    if (p_value := gene.p_value([])) > fdr:
        return Finding(p_value, 1.0)
    each = weights[[part.groups.index(regression.labels[snp]) for snp in regression.fitted]]
    each = each if regression.multiplier is None else each * regression.expand(regression.multiplier)
    prior = _EVEN_SHARE / len(each) + (1 - _EVEN_SHARE) * each / each.sum()
    prior = np.bincount(regression.column[regression.fitted], prior)
    return Finding(p_value, 1.0, *find_signals(gene, prior, level, rng))
