"""Expectation propagation. docs/derivation.md has the mathematics."""

from hs_ppl.engines.ep.driver import fit, guides, rough_fit, shares_algebra
from hs_ppl.engines.ep.learning import learn_scales, learn_shapes

__all__ = ["fit", "guides", "learn_scales", "learn_shapes", "rough_fit", "shares_algebra"]
