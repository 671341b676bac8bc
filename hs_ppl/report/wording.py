"""What the pages say about any fit."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields

import pandas as pd

from hs_ppl.diagnostics.prose import count, joined, method_label
from hs_ppl.posterior import SampledPosterior
from hs_ppl.result import Result

_INFORMATIVE_RATIO = 3


def size(fit: Result, prior: bool = True) -> str:
    """What was fitted, in a line."""
    problem = fit.problem
    predictors = [len(regression.fitted) for regression in problem.regressions]
    priors = " and ".join(dict.fromkeys(prior.label for prior in fit.priors))
    ending = f" in {len(problem.groups)} groups" * (len(problem.groups) > 1) + f" · {priors} prior" * prior
    ending += f" · {fit.likelihood.name} likelihood" * (not fit.likelihood.conjugate)
    if len(problem) > 1:
        return f"{len(problem):,} regressions · {count(sum(predictors), 'coefficient')}{ending}"
    data = problem.data(0)
    return f"Response “{data.name}” · {len(data.y):,} samples · {count(predictors[0], 'predictor')}{ending}"


def classes(fit: Result) -> str:
    """Which class is the case, for the first responses."""
    return " ".join(fit.class_notes)


def doubts_by_name(fits: Mapping[str, Result]) -> list[str]:
    """The doubts of several fits, each said once."""
    names: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for text in fit.doubts:
            names.setdefault(text, []).append(name)
    return [f"Under {joined(own)}: {text}" for text, own in names.items()]


def grouping(fit: Result) -> str:
    """Whether the groups made a difference to the shrinkage."""
    table = fit.hyperparameters.query("source != 'empty'")
    if len(table) == 1:
        return "All predictors are in one group" + (
            ". τ is their mean scale." if fit.codata else ", so no prior information was used."
        )
    if (table["source"] == "given").all():
        return "The scales were given, not estimated, so they say nothing about the worth of the groups."
    if len({fit.priors[fit.problem.groups.index(group)] for group in table.index}) > 1:
        return "The groups have different priors, so compare their expected signals and not their τ."
    tau = table["tau"]
    ratio = tau.max() / tau.min()
    found = f"τ for “{tau.idxmax()}” is {ratio:,.{int(ratio < 10)}f} times that for “{tau.idxmin()}”"
    if ratio < _INFORMATIVE_RATIO:
        return f"The groups made little difference: {found}, so all are shrunk much alike."
    return (
        f"The groups made a difference: {found}, so the first is shrunk much less. "
        "This describes the estimates; it is not a significance test."
    )


def engines(fit: Result) -> pd.DataFrame:
    """One row for each engine that answered, with a sampler's worst diagnostics."""
    rows = []
    for method, answered in Counter(each.method for each in fit.posteriors).items():
        own = [each for each in fit.posteriors if each.method == method]
        row = {
            "Engine": method_label(method),
            "Regressions": answered,
            "Converged": sum(each.converged for each in own),
            "Most sweeps": max(each.sweeps for each in own),
        }
        if sampled := [each for each in own if isinstance(each, SampledPosterior)]:
            row["Largest R-hat"] = max(each.r_hat.max() for each in sampled)
            row["Smallest ESS"] = min(each.ess.min() for each in sampled)
            row["Divergences"] = sum(each.diverging.sum() for each in sampled)
        rows.append(row)
    return pd.DataFrame(rows)


def settings(fit: Result) -> dict[str, str]:
    """The keywords that would repeat the fit."""
    given = {field.name: getattr(fit.settings, field.name) for field in fields(fit.settings)}
    given |= {"intercept": fit.problem.intercept, "standardize": fit.problem.standardize}
    if given["hyperparameters"] is not None:
        given["hyperparameters"] = "as in the table of groups"
    return {name: str(value) for name, value in given.items() if value is not None}
