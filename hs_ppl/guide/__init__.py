"""The mean-field solution as a NumPyro guide."""

from hs_ppl.guide.mean_field import MeanFieldGuide, Solution

__all__ = ["MeanFieldGuide", "Solution"]
