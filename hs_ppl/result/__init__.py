"""Fitting a problem, and reading the answer in the user's units."""

from hs_ppl.result.fitting import fit_problem, split_options
from hs_ppl.result.record import Result

__all__ = ["Result", "fit_problem", "split_options"]
