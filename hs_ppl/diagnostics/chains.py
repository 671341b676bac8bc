"""Whether a sampler's chains can be relied on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hs_ppl.diagnostics import arviz
from hs_ppl.engines import GIBBS
from hs_ppl.posterior import SampledPosterior

MOST_R_HAT, FEWEST_ESS, MOST_DIVERGING = 1.05, 100, 0.01


@dataclass(frozen=True, eq=False)
class Chains:
    """ArviZ's diagnostics of one regression's kept draws: of each coefficient, then of σ and any sampled τ.

    Thinning caps these sample sizes at about the number of draws kept, so they err on the safe side.
    """

    posterior: SampledPosterior
    random: np.ndarray

    def _draws(self) -> np.ndarray:
        each = self.posterior
        parts = [each.beta_draws, each.sigma_draws[..., None], each.tau_draws[..., self.random]]
        return np.concatenate(parts, axis=-1)

    @cached_property
    def r_hat(self) -> float:
        """The largest split R-hat: rank-normalised, or the engine's plain one, which sees rare excursions."""
        return float(max(arviz.r_hat(self._draws()).max(), self.posterior.r_hat.max()))

    @cached_property
    def ess_bulk(self) -> np.ndarray:
        """The effective sample size in the bulk."""
        return arviz.ess(self._draws())

    @cached_property
    def ess_tail(self) -> np.ndarray:
        """The effective sample size in the tails."""
        return arviz.ess(self._draws(), tail=True)

    @property
    def ess_least(self) -> np.ndarray:
        """The smaller of the two, for the coefficients alone, and at least 1."""
        return np.minimum(self.ess_bulk, self.ess_tail)[: len(self.posterior.mean)].clip(1)

    @property
    def fault(self) -> str:
        """Why the chains cannot be used, or nothing.

        Gibbs is the reference, so it must also meet its engine's stricter targets. NUTS only cross-checks
        it, and is allowed a few divergences.
        """
        each = self.posterior
        if each.method == GIBBS.name and not each.converged:
            return each.reason.removesuffix(" Ask for more draws.")
        if (share := each.diverging.mean()) > MOST_DIVERGING:
            return f"{share:.1%} of the trajectories diverged (the limit is {MOST_DIVERGING:.0%})."
        if self.r_hat > MOST_R_HAT:
            return f"The chains disagree: R-hat is {self.r_hat:.3f} (the limit is {MOST_R_HAT})."
        if (fewest := min(self.ess_bulk.min(), each.ess.min())) < FEWEST_ESS:
            return f"The smallest effective sample size is {int(fewest)} ({FEWEST_ESS} are needed)."
        return ""

    def row(self) -> dict[str, object]:
        """The worst of each diagnostic."""
        each = self.posterior
        return {
            "converged": not self.fault,
            "r_hat": self.r_hat,
            "ess_bulk": self.ess_bulk.min(),
            "ess_tail": self.ess_tail.min(),
            "divergences": int(each.diverging.sum()),
            "iterations": each.sweeps,
            "kept": each.sigma_draws.size,
            "reason": self.fault,
        }
