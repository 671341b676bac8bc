"""The local scales λ behind any engine's draws, and the shrinkage factors that follow from them."""

from collections.abc import Sequence

import numpy as np

from hs_ppl.posterior import Approximation, EPPosterior, Posterior, SampledPosterior, VBPosterior
from hs_ppl.posterior.marginals import Draws
from hs_ppl.priors import Prior
from hs_ppl.priors.conditional import draw_local_scales
from hs_ppl.priors.saving import UnsavedPrior

_MOST_DRAWS = 250


def local_scales(
    posterior: Posterior, draws: Draws, codes: np.ndarray, priors: Sequence[Prior], rng: np.random.Generator
) -> np.ndarray:
    """A λ for each draw of each coefficient: from VB's own factor, and otherwise given β, σ and τ."""
    if isinstance(posterior, VBPosterior):
        log_l = np.broadcast_to(posterior.log_l, draws.beta.shape)
    else:
        log_l = np.log((draws.beta / (draws.sigma[..., None] * draws.tau[..., codes])) ** 2 / 2 + 1e-300)
    found = np.full(log_l.shape, np.nan)
    for code, prior in enumerate(priors):
        if not isinstance(prior, UnsavedPrior):
            found[..., codes == code] = draw_local_scales(prior, log_l[..., codes == code], rng)
    return found


def factors(
    spread: np.ndarray, information: np.ndarray, codes: np.ndarray, priors: Sequence[Prior]
) -> np.ndarray:
    """1 / (1 + ‖x‖² D), where the prior variance D is ``spread`` = τλ squared, narrowed by any slab."""
    slab_precision = np.array([prior.slab_scale**-2.0 for prior in priors])[codes]
    return 1 / (1 + information / (np.maximum(spread, 1e-150) ** -2 + slab_precision))


def mean_factors(
    posterior: Posterior, information: np.ndarray, codes: np.ndarray, priors: Sequence[Prior]
) -> np.ndarray:
    """Each coefficient's shrinkage factor: its posterior mean, or its value at VB's prior variance."""
    if isinstance(posterior, EPPosterior):
        left = 1 / (1 + information[:, None] * posterior.node_variance[posterior.group])
        return (posterior.marginals().weight * left).sum(axis=1)
    if isinstance(posterior, Approximation):
        return 1 / (1 + information * posterior.prior_variance)
    assert isinstance(posterior, SampledPosterior)
    kept = np.s_[:, :: -(-posterior.sigma_draws.shape[1] // _MOST_DRAWS)]
    draws = Draws(posterior.beta_draws[kept], posterior.sigma_draws[kept], posterior.tau_draws[kept])
    spread = draws.tau[..., codes] * local_scales(posterior, draws, codes, priors, np.random.default_rng(0))
    return factors(spread, information, codes, priors).mean(axis=(0, 1))
