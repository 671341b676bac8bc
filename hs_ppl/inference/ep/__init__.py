"""Expectation propagation. docs/derivation.md has the mathematics."""

from hs_ppl.inference.ep.driver import fit

__all__ = ["fit"]
