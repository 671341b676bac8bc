"""The spike-and-slab prior, with a continuous spike."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log, pi
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hs_ppl.errors import InputError
from hs_ppl.priors.builtin import BuiltIn

RELAXATION = 10.0
"""The sd of the indicator's logit."""
_SLAB_ERRORS = 10.0
"""The slab's sd, in standard errors, until it is learnt."""
_FIRST_INCLUSION = 0.1


@dataclass(frozen=True)
class SpikeAndSlab(BuiltIn):
    """β / σ is N(0, τ²) in the slab and N(0, (spike τ)²) in the spike.

    λ = spike + (1 − spike) γ, and the indicator γ is logit-normal with an sd of 10 in its logit, which puts
    nearly all of it close to 0 or 1 and lets NUTS pass between them (arXiv:1810.01692).

    Parameters
    ----------
    inclusion
        The probability that γ > ½. By default ``expected_signals`` sets it, or `hs_ppl.fit` learns it; in
        your own model it is otherwise 0.1.
    spike
        The spike's sd over the slab's.
    """

    name = "spike-and-slab"
    wall = 0
    inclusion: float | None = None
    spike: float = 0.001

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.sampled and max(self.inclusion or 0, self.spike) >= 1:
            raise InputError(f"The spike-and-slab prior's inclusion and spike must be below 1; got {self!r}.")
        object.__setattr__(self, "bounds", (self.spike, 1.0))

    @property
    def unlearnt(self) -> bool:
        return self.inclusion is None

    @property
    def chance(self) -> Any:
        """The inclusion probability in use."""
        return _FIRST_INCLUSION if self.inclusion is None else self.inclusion

    @cached_property
    def mode(self) -> float:
        return float(RELAXATION * special.ndtri(self.chance))

    @property
    def reach(self) -> tuple[float, float]:
        return 12 * RELAXATION, 12 * RELAXATION

    def has_base(self, centered: bool) -> bool:
        return self.sampled or not centered

    def along(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_density = -(((x - self.mode) / RELAXATION) ** 2) / 2 - log(RELAXATION * (2 * pi) ** 0.5)
        return np.log(self.spike + (1 - self.spike) * special.expit(x)), log_density

    def log_density(self, log_lambda: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            above, below = np.log(np.exp(log_lambda) - self.spike), np.log(-np.expm1(log_lambda))
            found = self.along(above - below)[1] + log_lambda + log(1 - self.spike) - above - below
        return np.where(np.isfinite(found), found, -np.inf)

    def discretise(self, count: int, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        """The end nodes are the spike and the slab, and the rest cover what lies between."""
        further = min(count // 100, 10)
        x = np.linspace(log(self.spike) - 5 - further, 7 + further, count)
        edges = np.concatenate([[-np.inf], (x[1:] + x[:-1]) / 2, [np.inf]])
        mass = -np.diff(special.ndtr((self.mode - edges) / RELAXATION))
        return self.along(x)[0], np.log(np.maximum(mass, 1e-300))

    def expecting(self, fraction: float) -> "SpikeAndSlab":
        if self.inclusion is not None:
            return self
        from scipy.optimize import brentq

        def at(score: float) -> SpikeAndSlab:
            return replace(
                self, inclusion=float(special.ndtr(score)), spike=min(self.spike, fraction**0.5 / 50)
            )

        wanted = min(fraction, 0.98)
        return at(brentq(lambda score: at(score).signal_fraction(_SLAB_ERRORS) - wanted, -8, 7))

    def first_scale(self, fraction: float) -> float:
        return _SLAB_ERRORS
