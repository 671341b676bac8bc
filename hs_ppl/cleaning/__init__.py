"""Making expression fit for a Gaussian model: repeats, noisy samples, stray cells, hidden factors."""

from hs_ppl.cleaning.pipeline import clean
from hs_ppl.cleaning.record import Cleaning

__all__ = ["Cleaning", "clean"]
