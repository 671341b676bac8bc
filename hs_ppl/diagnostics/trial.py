"""Running several methods on one posterior, and measuring them against Gibbs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from hs_ppl import engines
from hs_ppl.diagnostics.candidates import as_posterior
from hs_ppl.diagnostics.chains import Chains
from hs_ppl.diagnostics.comparison import Reference
from hs_ppl.diagnostics.importance import of_approximation
from hs_ppl.diagnostics.prose import method_label
from hs_ppl.diagnostics.timing import Stopwatch
from hs_ppl.engines import GIBBS, NUTS
from hs_ppl.engines.nuts.engine import inputs
from hs_ppl.errors import NumericalError, warn
from hs_ppl.fitting import fit_problem
from hs_ppl.posterior import Approximation, SampledPosterior
from hs_ppl.priors import resolve
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.progress import progress_bar
from hs_ppl.result import Result
from hs_ppl.runtime.execution import Execution
from hs_ppl.settings import Settings

REFERENCE_DRAWS = (4_000, 16_000, 64_000)
"""Unless the user sets a length, a regression's reference is run at each of these until it converges."""
_LONGEST_RERUN = 900
"""Seconds. A longer run is left for the user to ask for."""
NUTS_WARMUP, NUTS_DRAWS = 300, 400
"""NUTS only cross-checks the reference, so by default its chains are short."""
_KEPT_VALUES, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 250, 2000


