"""What a validation measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from hs_ppl.diagnostics.grading import summarise
from hs_ppl.diagnostics.model_checks import ModelChecks
from hs_ppl.diagnostics.prose import count
from hs_ppl.engines import GIBBS
from hs_ppl.errors import InputError, listing
from hs_ppl.result import Result


@dataclass(eq=False, repr=False)
class Measurements:
    """The fits and tables of `hs_ppl.Validation`, where they are described."""

    fit: Result
    fits: Mapping[str, Result]
    comparison: pd.DataFrame
    fitted_values: pd.DataFrame
    convergence: pd.DataFrame
    timing: pd.DataFrame
    skipped: dict[str, str]
    scope: str
    pareto_k: pd.DataFrame | None = None
    optimised: dict[str, bool] = field(default_factory=dict)

    @property
    def approximations(self) -> list[str]:
        """The methods on trial."""
        return [method for method, fit in self.fits.items() if not fit.engine.samples]

    @property
    def samplers(self) -> list[str]:
        """The reference, and any sampler that cross-checks it."""
        return [method for method, fit in self.fits.items() if fit.engine.samples]

    @property
    def reference(self) -> Result:
        """The fit by Gibbs."""
        return self.fits[GIBBS.name]

    @property
    def objection(self) -> str:
        """Why the reference allows no verdict; empty if it is sound."""
        table = self.convergence
        failed = table[(table["method"] == GIBBS.name) & ~table["converged"]]
        if len(failed):
            where = f" for {listing(failed['response'], 3)}" * (len(self.reference.problem) > 1)
            return f"The Gibbs reference did not converge{where}. {failed['reason'].iloc[0]}"
        if apart := int(table.loc[table["converged"], "disagreements"].sum()):
            return (
                f"Gibbs and NUTS both passed their diagnostics, yet differ on {count(apart, 'coefficient')} "
                "by more than Monte Carlo error. At least one has missed part of the posterior."
            )
        return ""

    @cached_property
    def model_checks(self) -> ModelChecks:
        """Those of the reference's posterior."""
        return ModelChecks(replace(self.reference, codata=self.fit.codata))

    @property
    def has_data(self) -> bool:
        """False for a loaded validation of an eQTL map, which holds no genotypes."""
        try:
            return self.reference.problem.data(0) is not None
        except InputError:
            return False

    @property
    def warnings(self) -> list[str]:
        """What stands against the data, the model or the cross-check, whatever the methods' errors."""
        crossing = self.convergence[self.convergence["method"] != GIBBS.name]
        lagging = ["NUTS did not converge, so it does not cross-check the reference."] * (
            not crossing["converged"].all()
        )
        unsettled = ["The hyperparameters did not converge."] * (not self.fit.settled)
        return [
            *self.skipped.values(),
            *lagging,
            *unsettled,
            *self.fit.data_notes,
            *self.fit.model_doubts,
            *(self.model_checks.findings if self.has_data and self.converged else []),
        ]

    @property
    def converged(self) -> bool:
        """Whether the reference converged, and no converged NUTS run contradicts it."""
        return not self.objection

    def summary(self) -> pd.DataFrame:
        """One row for each method and class of effect: null, weak or strong.

        ``mean_error`` (absolute), ``sd_ratio``, ``width_ratio``, ``distance`` and ``mass`` are medians of
        the columns of ``comparison``; ``largest_error`` and ``least_mass`` are the worst cases. ``means``
        and ``intervals`` are grades, or "no verdict" for NUTS and where the reference is unsound.
        """
        return summarise(self.comparison, self.approximations if self.converged else [])
