"""A validation's numbers in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from textwrap import fill

import numpy as np
import pandas as pd

from hs_ppl import engines
from hs_ppl.diagnostics.grading import MEAN_LIMITS, WIDTH_LIMITS, grade_means
from hs_ppl.diagnostics.marginals import EFFECTS
from hs_ppl.diagnostics.measurements import Measurements
from hs_ppl.diagnostics.prose import count, joined, method_label
from hs_ppl.engines import AUTO, GIBBS, NUTS
from hs_ppl.errors import listing


@dataclass
class Verdict:
    """What a validation shows.

    Attributes
    ----------
    headline, reference
        The finding, and the state of the MCMC that it rests on.
    trusted, doubted, advice
        What can be trusted, what cannot, and what to do next.
    passed
        The methods that met every standard; ``None`` if the reference allows no verdict.
    warnings
        What stands against the data, the model or the reference, whichever methods passed.
    """

    headline: str
    reference: str
    trusted: list[str] = field(default_factory=list)
    doubted: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    passed: list[str] | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def tone(self) -> str:
        """The report's colour: "good" if all passed and no warning stands; "caution"; or "bad"."""
        return "bad" if self.passed is None else "caution" if self.doubted or self.warnings else "good"

    def conclude(self, headlines: dict[str, str], warnings: list[str]) -> "Verdict":
        """With one headline, in which what passed comes first and the warnings are counted."""
        sentences = [
            headlines[name] for name in sorted(headlines, key=lambda name: name not in (self.passed or ()))
        ]
        sentences += [
            f"Read the {count(len(warnings), 'warning').removeprefix('1 ')} below before you rely on this."
        ] * bool(warnings)
        return replace(self, headline=" ".join(sentences), warnings=warnings)

    @property
    def sections(self) -> dict[str, list[str]]:
        """The lists that are not empty, under their headings."""
        lists = {
            "Can be trusted": self.trusted,
            "Cannot be trusted": self.doubted,
            "Warnings": self.warnings,
            "What to do next": self.advice,
        }
        return {heading: lines for heading, lines in lists.items() if lines}

    def __str__(self) -> str:
        lines = [fill(self.headline, 100), fill(self.reference, 100)]
        for heading, points in self.sections.items():
            lines += [
                f"\n{heading}:",
                *(fill(each, 100, initial_indent="- ", subsequent_indent="  ") for each in points),
            ]
        return "\n".join(lines)


def judge(check: Measurements) -> Verdict:
    """Say what can be trusted, what cannot, and what to do next."""
    if not check.converged:
        advice = [
            "Run again with more draws (and keep_draws, if you set it), or leave both unset to let the "
            "reference lengthen itself.",
            "If that fails, the posterior may have separate modes: look at the traces, and for nearly "
            "identical predictors.",
        ]
        return Verdict(
            "No verdict: the MCMC reference cannot be relied on.",
            check.objection,
            advice=advice,
            warnings=check.warnings,
        )
    verdict, summary, headlines, passed = Verdict("", _reference(check)), check.summary(), {}, []
    for method in check.approximations:
        grades = summary[summary["method"] == method].set_index("effect")
        trusted, doubted = _findings(check, method, grades)
        verdict.trusted += trusted
        verdict.doubted += doubted
        passed += [method] * (not doubted)
        fault = next((each.reason for each in check.fits[method].posteriors if not each.converged), "")
        headlines[method] = headline(method, grades, not doubted, fault * (method not in engines.names()))
    if not headlines:
        crossed = check.convergence.loc[check.convergence["method"] != GIBBS.name]["converged"]
        headlines = {"": "Gibbs and NUTS agree." if len(crossed) and crossed.all() else "Gibbs converged."}
        verdict.trusted.append("The Gibbs posterior. No approximation was compared with it.")
    verdict.passed, verdict.advice = passed, _advice(check, passed) + guide_advice(check.optimised, passed)
    return verdict.conclude(headlines, check.warnings)


def guide_advice(optimised: Mapping[str, bool], passed: list[str]) -> list[str]:
    """For each guide that failed, whether its family or its optimiser is to blame."""
    return [
        f"The optimiser of {name} converged, so the fault is its family's: more "
        "steps will not help. Try a richer "
        "guide, or another parameterisation."
        if done
        else f"The optimiser of {name} had not converged, so its family is not "
        "judged. Give it more steps, or "
        "standardise the data."
        for name, done in optimised.items()
        if name not in passed
    ]


def _reference(check: Measurements) -> str:
    gibbs, nuts = (
        check.convergence[check.convergence["method"] == method] for method in (GIBBS.name, NUTS.name)
    )
    text = (
        f"The Gibbs reference converged (R-hat at most {gibbs['r_hat'].max():.3f}, "
        f"effective sample size at least {gibbs['ess_bulk'].min():,.0f})"
    )
    if nuts.empty:
        return f"{text}. NUTS was not run, so there is no cross-check."
    diverged = f" ({count(nuts['divergences'].sum(), 'divergence')})"
    if not nuts["converged"].any():
        return f"{text}. NUTS did not{diverged}, so there is no cross-check."
    where = f" in the {nuts['converged'].sum()} of {len(nuts)} regressions where it converged"
    return f"{text}, and NUTS agrees with it{where * (not nuts['converged'].all())}{diverged}."


