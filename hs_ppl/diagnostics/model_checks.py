"""Checks of the model itself: its predictions, its replicates, and its prior against its posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from hs_ppl.diagnostics.draws import prior_scales, shape_of, thinned
from hs_ppl.diagnostics.leave_one_out import leave_one_out
from hs_ppl.errors import listing
from hs_ppl.priors.saving import UnsavedPrior
from hs_ppl.result import Result
from hs_ppl.result.shrinkage import factors, local_scales

_MOST_REGRESSIONS, _DRAWS, _REPLICATES = 12, 400, 20
_LEVEL = 0.001
"""The false alarm rate of each check."""
_INFLUENTIAL = 2.5
_MOST_UNRELIABLE = 0.1


@dataclass(eq=False)
class ModelChecks:
    """Of many regressions it takes a dozen, evenly spaced."""

    fit: Result

    @classmethod
    def of(cls, fit: "Result | ModelChecks") -> "ModelChecks":
        """The checks of a fit, which are computed when they are first read."""
        return fit if isinstance(fit, ModelChecks) else cls(fit)

    @cached_property
    def indices(self) -> list[int]:
        """The regressions that are checked."""
        count = len(self.fit.problem)
        return list(range(0, count, -(-count // _MOST_REGRESSIONS)))

    @cached_property
    def samples(self) -> pd.DataFrame:
        """`hs_ppl.Fit.loo`, with a ``name`` for each row."""
        table = leave_one_out(self.fit, self.indices)
        return table.assign(
            name=table["sample"] + " in " + table["response"]
            if len(self.fit.problem) > 1
            else table["sample"]
        )

    @cached_property
    def scores(self) -> dict[str, float]:
        """The elpd and its standard error; for two classes the log loss, the base rate's, and the AUC."""
        table = self.samples
        found = {"elpd": table["log_density"].sum(), "se": table["log_density"].std() * len(table) ** 0.5}
        if not self.fit.likelihood.binary:
            centred = table["observed"] - table.groupby("response")["observed"].transform("mean")
            return found | {
                "explained": 1 - ((table["observed"] - table["predicted"]) ** 2).sum() / (centred**2).sum()
            }
        case, chance = table["observed"] == 1, table["predicted"].clip(1e-15, 1 - 1e-15)
        rate, cases = case.groupby(table["response"]).transform("mean"), case.sum()
        return found | {
            "log_loss": -np.log(chance.where(case, 1 - chance)).mean(),
            "base_loss": -np.log(rate.where(case, 1 - rate)).mean(),
            "auc": (chance.rank()[case].sum() - cases * (cases + 1) / 2) / (cases * (~case).sum()),
        }

    @cached_property
    def findings(self) -> list[str]:
        """What speaks against the model, in words."""
        table, found = self.samples, []
        if (pit := table["pit"].dropna().sort_values().to_numpy()).size:
            distance = np.abs(pit - (np.arange(len(pit)) + 0.5) / len(pit)).max()
            if special.kolmogorov(distance * len(pit) ** 0.5) < _LEVEL and distance > 0.05:
                found.append(
                    "The predictive distributions are miscalibrated: the errors of "
                    "samples that were left out do not "
                    f"follow the likelihood '{self.fit.likelihood.name}'. Look for "
                    "outliers, skew or a missing covariate."
                )
        strong = table[
            table["influence"] > _INFLUENTIAL + np.sqrt(2 * np.log(len(table))) * table["influence"].median()
        ]
        if len(strong):
            names = listing(strong.sort_values("influence", ascending=False)["name"], 5)
            found.append(
                "Leaving out any one of these samples would move its own fitted "
                f"value by several sds: {names}."
            )
        return found

    @property
    def caveat(self) -> str:
        """Why the leave-one-out figures may be too good; or ""."""
        share = 1 - self.samples["reliable"].mean()
        text = (
            f"For {share:.0%} of the samples the leave-one-out approximation is "
            "unreliable, so these figures may "
            "be too good. Cross-validate by refitting, as compare_priors does."
        )
        return text if share > _MOST_UNRELIABLE else ""

    @cached_property
    def replicates(self) -> tuple[np.ndarray, np.ndarray]:
        """The responses, and (replicates, samples) draws of them; standardised for many regressions."""
        parts, rng = [], np.random.default_rng(self.fit.settings.seed)
        for index in self.indices:
            frame, chains = self.fit.problem.frame(index), shape_of(self.fit, 1)[0]
            draws, unshrunk = thinned(self.fit, index, (chains, -(-_REPLICATES // chains)), rng)
            linear = frame.linear(draws.beta, unshrunk)
            new = self.fit.likelihood.draw(rng, linear, draws.sigma[..., None], frame.weights)
            both = np.vstack([frame.y, new.reshape(-1, len(frame.y))])
            parts.append(both if len(self.fit.problem) > 1 else frame.origin + frame.unit * both)
        joined = np.hstack(parts)
        return joined[0], joined[1:]

    @cached_property
    def scales(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Under the "prior" and the "posterior": draws of the groups' τ, and of Σ(1 − shrinkage factor)."""
        fit, rng = self.fit, np.random.default_rng(self.fit.settings.seed)
        if any(isinstance(prior, UnsavedPrior) for prior in fit.priors):
            return {}
        found: dict[str, list] = {"prior": [], "posterior": []}
        chains = shape_of(fit, 1)[0]
        shape = chains, -(-_DRAWS // (chains * len(self.indices)))
        for index in self.indices:
            draws, codes = thinned(fit, index, shape, rng)[0], fit.problem.codes(index)
            drawn = draws.tau, local_scales(fit.posteriors[index], draws, codes, fit.priors, rng)
            for name, (tau, local) in (("prior", prior_scales(fit, index, shape, rng)), ("posterior", drawn)):
                left = factors(
                    tau[..., codes] * local, fit.problem.regressions[index].information, codes, fit.priors
                )
                found[name].append((tau.reshape(-1, tau.shape[-1]), (1 - left).sum(axis=-1).ravel()))
        return {
            name: (np.vstack([tau for tau, _ in own]), np.concatenate([each for _, each in own]))
            for name, own in found.items()
        }
