"""What an engine returns: each regression's marginals or draws, and the hyperparameters behind them."""

from hs_ppl.posterior.marginals import (
    Approximation,
    EPPosterior,
    NormalPosterior,
    Posterior,
    SampledPosterior,
    VBPosterior,
)
from hs_ppl.posterior.outcome import Guide, Hyperparameters, Outcome

__all__ = [
    "Approximation",
    "EPPosterior",
    "Guide",
    "Hyperparameters",
    "NormalPosterior",
    "Outcome",
    "Posterior",
    "SampledPosterior",
    "VBPosterior",
]