class Trial:
    """The runs of one validation.

    Attributes
    ----------
    fits, clocks, skipped
        By method: its result, its time, or why it has no result.
    optimised
        For each guide, whether it is known to be at an optimum.
    """

    def __init__(self, problem: Problem, scales: Scales, settings: Settings, execution: Execution) -> None:
        self._problem, self._scales, self._execution = problem, scales, execution
        self._settings = replace(settings, tau=None, expected_signals=None, hyperparameters=scales)
        self._chains: dict[str, list[Chains]] = {}
        warmup = NUTS_WARMUP if settings.warmup is None else settings.warmup
        self._nuts_lengths: dict[str, Any] = {"warmup": warmup, "draws": settings.draws or NUTS_DRAWS}
        self._timed: dict[str, int] = {}
        self.fits: dict[str, Result] = {}
        self.clocks: dict[str, Stopwatch] = defaultdict(Stopwatch)
        self.skipped: dict[str, str] = {}
        self.optimised: dict[str, bool] = {}
        self._pareto_k: dict[str, float] = {}

    def plan_nuts(self, allowed: float) -> None:
        """Time a pilot of NUTS on the largest regression, and skip NUTS with a warning if it is slow."""
        from hs_ppl.engines.nuts import sampler as nuts  # imports NumPyro

        problem, settings, pilot = self._problem, self._settings, Stopwatch()
        largest = int(np.argmax([each.rows * each.size for each in problem.regressions]))
        priors = resolve(settings.prior, problem.groups)
        with pilot.running():
            (X, y), options = inputs(problem, largest, settings)
            codes, options = problem.codes(largest), options | self._nuts_lengths
            seconds = len(problem) * nuts.estimate_seconds(
                X, y, codes, priors, self._scales, chains=settings.chains, **options
            )
        self.clocks[NUTS.name].compile_seconds = pilot.compile_seconds
        if seconds > allowed:
            self._skip(
                NUTS.name,
                f"NUTS was not run: it would take about {_duration(seconds)}, and {_duration(allowed)} are "
                "allowed. Gibbs is the reference, with no cross-check. To run NUTS, raise nuts_seconds "
                "(--nuts-seconds) or lower draws and warmup; to silence this, leave 'nuts' out of methods.",
            )

    def run(self, method: str) -> None:
        """Run a method, unless it was skipped. Only the reference's breaking down is an error."""
        engine = engines.get(method)
        if engine is GIBBS:
            self._run_reference()
        elif method not in self.skipped:
            schedule = self._settings.schedule if engine.variational else "default"
            lengths = self._nuts_lengths if engine is NUTS else {}
            try:
                self.fits[method] = self._fit(self._problem, method=method, schedule=schedule, **lengths)
            except NumericalError as error:
                self._skip(method, f"{method_label(method)} broke down. {error}")
            if engine.samples and method in self.fits:
                self._chains[method] = self._diagnose(self.fits[method])

    def adopt(self, fit: Result, indices: Sequence[int], clock: Stopwatch | None) -> None:
        """Put a fit's own answer for these regressions on trial; a new run might reach another optimum.

        ``clock`` timed the whole fit. Without it, the method runs again just to be timed.
        """
        method = fit.settings.method
        if clock is None:
            self.run(method)
        else:
            self.clocks[method], self._timed[method] = clock, len(fit.problem)
        posteriors = [fit.posteriors[index] for index in indices]
        settings = replace(self._settings, method=method)
        self.fits[method] = replace(fit, problem=self._problem, settings=settings, posteriors=posteriors)

    def admit(
        self, name: str, draws: Sequence[np.ndarray], fault: str = "", pareto_k: float = np.nan
    ) -> None:
        """Put a user's working (chain, draw, s) draws of each regression on trial, after the reference."""
        reference = self.fits[GIBBS.name]
        likes = cast(list[SampledPosterior], reference.posteriors)
        posteriors: list[Any] = [as_posterior(name, *own, fault) for own in zip(draws, likes, strict=True)]
        self.fits[name] = replace(
            reference, settings=replace(reference.settings, method=name), posteriors=posteriors
        )
        self._pareto_k[name] = pareto_k

    def _run_reference(self) -> None:
        settings, problem = self._settings, self._problem
        values = settings.chains * sum(each.size for each in problem.regressions)
        options = {
            "method": GIBBS.name,
            "seed": settings.seed + 1,  # Or it would share its random numbers with the Gibbs runs of "auto".
            "keep_draws": settings.keep_draws
            or int(np.clip(_KEPT_VALUES // values, _FEWEST_KEPT, _MOST_KEPT)),
        }
        first, *longer = (settings.draws,) if settings.draws else REFERENCE_DRAWS
        fit = self._fit(problem, draws=first, warmup=self._warmup(first), **options)
        chains = self._diagnose(fit)
        for draws in longer:
            lagging = [index for index, each in enumerate(chains) if each.fault]
            pace = sum(
                chains[index].posterior.run_seconds / chains[index].posterior.sweeps for index in lagging
            )
            if lagging and pace * settings.chains * draws < _LONGEST_RERUN:
                again = self._fit(problem.subset(lagging), draws=draws, warmup=self._warmup(draws), **options)
                for index, each in zip(lagging, self._diagnose(again), strict=True):
                    chains[index] = each
                fit = replace(fit, settings=again.settings, seconds=fit.seconds + again.seconds)
        self.fits[GIBBS.name] = replace(fit, posteriors=[each.posterior for each in chains])
        self._chains[GIBBS.name] = chains

    def _warmup(self, draws: int) -> int | None:
        """A tenth of the default lengths; with a length of the user's, the sampler's own default."""
        given = self._settings
        return draws // 10 if given.warmup is None and given.draws is None else given.warmup

    def _fit(self, problem: Problem, **changes: Any) -> Result:
        with self.clocks[changes["method"]].running():
            return fit_problem(problem, replace(self._settings, **changes), self._execution)

    def _diagnose(self, fit: Result) -> list[Chains]:
        return [Chains(cast(SampledPosterior, each), self._scales.random) for each in fit.posteriors]

    def _skip(self, method: str, reason: str) -> None:
        self.skipped[method] = reason
        warn(reason)

    def measure(self) -> dict[str, pd.DataFrame]:
        """``comparison``, ``fitted_values``, ``convergence`` and ``pareto_k`` of `hs_ppl.Validation`."""
        problem, others = self._problem, [method for method in self.fits if method != GIBBS.name]
        tests = sum(regression.size for regression in problem.regressions)
        found: dict[str, dict] = {"comparison": {}, "fitted_values": {}}
        convergence, shapes = [], []
        with progress_bar("Comparing", len(problem), self._execution.progress, " regressions") as bar:
            for index, regression in enumerate(problem.regressions):
                reference = Reference(
                    regression, _rows(problem, index, self._settings), self._chains[GIBBS.name][index]
                )
                for method in others:
                    posterior = self.fits[method].posteriors[index]
                    found["comparison"][method, index] = reference.coefficients(posterior)
                    found["fitted_values"][method, index] = reference.fitted_values(posterior)
                    if isinstance(posterior, Approximation):
                        shapes.append((method, regression.name, of_approximation(self.fits[method], index)))
                for method, chains in self._chains.items():
                    apart = 0 if method == GIBBS.name else reference.disagreements(chains[index], tests)
                    row = {"method": method, "response": regression.name, **chains[index].row()}
                    convergence.append(row | {"disagreements": apart})
                bar.update()
        order = [(method, index) for method in others for index in range(len(problem))]
        tables = {name: _stack(parts, order) for name, parts in found.items()}
        whole = problem.regressions[0].name if len(problem) == 1 else "all"
        shapes += [(name, whole, shape) for name, shape in self._pareto_k.items() if not np.isnan(shape)]
        pareto_k = pd.DataFrame(shapes, columns=["method", "response", "k"])
        return tables | {"convergence": pd.DataFrame(convergence), "pareto_k": pareto_k}

    def timing(self) -> pd.DataFrame:
        """One row for each method. ESS is each regression's smallest over all its draws, summed."""
        rows = []
        for method, fit in self.fits.items():
            sampled = cast(list[SampledPosterior], fit.posteriors)
            ess = sum(each.ess.min() for each in sampled) if fit.engine.samples else np.nan
            timed = self._timed.get(method, len(fit.problem))
            rows.append({"method": method, "regressions": timed, **vars(self.clocks[method]), "ess": ess})
        table = pd.DataFrame(rows)
        if self._execution.resume:  # Work restored from a checkpoint takes no time.
            table[["compile_seconds", "run_seconds"]] = np.nan
        return table.assign(ess_per_second=table["ess"] / table["run_seconds"])


def _rows(problem: Problem, index: int, settings: Settings) -> np.ndarray:
    return inputs(problem, index, settings)[0][0]


def _stack(parts: dict, order: Sequence[tuple[str, int]]) -> pd.DataFrame:
    if not order:
        return pd.DataFrame(columns=["method"])
    table = pd.concat([parts[key].assign(method=key[0]) for key in order], ignore_index=True)
    return table[["method", *table.columns[:-1]]]


def _duration(seconds: float) -> str:
    unit, name = (3600, "hours") if seconds >= 7200 else (60, "minutes") if seconds >= 120 else (1, "seconds")
    return f"{seconds / unit:,.0f} {name}"
