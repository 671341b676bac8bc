"""The prior odds of each edge, learned from all the other pairs.

A pair's z-score is N(0, 1) without an edge and wider with one. The log odds of an edge are linear in what
is known of the pair beforehand, with weights that maximise the likelihood of that mixture: the regression
of Scott et al. (2015, JASA 110:459). What the data do not support gets no weight.
"""

import numpy as np
from scipy import optimize, special

_EDGE_VARIANCES = (5.0, 17.0, 65.0)
"""An edge's z-score has one of these variances, each as likely."""
_BASE_LOG_ODDS = -4.0
_ROUNDS = 2
_CLASS_LEVEL = 0.05


def log_bayes_factor(z: np.ndarray) -> np.ndarray:
    """For an edge against none."""
    terms = [(z**2 * (1 - 1 / variance) - np.log(variance)) / 2 for variance in _EDGE_VARIANCES]
    return np.logaddexp.reduce(terms) - np.log(len(terms))


def from_classes(z: np.ndarray, classes: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Each pair's log odds relative to the average, from its class's expected fraction of signals.

    With few samples the scales of classes differ widely by chance, so they count only if a rank test on
    Savage scores finds that the classes' z-scores differ.
    """
    scores = np.empty(len(z))
    scores[np.argsort(np.abs(z))] = np.cumsum(1 / np.arange(len(z), 0, -1)) - 1
    counts = np.bincount(classes)
    statistic = (np.bincount(classes, scores) ** 2 / np.maximum(counts, 1)).sum()
    if np.count_nonzero(counts) < 2 or special.chdtrc(np.count_nonzero(counts) - 1, statistic) > _CLASS_LEVEL:
        return np.zeros(len(z))
    log_odds = special.logit(np.clip(fractions, 1e-4, 0.9))[classes]
    return log_odds - log_odds.mean()


def from_structure(evidence: np.ndarray, offset: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Log odds that also favour pairs with a hub at one end, or with neighbours in common.

    Both are counted in edge probabilities, without the pair itself. ``upper`` marks the pairs in a matrix.
    """
    log_odds = _regress(evidence, offset, [])
    for _ in range(_ROUNDS):
        probability, matrix = special.expit(log_odds + evidence), np.zeros(upper.shape)
        matrix[upper] = probability
        matrix += matrix.T
        degree = matrix.sum(axis=1)
        hub = np.maximum.outer(degree, degree)[upper] - probability
        log_odds = _regress(evidence, offset, [np.log(hub + 0.5), np.log((matrix @ matrix)[upper] + 0.05)])
    return log_odds


def _regress(evidence: np.ndarray, offset: np.ndarray, features: list[np.ndarray]) -> np.ndarray:
    """The fitted log odds. The features' weights have a standard normal prior, and may not be negative."""
    design = np.array([np.ones(len(evidence)), *(each - each.mean() for each in features)])
    penalty = np.array([0.01, *[1.0] * len(features)])
    offset, doubt = offset + _BASE_LOG_ODDS, special.expit(-evidence)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        prior = special.expit(offset + weights @ design)
        edge = prior * (1 - doubt)
        total = edge + (1 - prior) * doubt + 1e-300
        return penalty @ weights**2 / 2 - np.log(total).sum(), penalty * weights - design @ (
            edge / total - prior
        )

    bounds = [(-20, 20), *[(0, 20)] * len(features)]
    best = optimize.minimize(
        loss, np.zeros(len(design)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-10
    )
    return offset + best.x @ design
