"""Learning from co-data: rounds of EP, between steps of the regression on them. It serves every engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hs_ppl.engines import ep
from hs_ppl.engines.job import Job
from hs_ppl.posterior import EPPosterior, Hyperparameters
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.problem.data import Codata
from hs_ppl.runtime.execution import Execution
from hs_ppl.scales.codata import Cavities, Learnt, Regression
from hs_ppl.scales.features import Features
from hs_ppl.scales.limits import census
from hs_ppl.settings import Settings

_MOST_ROUNDS = 10
_SETTLED = 0.3
"""The largest step, in standard errors, at which the weights count as converged."""
_MOST_REGRESSIONS = 2000


def learn(
    problem: Problem,
    settings: Settings,
    priors: tuple[Prior, ...],
    given: Scales | None,
    execution: Execution,
) -> tuple[Problem, Learnt, Hyperparameters | None]:
    """The problem with its co-data's multipliers, what each source contributed, and the last round's τ."""
    some = problem.subset(range(0, len(problem), -(-len(problem) // _MOST_REGRESSIONS)))
    own = [_codata(some, index) for index in range(len(some))]

    def rescaled(part: Problem, regression: Regression, values: Sequence[Codata] | None = None) -> Problem:
        """With multipliers whose mean is 1, so that τ still says how many signals the prior expects."""
        values = values or [_codata(part, index) for index in range(len(part))]
        multipliers = [np.exp(regression.log_multipliers(each.values)) for each in values]
        mean = sum(each.sum() for each in multipliers) / sum(map(len, multipliers))
        return part.rescaled(each / mean for each in multipliers)

    regression = Regression(Features(own[0]._replace(values=np.concatenate([each.values for each in own]))))
    rounds = Rounds(settings, priors, given, execution)
    learnt = climb(
        regression, lambda: rounds.cavities(rescaled(some, regression, own)), [each.values for each in own]
    )
    # With no source in use, the fit is to be exactly that without co-data.
    earlier = rounds.latest if regression.weights.any() else None
    return rescaled(problem, regression), learnt, earlier


def climb(
    regression: Regression, solve: Callable[[], Sequence[EPPosterior]], values: Sequence[np.ndarray]
) -> Learnt:
    """Alternate ``solve``, which runs EP under the present weights, with their steps; then conclude."""
    share, last, total = 1.0, np.zeros(regression.features.width), sum(map(len, values))
    for _ in range(_MOST_ROUNDS if len(last) else 0):
        parts = [
            Cavities.of(posterior, own, regression.features, total, seed)
            for seed, (posterior, own) in enumerate(zip(solve(), values, strict=True))
        ]
        before = regression.weights
        if share * regression.update(parts, share) < _SETTLED:
            return regression.conclude(settled=True)
        change = regression.weights - before
        share, last = share / 2 if change @ last < 0 else share, change
    return regression.conclude(settled=not len(last))


@dataclass
class Rounds:
    """Rough fits of one problem under changing multipliers. Each learns on from where the last ended."""

    settings: Settings
    priors: tuple[Prior, ...]
    given: Scales | None
    execution: Execution
    latest: Hyperparameters | None = None

    def cavities(self, problem: Problem) -> list[EPPosterior]:
        """EP's rough posteriors."""
        given = None if self.given is None or self.given.half_cauchy else self.given
        settings = replace(self.settings, schedule="default", tolerance=None)
        with self.execution.runner(problem) as runner:
            sizes = census(problem)
            job = Job(
                problem, settings, sizes, self.priors, given, False, runner, self.execution, self.latest
            )
            self.latest = job.shaped or job.hyperparameters
            return ep.rough_fit(runner, self.latest.priors, self.latest.scales, settings)


def _codata(problem: Problem, index: int) -> Codata:
    """That of the working columns."""
    codata = problem.data(index).codata
    assert codata is not None
    return codata._replace(values=codata.values[problem.regressions[index].source])
