"""One coefficient's true prior times a Gaussian cavity: its moments, and what it says about τ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.numerics.mixture import components
from hs_ppl.priors import Prior

_NODES = 48


class Nodes(NamedTuple):
    """Each group's prior as a discrete mixture: (groups, nodes) values of λ² and weights, and 1 / slab²."""

    square: Any
    weight: Any
    slab_precision: Any

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "Nodes":
        """Discretise one prior for each group."""
        found = {prior: prior.nodes(_NODES) for prior in set(priors)}
        log_lambda, log_weight = (
            np.array(field) for field in zip(*(found[prior] for prior in priors), strict=True)
        )
        return cls(
            np.exp(2 * log_lambda),
            np.exp(log_weight),
            np.array([[prior.slab_scale**-2.0] for prior in priors]),
        )

    def at(self, log_precision: Any) -> tuple[Any, Any, Any]:
        """At each group's log τ⁻²: the prior variances, their weights, and λ's share of their inverses."""
        xp = log_precision.__array_namespace__()
        variance = self.square * xp.exp(-log_precision)[:, None]
        share = 1 / (1 + variance * self.slab_precision)
        return variance * share, self.weight * xp.sqrt(share), share


class Tilted(NamedTuple):
    """For each coefficient, with variances in units of σ².

    Attributes
    ----------
    shrinkage
        The prior precision of a normal prior that would give the same mean.
    score, curvature
        The first and minus the second derivative of the log normaliser in log τ⁻².
    """

    mean: Any
    variance: Any
    shrinkage: Any
    score: Any
    curvature: Any


def tilt(precision: Any, shift: Any, noise_precision: Any, variance: Any, weight: Any, share: Any) -> Tilted:
    """The arguments are those of `components`, and the last result of `Nodes.at`. Takes NumPy or JAX."""
    posterior, left = components(precision, shift, noise_precision, variance, weight)

    def expect(values: Any) -> Any:
        return (posterior * values).sum(axis=-1)

    own, energy = variance * left, (noise_precision * shift**2)[..., None]
    average = expect(own)
    retained, signal = share * left, share * left * energy * own
    slope = (1 - retained - signal) / 2
    score = expect(slope)
    bend = (retained * (1 - retained) + signal * (1 - 2 * retained)) / 2
    return Tilted(
        mean=shift * average,
        variance=average + expect(energy * (own - average[..., None]) ** 2),
        shrinkage=expect(left) / average,
        score=score,
        curvature=expect(bend - slope**2) + score**2,
    )