def headline(method: str, grades: pd.DataFrame, flawless: bool, unfinished: str) -> str:
    """One sentence on a method. A fault that spares the typical coefficient is said to affect some."""
    if unfinished:
        return f"{_subject(method)} has not converged: {unfinished}."
    if flawless:
        return f"{_subject(method)} matches MCMC."
    faults = []
    if len(flawed := grades[grades["intervals"] != "accurate"]):
        kinds = set(flawed["intervals"])
        fault = kinds.pop() if len(kinds) == 1 and "wrong" not in kinds else "unreliable"
        typical = (np.abs(np.log(flawed["width_ratio"])) > np.log(WIDTH_LIMITS[0])).any()
        faults.append(f"intervals are {'sometimes ' * (not typical)}{fault}{_for(flawed.index, grades)}")
    if len(flawed := grades[grades["means"] == "wrong"]):
        typical = (flawed["mean_error"] > MEAN_LIMITS["rough"][0]).all()
        faults.append(f"means are {'sometimes ' * (not typical)}far off{_for(flawed.index, grades)}")
    elif len(flawed := grades[grades["means"] == "rough"]):
        faults.append(f"means are rough{_for(flawed.index, grades)}")
    if not faults:
        return f"{_subject(method)} does not pass, although its means and intervals match MCMC's."
    return f"{_subject(method)}'s {', and its '.join(faults)}."


def _subject(method: str) -> str:
    return method.capitalize() if method == AUTO.name else method_label(method)


def _for(effects: pd.Index, grades: pd.DataFrame) -> str:
    noun = " effects" * (grades.index.name == "effect")
    return "" if len(effects) == len(grades) else f" for {joined(effects)}{noun}"


def _findings(check: Measurements, method: str, grades: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The lines for and against one method."""
    rows = check.comparison[check.comparison["method"] == method]
    trusted, doubted = marginal_findings(method, rows, grades)
    fitted, label = check.fitted_values[check.fitted_values["method"] == method], _subject(method)
    lines = trusted if grade_means(fitted) == "accurate" else doubted
    lines.append(f"{label}'s fitted values: {_errors(fitted)}.")
    doubted += [f"{label} failed its own checks. {failure}" for failure in check.fits[method].failures]
    return trusted if doubted else [throughout(method, rows)], doubted


def throughout(method: str, rows: pd.DataFrame) -> str:
    """The one line for a method that passed."""
    return f"{_subject(method)} throughout. Means are {_errors(rows)}; intervals have {_widths(rows)}."


def marginal_findings(method: str, rows: pd.DataFrame, grades: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The lines for and against a method's means and intervals, from its rows of a comparison."""
    label, many = _subject(method), rows["response"].nunique() > 1
    trusted: list[str] = []
    doubted: list[str] = []
    for aspect in ("means", "intervals"):
        accurate = grades[aspect] == "accurate"
        for lines, effects in ((trusted, grades.index[accurate]), (doubted, grades.index[~accurate])):
            if len(own := rows[rows[grades.index.name].isin(effects)]):
                if lines is trusted:
                    detail = _errors(own) if aspect == "means" else _widths(own)
                elif aspect == "means":
                    detail = f"{_errors(own)} ('{_names(own, many)[own['mean_error'].abs().argmax()]}')"
                else:
                    detail = _coverage(own)
                lines.append(f"{label}'s {aspect}{_for(effects, grades)}: {detail}.")
    for column, claim in (
        ("overstated", "finds {} that MCMC does not"),
        ("missed", "misses {} that MCMC finds"),
    ):
        if len(wrong := rows[rows[column]]):
            names = listing(_names(wrong, many), 3)
            doubted.append(
                f"By 95% intervals, {method_label(method)} "
                f"{claim.format(count(len(wrong), 'effect'))}: {names}."
            )
    return trusted, doubted


def _errors(rows: pd.DataFrame) -> str:
    errors = rows["mean_error"].abs()
    return f"typically {errors.median():.2f} posterior sd off, at worst {errors.max():.2f}"


def _widths(rows: pd.DataFrame) -> str:
    return f"typically {rows['width_ratio'].median():.0%} of the true width"


def _coverage(rows: pd.DataFrame) -> str:
    ratio, mass = rows["width_ratio"], rows["mass"]
    by_effect = ratio.groupby(rows.get("effect", rows["response"])).median().reindex(EFFECTS).dropna()
    each = ", ".join(f"{value:.0%} for {effect}" for effect, value in by_effect.items())
    return (
        f"{_widths(rows)}{f' ({each} effects)' * (len(by_effect) > 1)}, ranging from {ratio.min():.0%} to "
        f"{ratio.max():.0%}. A “95%” interval typically holds {mass.median():.0%} of the posterior, "
        f"at worst {mass.min():.0%}"
    )


def _names(rows: pd.DataFrame, many: bool) -> list[str]:
    return list(rows["response"] + " ~ " + rows["predictor"] if many else rows["predictor"])


def _advice(check: Measurements, passed: list[str]) -> list[str]:
    own = check.fit.settings.method
    if passed:
        best = own if own in passed else passed[0]
        advice = [f"Use {f'method {best!r}' if best in engines.names() else best} for these data."]
    else:
        advice = ["Take means and intervals from method 'gibbs'."]
        if check.approximations and AUTO.name not in check.fits:
            advice[0] += " Or validate method 'auto', which samples only where EP fails its checks."
    if set(passed) != set(check.approximations):
        advice.append("The comparison table already holds the reference's means and intervals.")
    return advice
