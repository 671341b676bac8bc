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
_CHUNK = 2**15
_CLASS_LEVEL = 0.05


def log_bayes_factor(z: np.ndarray) -> np.ndarray:
    """For an edge against none."""
    half_square, widest = z**2 / 2, max(_EDGE_VARIANCES)
    total = sum(np.exp(half_square * (1 / widest - 1 / own)) / own**0.5 for own in _EDGE_VARIANCES)
    return half_square * (1 - 1 / widest) + np.log(total / len(_EDGE_VARIANCES))


def from_classes(z: np.ndarray, classes: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Each pair's log odds relative to the average, from its class's expected fraction of signals.

    With few samples the scales of classes differ widely by chance, so they count only if a rank test on
    Savage scores finds that the classes' z-scores differ.
    """
    if classes.min() == classes.max():
        return np.zeros_like(z)
    scores = np.empty(len(z))
    scores[np.argsort(np.abs(z))] = np.cumsum(1 / np.arange(len(z), 0, -1)) - 1
    counts = np.bincount(classes)
    statistic = (np.bincount(classes, scores) ** 2 / np.maximum(counts, 1)).sum()
    if special.chdtrc(np.count_nonzero(counts) - 1, statistic) > _CLASS_LEVEL:
        return np.zeros_like(z)
    log_odds = special.logit(np.clip(fractions, 1e-4, 0.9))[classes]
    return (log_odds - log_odds.mean()).astype(z.dtype)


def from_structure(evidence: np.ndarray, offset: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Log odds that also favour pairs with a hub at one end, or with neighbours in common.

    Both are counted in edge probabilities, without the pair itself. ``upper`` marks the pairs in a matrix.
    """
    log_odds = _regress(evidence, offset, [])
    for _ in range(_ROUNDS):
        log_odds = _regress(evidence, offset, _features(special.expit(log_odds + evidence), upper))
    return log_odds


def _features(probability: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    """For each pair, centred: the log of its larger degree, and of its neighbours in common."""
    matrix = np.zeros(upper.shape, probability.dtype)
    matrix[upper] = matrix.T[upper] = np.where(probability > 1e-15, probability, 0)  # Underflow is slow.
    degree = matrix.sum(axis=1)
    hub = np.maximum.outer(degree, degree)[upper] - probability
    features = [np.log(hub + 0.5), np.log((matrix @ matrix.T)[upper] + 0.05)]
    for each in features:
        each -= each.mean()
    return features


def _regress(evidence: np.ndarray, offset: np.ndarray, features: list[np.ndarray]) -> np.ndarray:
    """The fitted log odds. The features' weights have a standard normal prior, and may not be negative."""
    penalty, doubt = np.array([0.01, *[1.0] * len(features)]), special.expit(-evidence)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = penalty @ weights**2 / 2, penalty * weights
        for chunk in (slice(start, start + _CHUNK) for start in range(0, len(doubt), _CHUNK)):
            own = doubt[chunk].astype(float)
            design = np.array([np.ones(len(own)), *(each[chunk] for each in features)])
            odds = np.exp(np.minimum(offset[chunk] + _BASE_LOG_ODDS + weights @ design, 300))
            edge = odds * (1 - own)
            total = edge + own + 1e-300
            value -= np.log(total / (1 + odds)).sum()
            gradient -= design @ (edge / total - odds / (1 + odds))
        return value, gradient

    bounds = [(-20, 20), *[(0, 20)] * len(features)]
    best = optimize.minimize(
        loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-10
    )
    intercept, *slopes = best.x.tolist()
    return (
        offset
        + _BASE_LOG_ODDS
        + intercept
        + sum(slope * each for slope, each in zip(slopes, features, strict=True))
    )
