"""When a regression's chains have run long enough."""

import numpy as np

from hs_ppl.posterior.summaries import Estimates

# Among thousands of heavy-tailed coefficients a few always lag, so the strict target is for most of them.
# At ESS 400 a mean's Monte Carlo error is 0.05 sd, and at ESS 100 it is 0.1 sd.
_SHARE = 0.95
_MOST_R_HAT, _MOST_ESS = 1.01, 400
_EVERY_R_HAT, _EVERY_ESS = 1.05, 100
MOST_DIVERGING = 0.01


def shortfall(
    estimates: Estimates,
    coefficients: np.ndarray,
    scales: np.ndarray,
    fitted: np.ndarray,
    strict: bool = True,
) -> str:
    """The first target that the quantities at these positions miss, in words; empty if they meet all.

    Only the reference sampler is held to the ``strict`` targets.
    """
    for what, index in (("coefficient", coefficients), ("scale (σ or τ)", scales), ("fitted value", fitted)):
        r_hat, ess = estimates.r_hat[index].max(), estimates.ess[index].min()
        if not r_hat <= _EVERY_R_HAT:
            return f"the chains disagree about a {what} (R-hat {r_hat:.3f}; the limit is {_EVERY_R_HAT})"
        if not ess >= _EVERY_ESS:
            return f"a {what} has an effective sample size of only {int(ess)} ({_EVERY_ESS} are needed)"
    for what, index in (("coefficients", coefficients), ("fitted values", fitted)) if strict else ():
        met = (estimates.r_hat[index] <= _MOST_R_HAT) & (estimates.ess[index] >= _MOST_ESS)
        if met.mean() < _SHARE:
            return (
                f"only {int(100 * met.mean())}% of the {what} have R-hat under {_MOST_R_HAT} and an "
                f"effective sample size over {_MOST_ESS} ({_SHARE:.0%} are needed)"
            )
    return ""
