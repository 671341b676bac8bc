"""The Gibbs sampler: Bhattacharya's Gaussian draw, between moves that carry it from mode to mode.

`step` is the sampler, `driver` runs it on a problem, and `kernel` offers it to NumPyro's ``MCMC``.
"""

from hs_ppl.engines.gibbs.driver import fit, fit_to_target

__all__ = ["fit", "fit_to_target"]
