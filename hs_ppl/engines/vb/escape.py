"""Moves out of local optima: switching one coefficient on or off.

Under a small τ a coefficient has two optima, shrunk away and left alone, and small steps never lead from
one to the other. The Gaussian solve says exactly how the bound changes when one prior variance does, so
both optima of every coefficient can be judged without another solve.
"""

import numpy as np

from hs_ppl.engines.vb import bound
from hs_ppl.engines.vb.bound import Hierarchy
from hs_ppl.numerics.native import inner
from hs_ppl.priors.scales import NOISE_RATE

_REFINEMENTS = 3
_LEAST_SQUARE = 2.0
"""A coefficient with a smaller z² gains at most 0.15 nats of likelihood unshrunk, and is not tried so."""


@inner
def best_switch(
    group: np.ndarray, prior: Hierarchy, point: np.ndarray, noise_shape: float, noise_precision: float
) -> tuple[int, float, float]:
    """The column whose switch raises the bound most, its new log l, and the rise."""
    best, noise_rate = (0, 0.0, 0.0), noise_shape / noise_precision
    for t, code in enumerate(group):
        if code < 0:
            continue
        log_l, log_precision = point[bound.POSITION, t], point[bound.POSITION, len(group) + code]
        square, current = point[bound.MEAN, t] ** 2, point[bound.VARIANCE, t]
        retained, explained = point[bound.RETAINED, t], point[bound.EXPLAINED, t]
        # A coefficient that the data mostly determine is tried shrunk; any other is tried unshrunk.
        shrinking = explained > 0.5 and log_l > prior.neutral[code] + 1
        if not shrinking and noise_precision * square < _LEAST_SQUARE * retained * explained:
            continue
        candidate = following = prior.neutral[code]
        variance, penalty, divisor, rate = current * 1e3 * retained / max(explained, 1e-14), 0.0, 1.0, 1.0
        for turn in range(shrinking, _REFINEMENTS + 1):
            if turn:
                candidate = following
                variance, _, _, _, penalty = bound.local_terms(prior, code, candidate, log_precision)
            ratio = variance / current
            divisor = retained + explained * ratio
            rate = max(noise_rate + square * (1 - ratio) / (2 * divisor), NOISE_RATE)
            moment = variance * (retained + noise_shape / rate * square * ratio / divisor) / divisor
            following = bound.clip(prior, code, np.log(moment / 2) + log_precision)  # (V4)
        if abs(candidate - log_l) > 2:
            gain = penalty - point[bound.PENALTY, t] - np.log(divisor) / 2
            gain -= noise_shape * np.log(rate / noise_rate)
            if best[2] < gain < np.inf:
                best = t, candidate, gain
    return best
