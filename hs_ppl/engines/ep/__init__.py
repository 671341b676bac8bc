"""Expectation propagation. docs/derivation.md has the mathematics."""

from hs_ppl.engines.ep.driver import fit, guides
from hs_ppl.engines.ep.learning import learn_scales, learn_shapes

__all__ = ["fit", "guides", "learn_scales", "learn_shapes"]
