"""What an engine is given: the problem, where to run, and the hyperparameters by the chosen schedule."""

from dataclasses import dataclass
from functools import cached_property

from hs_ppl.engines import ep, vb
from hs_ppl.posterior import Hyperparameters, Outcome
from hs_ppl.priors import Prior
from hs_ppl.priors.adaptive import unlearnt
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.runtime.execution import Execution
from hs_ppl.runtime.runner import Runner
from hs_ppl.scales import limits
from hs_ppl.scales.limits import Census
from hs_ppl.settings import Settings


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
    """

    problem: Problem
    settings: Settings
    sizes: Census
    priors: tuple[Prior, ...]
    given: Scales | None
    variational: bool
    runner: Runner
    execution: Execution

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        """Each group's prior and scale, learnt at the first use as far as they were not given."""
        if self.given is not None:
            return self._with_shapes(Hyperparameters(self._priors, self.given))
        if self.settings.schedule != "default":
            return self.by_bound().shared
        start = self.shaped.scales.tau if self.shaped else None
        return self._with_shapes(ep.learn_scales(self.runner, self._priors, self.sizes, start, self.settings))

    @cached_property
    def shaped(self) -> Hyperparameters | None:
        """The priors with their shapes learnt, if any has one to learn."""
        if not any(map(unlearnt, self.priors)):
            return None
        return ep.learn_shapes(
            self.runner, self.priors, self.sizes, self.given, self.settings, self.variational
        )

    def by_bound(self) -> Outcome:
        """VB under the schedule "bound" or "paper", which finds the scales together with the posteriors."""
        priors, sizes = self._priors, self.sizes
        if self.settings.schedule == "paper":
            outcome = vb.fit_as_paper(self.runner, priors, sizes, self.given, self.settings)
        else:
            outcome = vb.fit(
                self.runner, priors, sizes, self.given or limits.for_bound(sizes, priors), self.settings
            )
        return outcome._replace(shared=self._with_shapes(outcome.shared))

    @property
    def _priors(self) -> tuple[Prior, ...]:
        return self.shaped.priors if self.shaped else self.priors

    def _with_shapes(self, shared: Hyperparameters) -> Hyperparameters:
        return shared._replace(settled=shared.settled and (self.shaped is None or self.shaped.settled))
