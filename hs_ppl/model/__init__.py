"""The NumPyro model, and its prior as a block for other models."""

from hs_ppl.model.pinc import PIncModel
from hs_ppl.model.plugin import shrinkage

__all__ = ["PIncModel", "shrinkage"]
