"""What empirical Bayes and an engine hand back for a whole problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hs_ppl.posterior.marginals import Posterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales


class Hyperparameters(NamedTuple):
    """What the regressions share.

    Attributes
    ----------
    priors
        Each group's local prior, with any shape that was learnt.
    settled
        Whether they were given or their estimation converged.
    limits
        For each group, the limit on which its estimate ended, or ""; empty if nothing was estimated.
    """

    priors: tuple[Prior, ...]
    scales: Scales
    settled: bool = True
    limits: tuple[str, ...] = ()


class Guide(NamedTuple):
    """What the evidence says of one regression, for VB.

    Attributes
    ----------
    log_precision
        Each group's log τ⁻².
    mean, error
        The posterior mean, and its expected squared error in predicting a new response.
    """

    log_precision: np.ndarray
    mean: np.ndarray
    error: float


class Outcome(NamedTuple):
    """The posteriors and the hyperparameters that they rest on.

    ``trace`` is VB's summed bound after each step that was taken, and empty for the other engines.
    """

    posteriors: Sequence[Posterior]
    shared: Hyperparameters
    trace: np.ndarray = np.zeros(0)
