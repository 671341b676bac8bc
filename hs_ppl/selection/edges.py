"""Scoring and selecting the edges of a network."""

from typing import NamedTuple

import numpy as np

from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection import dss, threshold
from hs_ppl.selection.fdr import edge_statistics
from hs_ppl.selection.pairs import both_ways, to_matrix


class Pairs(NamedTuple):
    """A value for each pair of nodes, in the order of `numpy.triu_indices`.

    Attributes
    ----------
    q_value, level
        The rule "fdr" gives the first, and "threshold" its credible level.
    """

    score: np.ndarray
    partial_correlation: np.ndarray
    selected: np.ndarray
    q_value: np.ndarray | None = None
    level: float | None = None


def judge(result: Result, rule: str, fdr: float, execution: Execution) -> Pairs:
    """Apply a rule to the fit of a `SharedProblem`. Under "dss", either regression may select an edge."""
    pairs = zip(result.problem.regressions, result.posteriors, strict=True)
    means = (regression.to_user(each.mean) for regression, each in pairs)
    forward, backward = both_ways(means, result.posteriors[0].mean.dtype)
    correlation = np.sign(forward) * np.sqrt(np.clip(forward * backward, 0, 1)) + 0.0
    del forward, backward
    if rule == "fdr":
        score, q_value = edge_statistics(result, execution)
        return Pairs(score, correlation, q_value <= fdr, q_value)
    upper = np.triu(np.ones((len(result.problem),) * 2, bool), 1)
    if rule == "threshold":
        choice = threshold.choose(result, execution)
        score, selected = to_matrix(choice.scores), to_matrix(choice.selected)
        return Pairs(score[upper], correlation, selected[upper], level=choice.level)
    selected = to_matrix(dss.estimates(result, execution)) != 0
    return Pairs(to_matrix(threshold.kappas(result))[upper], correlation, (selected | selected.T)[upper])
