"""Whether a sampler's chains can be relied on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hs_ppl.diagnostics import arviz
from hs_ppl.posterior import SampledPosterior


@dataclass(frozen=True, eq=False)
class Chains:
    """ArviZ's diagnostics of one regression's kept draws: of each coefficient, then of σ and any sampled τ.

    Thinning caps these sample sizes at about the number of draws kept, so they err on the safe side.
    """

    posterior: SampledPosterior
    random: np.ndarray

    def _draws(self) -> np.ndarray:
        each = self.posterior
        parts = [each.beta_draws, each.tau_draws[..., self.random]]
        parts += [each.sigma_draws[..., None]] * bool(np.ptp(each.sigma_draws))  # Two classes have no σ.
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
        """Why the chains cannot be used, by their engine's own verdict; or nothing."""
        return "" if self.posterior.converged else self.posterior.reason.removesuffix(" Ask for more draws.")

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
