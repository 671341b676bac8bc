"""What an engine hands back for a whole problem."""

from typing import NamedTuple

import numpy as np

from hs_ppl.inference.posteriors import Posterior
from hs_ppl.priors.scales import Scales


class Outcome(NamedTuple):
    """The posteriors and the hyperparameters that they rest on.

    Attributes
    ----------
    settled
        Whether the hyperparameters were given or their estimation converged.
    trace
        VB's summed bound after each step that was taken; empty for the other engines.
    """

    posteriors: list[Posterior]
    scales: Scales
    settled: bool = True
    trace: np.ndarray = np.zeros(0)
