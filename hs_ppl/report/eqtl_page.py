"""The page about an eQTL map."""

from functools import partial
from os import PathLike
from textwrap import shorten
from typing import Any

import pandas as pd

from hs_ppl.report.page import write_page
from hs_ppl.report.wording import count

_PLOTTED = 6


def write(result: Any, path: str | PathLike[str]) -> None:
    """Write the genes with an eQTL, the clearest ones' effects and sets, the shrinkage, and the filters.

    ``result`` is an `hs_ppl.Eqtl`.
    """
    genes, settings = result.genes(), result.settings
    skipped = genes["method"] == "skipped"
    ranked = genes[~skipped].sort_values(["selected", "p_value"], ascending=[False, True])
    found = int(ranked["selected"].sum())
    verb = "has" if found == 1 else "have"
    how = f"at a false discovery rate of {settings['fdr']:g}"
    if settings["rule"] != "fdr":
        how = f"by the paper's rule “{settings['rule']}”"
    columns = [
        "gene",
        *["symbol"] * bool(genes["symbol"].any()),
        "snps",
        "p_value",
        "q_value",
        "signals",
        "selected_snps",
    ]
    write_page(
        "eqtl.html",
        path,
        result=result,
        fit=result.fit,
        headline=f"{found:,} of {count(len(ranked), 'gene')} {verb} an eQTL {how}.",
        ranked=ranked[columns].rename(
            columns=lambda name: name.replace("_value", "").replace("_", " ").replace("snps", "SNPs")
        ),
        plotted=ranked.head(min(max(found, 1), _PLOTTED)),
        signals=result.signals(),
        shortened=partial(shorten, width=60, placeholder=" …"),
        skipped=genes.loc[skipped, ["gene", "reason"]],
        counts=pd.DataFrame(result.counts.items(), columns=["what", "count"]),
    )
