"""The page about a validation."""

from os import PathLike

import pandas as pd

from hs_ppl.diagnostics import grading, marginals
from hs_ppl.diagnostics.measurements import Measurements
from hs_ppl.diagnostics.prose import method_label
from hs_ppl.diagnostics.verdict import judge
from hs_ppl.report.page import write_page

_CONVERGENCE = {
    "method": "Sampler",
    "response": "Response",
    "converged": "Converged",
    "r_hat": "Largest R-hat",
    "ess_bulk": "Least bulk ESS",
    "ess_tail": "Least tail ESS",
    "divergences": "Divergences",
    "iterations": "Iterations",
    "kept": "Draws kept",
}
_ACCURACY = {
    "method": "Method",
    "effect": "Effects",
    "coefficients": "Count",
    "mean_error": "Error of mean",
    "largest_error": "Largest error",
    "sd_ratio": "Sd ratio",
    "width_ratio": "Width ratio",
    "distance": "Distance",
    "mass": "Mass inside",
    "least_mass": "Least mass",
    "means": "Means",
    "intervals": "Intervals",
}
_TIMING = {
    "method": "Method",
    "regressions": "Regressions",
    "compile_seconds": "Compiling, s",
    "run_seconds": "Running, s",
    "ess": "ESS",
    "ess_per_second": "ESS per s",
}
_FORMATS = {
    **dict.fromkeys(["Error of mean", "Largest error", "Sd ratio", "Width ratio", "Distance"], ".2f"),
    **dict.fromkeys(["Compiling, s", "Running, s"], ",.2f"),
    **dict.fromkeys(["Least bulk ESS", "Least tail ESS", "ESS"], ",.0f"),
    **dict.fromkeys(["Mass inside", "Least mass"], ".0%"),
    "Largest R-hat": ".3f",
}


def write(check: Measurements, path: str | PathLike[str]) -> None:
    """Write the verdict, and then the evidence for it."""
    verdict, summary = judge(check), check.summary()
    many = len(check.fit.problem) > 1 or bool(check.scope)
    hidden = [] if many else ["response", "regressions"]
    graded = summary[["means", "intervals"]].replace(grading.UNGRADED, None)
    failed = check.convergence[~check.convergence["converged"]]
    notes = [*check.skipped.values(), *check.fit.problem.notes, *check.fit.model_doubts]
    write_page(
        "validation.html",
        path,
        check=check,
        verdict=verdict,
        tone="bad" if verdict.passed is None else "caution" if verdict.doubted else "good",
        notes=notes,
        faults=[
            f"{method_label(row.method)}{f' for “{row.response}”' * many} did not converge. {row.reason}"
            for row in failed.head(6).itertuples()
        ],
        convergence=_table(check.convergence.sort_values("converged", kind="stable"), _CONVERGENCE, hidden),
        accuracy=_table(summary.assign(**graded), _ACCURACY, hidden),
        timing=_table(check.timing, _TIMING, hidden),
        formats=_FORMATS,
        grading=grading,
        marginals=marginals,
    )


def _table(table: pd.DataFrame, headings: dict[str, str], hidden: list[str]) -> pd.DataFrame:
    columns = [name for name in headings if name not in hidden]
    return table.assign(method=table["method"].map(method_label))[columns].rename(columns=headings)
