"""Gibbs for a likelihood that is Gaussian given a latent precision for each sample.

Each iteration draws those precisions, and then takes one of `step`'s with the unshrunk coefficients α
integrated out.
"""

from typing import NamedTuple

import numpy as np

from hs_ppl.engines.gibbs import step
from hs_ppl.engines.gibbs.state import Hierarchy, State, Target
from hs_ppl.likelihoods.base import Linearisable, Terms
from hs_ppl.likelihoods.linearised import PINNING_ROWS, Linearised
from hs_ppl.problem.frame import Frame

_FITTED_VALUES = 200


class Augmented(NamedTuple):
    """One regression. A chain's state holds its α after its σ."""

    frame: Frame
    likelihood: Linearisable

    def target(self, codes: np.ndarray, prior: Hierarchy) -> Target:
        """The posterior under the likelihood's first terms, from which chains start."""
        frame, likelihood, local = self.frame, self.likelihood, prior.local
        slab_precision = local.slab_precision + likelihood.slab_precision(frame)
        prior = prior._replace(local=local._replace(slab_precision=slab_precision))
        if likelihood.binary:
            prior = prior._replace(noise_shape=PINNING_ROWS / 2, noise_rate=PINNING_ROWS / 2)
        return Target.of(self._linearised(likelihood.start(frame.y, frame.weights)).design(), codes, prior)

    def begin(self, state: State, terms: np.ndarray | None) -> State:
        """With α at its best for the state's β, under an approximation's terms if there are any."""
        frame = self.frame
        linear = self._linearised(
            self.likelihood.start(frame.y, frame.weights) if terms is None else Terms(*terms)
        )
        unshrunk = linear.baseline - linear.overlap @ state.beta[: frame.X.shape[1]]
        return state._replace(sigma=np.append(1.0 if self.likelihood.binary else state.sigma, unshrunk))

    def advance(
        self, rng: np.random.Generator, target: Target, state: State, first: int, count: int, warmup: int
    ) -> tuple[State, np.ndarray]:
        """As `step.advance`. A row holds β, log σ, `State.log_tau`, α, and some of the linear predictors."""
        frame, size, rows = self.frame, self.frame.X.shape[1], []
        predictor = frame.X @ state.beta[:size] + frame.unshrunk @ state.sigma[1:]
        for turn in range(first, first + count):
            linear = self._linearised(
                self.likelihood.draw_terms(frame.y, frame.weights, predictor, state.sigma[0], rng)
            )
            design = linear.design()
            now = target._replace(design=design, energy=np.where(target.group >= 0, design.energy(), 0))
            state = step.advance(rng, now, state._replace(sigma=state.sigma[:1]), turn, 1, warmup)[0]
            sigma = 1.0 if self.likelihood.binary else state.sigma[0]
            noise = sigma * linear.root @ rng.standard_normal(len(linear.root))
            unshrunk = linear.baseline - linear.overlap @ state.beta[:size] + noise
            predictor = frame.X @ state.beta[:size] + frame.unshrunk @ unshrunk
            state = state._replace(sigma=np.append(sigma, unshrunk))
            rows.append(
                np.concatenate(
                    [state.beta, [np.log(sigma)], state.log_tau, unshrunk, predictor[:_FITTED_VALUES]]
                )
            )
        return state, np.array(rows)

    def _linearised(self, terms: Terms) -> Linearised:
        return Linearised(self.frame.X, self.frame.unshrunk, terms, self.likelihood.unshrunk_sd)
