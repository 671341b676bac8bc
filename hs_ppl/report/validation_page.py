"""The page about a validation."""

from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from hs_ppl.diagnostics import grading, marginals
from hs_ppl.diagnostics.measurements import Measurements
from hs_ppl.diagnostics.prose import method_label
from hs_ppl.diagnostics.verdict import judge
from hs_ppl.report.page import write_page

if TYPE_CHECKING:
    from hs_ppl.diagnostics.sites import SiteMeasurements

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
_IMPORTANCE = {"method": "Method", "response": "Response", "k": "Pareto k̂"}
_FORMATS = {
    **dict.fromkeys(["Error of mean", "Largest error", "Sd ratio", "Width ratio", "Distance"], ".2f"),
    **dict.fromkeys(["Compiling, s", "Running, s"], ",.2f"),
    **dict.fromkeys(["Least bulk ESS", "Least tail ESS", "ESS"], ",.0f"),
    **dict.fromkeys(["Mass inside", "Least mass"], ".0%"),
    "Largest R-hat": ".3f",
}


def write(check: Measurements, path: str | PathLike[str]) -> None:
    """Write the verdict, and then the evidence for it."""
    summary = check.summary()
    many = len(check.fit.problem) > 1 or bool(check.scope)
    hidden = [] if many else ["response", "regressions"]
    graded = summary[["means", "intervals"]].replace(grading.UNGRADED, None)
    failed = check.convergence[~check.convergence["converged"]]
    checks = check.model_checks
    shapes = pd.DataFrame(columns=list(_IMPORTANCE)) if check.pareto_k is None else check.pareto_k
    write_page(
        "validation.html",
        path,
        check=check,
        verdict=judge(check),
        checks=checks,
        importance=_table(shapes, _IMPORTANCE, hidden),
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


def write_model(check: "SiteMeasurements", path: str | PathLike[str]) -> None:
    """The same for any NumPyro model."""
    from hs_ppl.diagnostics.sites import CORRELATION_LIMIT, MOST_CORRELATED

    summary, sites = check.summary(), {"site": "Site", "elements": "Elements"}
    graded = summary[["means", "intervals"]].replace(grading.UNGRADED, None)
    pairs = {
        "method": "Method",
        "first": "Of",
        "second": "With",
        "correlation": "Correlation",
        "reference": "By NUTS",
        "accurate": "Accurate",
    }
    write_page(
        "model.html",
        path,
        check=check,
        convergence=check.convergence.rename(columns=sites | _CONVERGENCE),
        accuracy=_table(
            summary.assign(**graded), {"method": "Method"} | sites | _ACCURACY, ["effect", "coefficients"]
        ),
        importance=_table(check.pareto_k, _IMPORTANCE, ["response"]),
        pairs=_table(check.correlations.groupby("method", sort=False).head(3), pairs, []),
        timing=_table(check.timing, _TIMING, ["regressions", "ess", "ess_per_second"]),
        formats=_FORMATS,
        grading=grading,
        limit=CORRELATION_LIMIT,
        most_correlated=MOST_CORRELATED,
    )


def _table(table: pd.DataFrame, headings: dict[str, str], hidden: list[str]) -> pd.DataFrame:
    columns = [name for name in headings if name not in hidden]
    return table.assign(method=table["method"].map(method_label))[columns].rename(columns=headings)
