"""What the pages say about any fit."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields

import numpy as np
import pandas as pd

from hs_ppl.diagnostics.prose import LABELS, count, joined
from hs_ppl.inference.posteriors import SampledPosterior
from hs_ppl.result import Result

_LIMITS = {
    "lower limit": "τ is held at the lower limit of empirical Bayes for {}. The estimate would have gone on "
    "towards zero, as it does when effects are absent or rare. Intervals there are narrow because of that "
    "estimate: they do not show that each effect is absent.",
    "upper limit": "τ is held at the upper limit of empirical Bayes for {}. The estimate would have gone on "
    "to allow more effects than so few samples can support, so the amount of shrinkage comes from the limit "
    "and not from the data.",
}
_INFORMATIVE_RATIO = 3


def size(fit: Result, prior: bool = True) -> str:
    """What was fitted, in a line."""
    problem = fit.problem
    predictors = [len(regression.fitted) for regression in problem.regressions]
    priors = " and ".join(dict.fromkeys(prior.name for prior in fit.priors))
    ending = f" in {len(problem.groups)} groups" * (len(problem.groups) > 1) + f" · {priors} prior" * prior
    if len(problem) > 1:
        return f"{len(problem):,} regressions · {count(sum(predictors), 'coefficient')}{ending}"
    data = problem.data(0)
    return f"Response “{data.name}” · {len(data.y):,} samples · {count(predictors[0], 'predictor')}{ending}"


def limits(fit: Result) -> list[str]:
    """What it means that empirical Bayes stopped at a limit, if it did."""
    source = fit.hyperparameters["source"]
    advice = " To use your own knowledge instead, give expected_signals or tau."
    return [
        text.format(_groups(source.index[source == limit], len(source))) + advice
        for limit, text in _LIMITS.items()
        if (source == limit).any()
    ]


def limits_by_name(fits: Mapping[str, Result]) -> list[str]:
    """`limits` of several fits, each said once."""
    names: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for text in limits(fit):
            names.setdefault(text, []).append(name)
    return [f"Under {joined(own)}: {text}" for text, own in names.items()]


def _groups(names: pd.Index, total: int) -> str:
    if len(names) == total:
        return "all predictors"
    return f"the group{'s' * (len(names) > 1)} " + ", ".join(f"“{name}”" for name in names)


def grouping(fit: Result) -> str:
    """Whether the groups made a difference to the shrinkage."""
    table = fit.hyperparameters.query("source != 'empty'")
    if len(table) == 1:
        return "All predictors are in one group, so no prior information was used."
    if (table["source"] == "given").all():
        return "The scales were given, not estimated, so they say nothing about the worth of the groups."
    if len({fit.priors[fit.problem.groups.index(group)] for group in table.index}) > 1:
        return "The groups have different priors, so compare their expected signals and not their τ."
    tau = table["tau"]
    if fit.scales.half_cauchy:
        typical = np.exp(np.mean([np.log(each.tau) for each in fit.posteriors], axis=0))
        tau = pd.Series(typical, fit.problem.groups)[table.index]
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
            "Engine": LABELS[method],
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
