"""The prior on the group scales τ, and on the noise."""

from typing import NamedTuple

import numpy as np

NOISE_SHAPE = 1e-3
"""c in σ⁻² ~ Gamma(c, d)."""
NOISE_RATE = 1e-3
"""d in σ⁻² ~ Gamma(c, d)."""

SCALES = ("gamma", "pooled", "half-cauchy")


class Scales(NamedTuple):
    """The hyperparameters that all regressions share, one entry for each group.

    Attributes
    ----------
    tau
        The typical scale. Under the gamma prior τ⁻² ~ Gamma(a, b) it is ``(a / b) ** -0.5``;
        under the half-Cauchy prior it is that distribution's scale.
    shape
        The gamma shape a. Infinity pins every regression's τ at ``tau``: pooled and fixed scales.
    half_cauchy
        Whether τ ~ C⁺(0, tau) replaces the gamma prior. ``shape`` is then not used.
    """

    tau: np.ndarray
    shape: np.ndarray
    half_cauchy: bool = False

    @classmethod
    def pinned(cls, tau: np.ndarray) -> "Scales":
        """Scales that hold τ at the given values in every regression."""
        tau = np.asarray(tau, dtype=float)
        return cls(tau, np.full_like(tau, np.inf))

    @property
    def rate(self) -> np.ndarray:
        """The gamma rate b."""
        return self.shape * self.tau**2

    @property
    def random(self) -> np.ndarray:
        """Whether each group's τ is a random variable."""
        return np.isfinite(self.shape) | self.half_cauchy
