"""Each group's prior as a finite mixture of normals, which is how EP integrates over λ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hs_ppl.priors import Prior

_NODES = 48


class Nodes(NamedTuple):
    """(groups, nodes) values of λ² and their weights, and a column of 1 / slab²."""

    square: np.ndarray
    weight: np.ndarray
    slab_precision: np.ndarray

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

    def at(self, log_precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each group's log τ⁻²: the prior variances, their weights, and λ's share of their inverses."""
        variance = self.square * np.exp(-log_precision)[:, None]
        share = 1 / (1 + variance * self.slab_precision)
        return variance * share, self.weight * np.sqrt(share), share
