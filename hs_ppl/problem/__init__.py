"""Checked data with names and groups, and the way between the user's units and the working model."""

from hs_ppl.problem.collection import Problem
from hs_ppl.problem.data import Data
from hs_ppl.problem.regression import Regression

__all__ = ["Data", "Problem", "Regression"]
