"""Turning a posterior, which sets no coefficient to zero, into a set of selected predictors."""

from hs_ppl.selection.rules import RULES, select

__all__ = ["RULES", "select"]
