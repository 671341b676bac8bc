"""The choices that decide a fit's answer."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from hs_ppl import likelihoods
from hs_ppl.errors import InputError, require_choice
from hs_ppl.priors.scales import SCALES

SCHEDULES = ("default", "bound", "paper")


@dataclass(frozen=True)
class Settings:
    """The keywords of `hs_ppl.fit` that are not data, checked. They are described there."""

    prior: Any = "horseshoe"
    scale: str = "gamma"
    tau: Any = None
    expected_signals: Any = None
    hyperparameters: Any = None
    method: str = "vb"
    seed: int = 0
    schedule: str = "default"
    tolerance: float | None = None
    max_sweeps: int = 1000
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    keep_draws: int | None = None
    likelihood: str = "normal"

    def __post_init__(self) -> None:
        likelihoods.get(self.likelihood)
        require_choice("scale", self.scale, SCALES)
        require_choice("schedule", self.schedule, SCHEDULES)
        least = {"seed": 0, "max_sweeps": 1, "chains": 1, "warmup": 0, "draws": 4, "keep_draws": 4}
        for name, low in least.items():
            value = getattr(self, name)
            optional = value is None and getattr(Settings, name) is None
            if not optional and not (isinstance(value, Integral) and int(value) >= low):
                raise InputError(f"{name} must be a whole number of at least {low}; got {value!r}.")
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise InputError(f"tolerance must lie between 0 and 1; got {self.tolerance!r}.")
        if self.schedule == "paper" and not likelihoods.get(self.likelihood).conjugate:
            raise InputError(f"schedule='paper' is for Gaussian noise, not likelihood='{self.likelihood}'.")
        if len(given := self.scales_given) > 1:
            raise InputError(f"{' and '.join(given)} each set the group scales; give one of them.")
        if self.scale == "half-cauchy" and self.tau is not None:
            raise InputError(
                "tau fixes τ, and scale='half-cauchy' samples it. Give one of them; "
                "expected_signals sets the half-Cauchy's scale."
            )

    @property
    def linearisable(self) -> likelihoods.Linearisable | None:
        """The likelihood, if the engines must replace it by Gaussian terms."""
        found = likelihoods.get(self.likelihood)
        return found if isinstance(found, likelihoods.Linearisable) else None

    @property
    def scales_given(self) -> list[str]:
        """The keywords that set the group scales; none if they are left to the fit."""
        return [
            name for name in ("tau", "expected_signals", "hyperparameters") if getattr(self, name) is not None
        ]
