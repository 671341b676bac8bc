"""Block mean-field variational Bayes. docs/derivation.md has the mathematics."""

from hs_ppl.engines.vb.driver import fit
from hs_ppl.engines.vb.paper import fit as fit_as_paper

__all__ = ["fit", "fit_as_paper"]
