"""What tables and figures of marginal posteriors share, whichever engine made them."""

import numpy as np

from hs_ppl.posterior import Approximation, Posterior, SampledPosterior

LEVEL = 0.95
EFFECTS = ("null", "weak", "strong")
WEAK_KAPPA, STRONG_KAPPA = 0.5, 3.0
"""An effect is weak, and strong, from these values of the reference's |mean| / sd."""


def cdf(posterior: Posterior, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Any engine's marginal distribution functions at (points, columns) working values."""
    if isinstance(posterior, Approximation):
        return posterior.cdf(values, columns)
    assert isinstance(posterior, SampledPosterior)
    draws = np.sort(posterior.beta_draws[..., columns].reshape(-1, len(columns)), axis=0)
    counts = [np.searchsorted(own, points, "right") for own, points in zip(draws.T, values.T, strict=True)]
    return np.transpose(counts) / len(draws)
