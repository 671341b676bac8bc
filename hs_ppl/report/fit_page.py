"""The page about a plain fit."""

from os import PathLike

from hs_ppl.diagnostics.model_checks import ModelChecks
from hs_ppl.diagnostics.prose import count
from hs_ppl.report.page import write_page
from hs_ppl.result import Result
from hs_ppl.storage.saved import AbsentData

_SHOWN = 20


def write(result: Result, path: str | PathLike[str]) -> None:
    """Write the largest coefficients, the shrinkage by group, convergence and settings."""
    table, single = result.summary(), len(result.problem) == 1
    clear = int(((table["lower"] > 0) | (table["upper"] < 0)).sum())
    headline = (
        f"{clear:,} of {count(len(table), 'coefficient')} {'has' if clear == 1 else 'have'} "
        "a 95% interval that excludes zero."
    )
    columns = ["response"] * (not single) + ["predictor"] + ["group"] * (len(result.problem.groups) > 1)
    largest = table.nlargest(_SHOWN, "kappa")[
        [*columns, "mean", "sd", "lower", "upper", "kappa", "shrinkage"]
    ]
    advice = result.engine.advice if clear else result.engine.caveat or result.engine.advice
    unshrunk = result.unshrunk().drop(columns="response") if single else []
    write_page(
        "fit.html",
        path,
        fit=result,
        checks=None if isinstance(result.problem.source, AbsentData) else ModelChecks(result),
        headline=headline if result.converged else "The fit did not converge: do not rely on these numbers.",
        advice=advice if result.converged else "The notes below say what failed.",
        largest=largest.rename(columns={"kappa": "κ"}),
        unshrunk=unshrunk if len(unshrunk) else None,
    )
