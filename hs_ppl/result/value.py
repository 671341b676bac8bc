"""A fitted model, read in the user's units."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl import engines, likelihoods
from hs_ppl.errors import ConvergenceWarning, DataWarning, InputError, listing, require_choice, warn
from hs_ppl.likelihoods.bernoulli import describe_classes
from hs_ppl.posterior import Hyperparameters, Posterior, VBPosterior
from hs_ppl.priors import Prior
from hs_ppl.priors.scales import Scales
from hs_ppl.problem import Problem
from hs_ppl.problem.matrices import as_frame, match_columns
from hs_ppl.result import doubts, hyperparameters
from hs_ppl.result.prediction import Predictor
from hs_ppl.result.shrinkage import mean_factors
from hs_ppl.scales.codata import Learnt
from hs_ppl.scales.limits import census
from hs_ppl.settings import Settings


@dataclass(eq=False, repr=False)
class Result:
    """The posteriors of a problem's regressions.

    Attributes
    ----------
    priors, scales
        Each group's local prior, with any shape that was learnt, and the group scales.
    posteriors
        One for each of ``problem.regressions``, in the units of the working model.
    settled
        Whether the hyperparameters were given or their estimation converged.
    trace
        VB's bound after each step that was taken.
    seconds
        The time that fitting took, compiling included.
    limits
        For each group, the limit on which empirical Bayes ended, or ""; empty if it had none to meet.
    codata
        What each source of co-data contributed: see its ``sources`` and ``curves``.
    notes
        The warnings about the input.
    """

    problem: Problem
    settings: Settings
    priors: tuple[Prior, ...]
    posteriors: list[Posterior]
    scales: Scales
    settled: bool
    trace: np.ndarray
    seconds: float
    limits: tuple[str, ...] = ()
    codata: Learnt | None = None
    notes: tuple[str, ...] = ()

    @property
    def engine(self) -> engines.Engine:
        """The engine that was asked for."""
        return engines.get(self.settings.method)

    @property
    def likelihood(self) -> likelihoods.Likelihood:
        """The likelihood that was asked for."""
        return likelihoods.get(self.settings.likelihood)

    @property
    def classes(self) -> dict[str, tuple[str, ...]]:
        """For each response with two classes, its control and then its case, which probabilities are of."""
        indices = range(len(self.problem) if self.likelihood.binary else 0)
        return {data.name: data.classes for data in map(self.problem.data, indices)}

    @property
    def class_notes(self) -> list[str]:
        """Which class is the case, in words, for the first responses."""
        count = min(len(self.problem), 3) if self.likelihood.binary else 0
        return [describe_classes(self.problem.data(index)) for index in range(count)]

    @property
    def data_notes(self) -> list[str]:
        """Every warning about the data."""
        return list(dict.fromkeys([*self.notes, *self.problem.notes]))

    @property
    def converged(self) -> bool:
        """Whether the hyperparameters and every regression converged and passed their checks."""
        return self.settled and all(posterior.converged for posterior in self.posteriors)

    @property
    def elbo(self) -> float | None:
        """VB's final bound for the working model, summed over the regressions; ``None`` for other methods."""
        bounds = [posterior.elbo for posterior in self.posteriors if isinstance(posterior, VBPosterior)]
        return float(np.sum(bounds)) if bounds else None

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """One row for each group. Pass it as ``hyperparameters=`` to fit at these values.

        ``tau`` is the typical scale of the working model, and ``shape`` and ``rate`` are a and b in
        τ⁻² ~ Gamma(a, b); they are infinite when all regressions have the same τ. ``predictors`` and
        ``expected_signals`` are for an average regression. ``source`` says whether τ was estimated, given
        or sampled, or names the limit on which empirical Bayes ended.

        Under the half-Cauchy scale, ``tau`` is the median of the draws of all regressions, ``lower`` and
        ``upper`` hold 95% of them, and ``prior_scale`` is the prior's. An adaptive prior adds ``weights``.
        """
        shared = Hyperparameters(self.priors, self.scales, self.settled, self.limits)
        return hyperparameters.table(
            shared, self.posteriors, self.settings, self.problem.groups, census(self.problem)
        )

    def status(self) -> pd.DataFrame:
        """One row for each regression: which engine answered, whether it converged, and why.

        A regression that could not be fitted has the method "skipped".
        """
        rows = [
            (
                regression.name,
                each.method,
                each.converged,
                each.reason,
                each.sweeps,
                each.noise_sd * regression.y_scale,
            )
            for regression, each in zip(self.problem.regressions, self.posteriors, strict=True)
        ]
        rows += [(name, "skipped", False, reason, 0, np.nan) for name, reason in self.problem.skipped.items()]
        return pd.DataFrame(rows, columns=["response", "method", "converged", "reason", "sweeps", "noise_sd"])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each coefficient, in the user's units.

        ``lower`` and ``upper`` bound the central credible interval, and ``kappa`` is the paper's |mean| / sd.
        The horseshoe's shrinkage factor is ``shrinkage``: 1 / (1 + ‖x‖²τ²λ²), from 0 for a coefficient that
        is left alone to 1 for one that is shrunk away. Predictors that were set aside have no row. If some
        predictors are identical, each has an equal share of their joint effect, and a further column
        ``identical`` names the set.
        """
        tail, parts = (1 - check_level(level)) / 2, []
        for index, (regression, posterior) in enumerate(
            zip(self.problem.regressions, self.posteriors, strict=True)
        ):
            shrinkage = mean_factors(
                posterior, regression.information, self.problem.codes(index), self.priors
            )
            fitted, sets = regression.fitted, regression.identical
            ends = regression.to_user(np.array([posterior.quantile(tail), posterior.quantile(1 - tail)]))
            names = np.full(regression.size, "", dtype=object)
            names[list(sets)] = [", ".join(members) for members in sets.values()]
            parts.append(
                {
                    "response": np.full(len(fitted), regression.name, dtype=object),
                    "predictor": np.array(regression.predictors, dtype=object)[fitted],
                    "group": np.array(regression.labels, dtype=object)[fitted],
                    "mean": regression.to_user(posterior.mean),
                    "sd": np.abs(regression.to_user(posterior.sd)),
                    "lower": ends.min(axis=0),
                    "upper": ends.max(axis=0),
                    "kappa": regression.expand(posterior.kappa),
                    "shrinkage": regression.expand(shrinkage),
                    "identical": regression.expand(names),
                }
            )
        table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        return table if (table["identical"] != "").any() else table.drop(columns="identical")

    def unshrunk(self, level: float = 0.95) -> pd.DataFrame:
        """The intercept and the covariates' coefficients, with the columns of `summary` that apply."""
        parts = []
        for index, regression in enumerate(self.problem.regressions):
            predictor = self.predictor(index)
            columns = predictor.unshrunk().columns(check_level(level))
            parts.append(
                pd.DataFrame({"response": regression.name, "predictor": predictor.unshrunk_names, **columns})
            )
        return pd.concat(parts, ignore_index=True)

    def predictor(self, index: int) -> Predictor:
        """One regression's predictive distributions, for checked arrays."""
        return Predictor(self.problem, index, self.posteriors[index], self.likelihood)

    def predict(
        self,
        X: Any,
        covariates: Any = None,
        *,
        response: str | int | None = None,
        interval: str | None = None,
        level: float = 0.95,
    ) -> Any:
        """Predict at new rows, in the user's units.

        Parameters
        ----------
        X, covariates
            Named columns are matched by name, others by position. For many regressions, each is one table
            for all, or a list or a dict by name with a table for each.
        response
            Predict this regression only.
        interval
            "mean" for a credible interval of the regression function, "prediction" for one of a new response.

        Returns
        -------
        The means as an array or, with ``interval``, a DataFrame of mean, sd, lower and upper.
        For two classes they are probabilities of the case. For many regressions, a list of such in the order
        of `status`.
        """
        if interval is not None:
            require_choice("interval", interval, ("mean", "prediction"))
        check_level(level)
        if response is not None or len(self.problem) == 1:
            index = self.problem.index(response)
            return self._predict(index, X, covariates, interval, level)
        return [self._predict(index, X, covariates, interval, level) for index in range(len(self.problem))]

    def _own(self, tables: Any, index: int) -> Any:
        """A regression's table, out of one for all or one for each."""
        name, given = self.problem.regressions[index].name, len(self.problem) + len(self.problem.skipped)
        if isinstance(tables, Mapping) and all(np.ndim(table) == 2 for table in tables.values()):
            named = {str(key): table for key, table in tables.items()}
            if name not in named:
                raise InputError(f"There is no table for '{name}' among {listing(named)}.")
            return named[name]
        if isinstance(tables, list | tuple) and tables and np.ndim(tables[0]) == 2:
            if len(tables) != given:
                raise InputError(f"Got {len(tables)} tables for {given} regression(s).")
            return tables[self.problem.positions[index]]
        return tables

    def new_rows(self, index: int, X: Any, covariates: Any) -> tuple[np.ndarray, np.ndarray]:
        """One regression's predictors and covariates, checked, from tables as `predict` takes them."""
        X, covariates = (as_frame(self._own(tables, index)) for tables in (X, covariates))
        names = self.problem.data(index).covariate_names
        rows = match_columns(X, self.problem.regressions[index].predictors, "X")
        if bool(names) != (covariates is not None):
            raise InputError(
                f"The fit has the covariates {listing(names)}; give them too."
                if names
                else "The fit has no covariates."
            )
        if isinstance(X, pd.DataFrame) and isinstance(covariates, pd.DataFrame | pd.Series):
            covariates = _in_order(covariates, X.index)
        extra = match_columns(covariates, names, "covariates") if names else np.zeros((len(rows), 0))
        if len(extra) != len(rows):
            raise InputError(f"X has {len(rows)} rows and the covariates have {len(extra)}.")
        return rows, extra

    def _predict(self, index: int, X: Any, covariates: Any, interval: str | None, level: float) -> Any:
        predictor, (rows, extra) = self.predictor(index), self.new_rows(index, X, covariates)
        if interval is None:
            return predictor.mean(rows, extra)
        X = self._own(X, index)
        columns = predictor.columns(rows, extra, interval == "prediction", level)
        return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)

    @property
    def failures(self) -> list[str]:
        """What did not converge or failed a check, in words."""
        pairs = zip(self.problem.regressions, self.posteriors, strict=True)
        failed = {
            regression.name: posterior.reason for regression, posterior in pairs if not posterior.converged
        }
        found = [] if self.settled else ["The hyperparameters did not converge."]
        if failed:
            name, reason = next(iter(failed.items()))
            checked, reason = self.engine.checked, reason.rstrip(".")
            fault = "did not converge or failed a check" if checked else "did not converge"
            many = f"{len(failed)} of {len(self.posteriors)} regressions {fault}: {listing(failed, 5)}."
            text = f"{many} For '{name}', {reason}." if len(failed) > 1 else f"'{name}' {fault}: {reason}."
            found.append(text + " Method 'auto' samples what EP cannot do." * checked)
        return found

    @property
    def model_doubts(self) -> list[str]:
        """Where a limit or the noise prior decided what the data should have, in words."""
        found = doubts.at_limits(self.limits, self.problem.groups)
        if self.codata and not self.codata.settled:
            found.append(
                "The regression on the co-data did not settle, so what each source contributed is rough."
            )
        return found + doubts.noise_from_prior(self.problem, self.posteriors)

    @property
    def doubts(self) -> list[str]:
        """Reasons to doubt the answer even if it converged, in words: `model_doubts`, and the engine's."""
        return (
            self.model_doubts
            + doubts.poor_means(self.posteriors, self.priors)
            + doubts.divergences(self.posteriors)
        )

    def warn(self, failures: list[str] | None = None) -> None:
        """Warn of the data, the `failures` and the `doubts`, at the caller of the public function."""
        for note in self.problem.notes:
            warn(note, DataWarning)
        for failure in (self.failures if failures is None else failures) + self.doubts:
            warn(failure, ConvergenceWarning)

    def __repr__(self) -> str:
        counts = Counter(posterior.method for posterior in self.posteriors)
        by = ", ".join(
            f"{method} ({count})" if len(counts) > 1 else method for method, count in counts.items()
        )
        size = sum(len(regression.fitted) for regression in self.problem.regressions)
        priors = ", ".join(dict.fromkeys(prior.label for prior in self.priors))
        state = "converged" if self.converged else "NOT converged"
        lines = [
            f"{len(self.problem)} regression(s), {size} coefficients, {priors} prior, by {by}: "
            f"{state} in {self.seconds:.1f} s",
            *self.class_notes,
            hyperparameters.as_text(self.hyperparameters),
            self.codata.sources.to_string(index=False, float_format="{:.3g}".format) if self.codata else "",
            *self.failures,
            *self.doubts,
        ]
        return "\n".join(filter(None, [*lines, self.engine.caveat]))


def check_level(level: float) -> float:
    """Refuse a credible level that is not a probability."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def _in_order(covariates: pd.DataFrame | pd.Series, samples: pd.Index) -> pd.DataFrame | pd.Series:
    """The covariates of these samples, if both tables have ids."""
    unnamed = (index.equals(pd.RangeIndex(len(index))) for index in (samples, covariates.index))
    if covariates.index.equals(samples) or (any(unnamed) and not samples.isin(covariates.index).all()):
        return covariates
    if len(unmatched := samples.difference(covariates.index)) or covariates.index.has_duplicates:
        cause = f"lack the samples {listing(unmatched)}" if len(unmatched) else "repeat sample ids"
        raise InputError(f"The covariates {cause}.")
    return covariates.loc[samples]
