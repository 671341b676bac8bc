"""The short HTML that a notebook shows for a result. Everything in it is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape

import pandas as pd

from hs_ppl.diagnostics.verdict import Verdict
from hs_ppl.result import Result

_ROWS = 10


def card(headline: str, sections: Mapping[str, Sequence[str]], *tables: pd.DataFrame) -> str:
    """A headline, lists under their headings, and the first rows of some tables."""
    parts = [f"<p><strong>{escape(headline)}</strong></p>"]
    for heading, lines in sections.items():
        items = "".join(f"<li>{escape(line)}</li>" for line in lines if line)
        parts += [f"<p>{escape(heading)}</p><ul>{items}</ul>"] * bool(items)
    for table in tables:
        parts.append(table.head(_ROWS).to_html(index=False, float_format="{:.3g}".format, border=0))
        parts += [f"<p><small>The first {_ROWS} of {len(table):,} rows.</small></p>"] * (len(table) > _ROWS)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def verdict_card(verdict: Verdict, summary: pd.DataFrame) -> str:
    """For a validation."""
    return card(verdict.headline, {"The reference": [verdict.reference], **verdict.sections}, summary)


def fit_card(fit: Result) -> str:
    """With the clearest coefficients of the first regressions."""
    count = min(len(fit.problem), _ROWS)
    first = replace(fit, problem=fit.problem.subset(range(count)), posteriors=fit.posteriors[:count])
    sections = {
        "Classes": fit.class_notes,
        "Warnings": [*fit.failures, *fit.doubts, *fit.data_notes, fit.engine.caveat],
    }
    tables = [
        first.summary().sort_values("kappa", ascending=False),
        fit.hyperparameters.drop(columns="weights", errors="ignore").reset_index(),
    ]
    return card(
        repr(fit).partition("\n")[0], sections, *tables, *([fit.codata.sources] if fit.codata else [])
    )
