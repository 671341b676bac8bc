"""What an engine is given: the problem, where to run, and the hyperparameters by the chosen schedule."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from hs_ppl.engines import ep, vb
from hs_ppl.posterior import Hyperparameters, Outcome
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.runtime.execution import Execution
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales import limits
from hs_ppl.scales.limits import Census
from hs_ppl.settings import Settings

_FEWEST_GENES, _FEWEST_PAIRS = 128, 1000
"""A sample of a network keeps at least so many genes, and coefficients in each group."""


@dataclass(frozen=True, eq=False)
class Job:
    """One fit. A simple engine needs only `problem`, `settings` and `hyperparameters`.

    Attributes
    ----------
    problem
        ``problem.design(i)`` is regression i's working (n, s) X and (n,) y; ``problem.codes(i)`` its groups.
    priors, given
        The priors and any scales as the user stated them, before anything is learnt.
    variational
        Whether an adaptive prior's shape is to be learnt for mean-field VB.
    runner, execution
        For spreading work over the problem's blocks, and over those of a part of it.
    earlier
        What was learnt on much the same problem, from which the learning starts.
    """

    problem: Problem
    settings: Settings
    sizes: Census
    priors: tuple[Prior, ...]
    given: Scales | None
    variational: bool
    runner: Runner
    execution: Execution
    earlier: Hyperparameters | None = None

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        """Each group's prior and scale, learnt at the first use as far as they were not given."""
        if self.given is not None:
            return self._with_shapes(Hyperparameters(self._priors, self.given))
        if self.settings.schedule != "default":
            return self.by_bound().shared
        start = known.scales.tau if (known := self.shaped or self.earlier) else None
        with self._sample() as (runner, sizes):
            return self._with_shapes(ep.learn_scales(runner, self._priors, sizes, start, self.settings))

    @cached_property
    def shaped(self) -> Hyperparameters | None:
        """The priors with their shapes learnt, if any has one to learn."""
        if not any(prior.unlearnt for prior in self.priors):
            return None
        with self._sample() as (runner, sizes):
            return ep.learn_shapes(
                runner, self.priors, sizes, self.given, self.settings, self.variational, self.earlier
            )

    def by_bound(self) -> Outcome:
        """VB under the schedule "bound" or "paper", which finds the scales together with the posteriors."""
        priors, sizes = self._priors, self.sizes
        if self.settings.schedule == "paper":
            with self.runner.stage("VB", 300):
                outcome = vb.fit_as_paper(self.runner, priors, sizes, self.given, self.settings)
        else:
            with self.runner.stage("VB", 10):
                scales = self.given or limits.for_bound(sizes, priors)
                outcome = vb.fit(self.runner, priors, sizes, scales, self.settings)
        return outcome._replace(shared=self._with_shapes(outcome.shared))

    @contextmanager
    def _sample(self) -> Iterator[tuple[Runner, Census]]:
        """The regressions to learn from: all, except for evenly spaced genes of a large network."""
        sizes, totals = self.sizes, self.sizes.counts.sum(axis=0)
        stride = int(min(len(self.problem) / _FEWEST_GENES, totals[totals > 0].min() / _FEWEST_PAIRS))
        if stride < 2 or not ep.shares_algebra(self.problem, self.settings):
            yield self.runner, sizes
            return
        with self.execution.runner(self.problem.subset(range(0, len(self.problem), stride))) as runner:
            yield runner, Census(sizes.rows[::stride], sizes.counts[::stride], sizes.norm)

    @property
    def _priors(self) -> tuple[Prior, ...]:
        return self.shaped.priors if self.shaped else self.priors

    def _with_shapes(self, shared: Hyperparameters) -> Hyperparameters:
        return shared._replace(settled=shared.settled and (self.shaped is None or self.shaped.settled))
