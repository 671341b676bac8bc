"""The user's candidates in `hs_ppl.validate`: checked before computing, entered after the reference."""

from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

from hs_ppl.diagnostics.candidates import check_names, coefficient_draws, is_guide
from hs_ppl.engines import GIBBS
from hs_ppl.errors import InputError, listing
from hs_ppl.problem import Problem

if TYPE_CHECKING:
    from hs_ppl.diagnostics.trial import Trial

STEPS = 30_000


def read_candidates(candidates: Any, steps: int, of_regression: bool) -> dict[str, Any]:
    """The candidates by name, with any files read."""
    from hs_ppl.io.draws import read_draws

    if not (isinstance(steps, Integral) and steps >= 1):
        raise InputError(f"steps must be a whole number of at least 1; got {steps!r}.")
    named = check_names({} if candidates is None else candidates, of_regression)
    return {name: read_draws(own) if isinstance(own, str | PathLike) else own for name, own in named.items()}


class Entrants:
    """The guides, and each other candidate's working draws by response."""

    def __init__(self, candidates: Any, problem: Problem, steps: int) -> None:
        self._given, self._problem, self._steps = read_candidates(candidates, steps, True), problem, steps
        self._draws = {
            name: coefficient_draws(name, own, problem)
            for name, own in self._given.items()
            if not is_guide(own)
        }

    def responses(self, wanted: int | list[int]) -> int | list[int]:
        """The regressions to check: those that the candidates cover, unless they were named."""
        names = [regression.name for regression in self._problem.regressions]
        covered = [
            index for index, name in enumerate(names) if all(name in own for own in self._draws.values())
        ]
        # A guide that is already built has the sites of every regression.
        guides = [
            own[0] if isinstance(own, tuple) else own
            for name, own in self._given.items()
            if name not in self._draws
        ]
        if not all(isinstance(getattr(guide, "func", guide), type) for guide in guides):
            wanted = list(range(len(names)))
        if isinstance(wanted, int):
            if len(covered) == len(names):
                return wanted
            wanted = covered or list(range(len(names)))
        if absent := [names[index] for index in wanted if index not in covered]:
            raise InputError(f"Not every candidate has draws for the responses {listing(absent)}.")
        return wanted

    def enter(self, trial: "Trial", progress: bool | None) -> None:
        """Fit the guides, and put every candidate on trial."""
        reference = trial.fits[GIBBS.name]
        names = [regression.name for regression in reference.problem.regressions]
        for name, candidate in self._given.items():
            if name in self._draws:
                trial.admit(name, [self._draws[name][response] for response in names])
                continue
            from hs_ppl.api.numpyro_layer import arguments_of, model_of
            from hs_ppl.diagnostics.guides import fit_guide

            with trial.clocks[name].running():
                arguments, seed = (arguments_of(reference), dict[str, Any]()), reference.settings.seed
                found = fit_guide(
                    name, candidate, model_of(reference), arguments, self._steps, seed, progress
                )
            sites = [f"{index}/" * (len(names) > 1) + "beta" for index in range(len(names))]
            sizes = [found.draws[site].shape[1:] if site in found.draws else None for site in sites]
            if sizes != [(regression.size,) for regression in reference.problem.regressions]:
                raise InputError(
                    f"The guide '{name}' is not for this fit's model. For your own, use hs.validate_model."
                )
            trial.admit(name, [found.draws[site][None] for site in sites], found.shortfall, found.pareto_k)
            if found.optimised or found.shortfall:
                trial.optimised[name] = found.optimised
