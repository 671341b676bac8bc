"""A fit as a value, read in the user's units."""

from hs_ppl.result.value import Result

__all__ = ["Result"]
