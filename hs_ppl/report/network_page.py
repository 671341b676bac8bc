"""The page about a network."""

from os import PathLike
from typing import Any

import pandas as pd

from hs_ppl.report.page import write_page
from hs_ppl.report.plots.networks import MOST_EDGES

_UNCONTROLLED = "This rule does not control the share of false edges; the rule 'fdr' is made for that."
_ADVICE = {
    "fdr": "An edge's q-value is the lowest false discovery rate at which it would be selected.",
    "threshold": _UNCONTROLLED,
    "dss": _UNCONTROLLED,
}


def write(net: Any, path: str | PathLike[str]) -> None:
    """Write the drawing, the hubs, the best edges and the worth of the prior of a `hs_ppl.Network`."""
    edges, hubs, classes = net.edges(), net.hubs(), net.classes()
    classes.insert(3, "share selected", classes["selected"] / classes["pairs"])
    write_page(
        "network.html",
        path,
        net=net,
        fit=net.fit,
        samples=len(net.fit.problem.matrix),
        advice=_ADVICE[net.rule],
        edges=_shown(edges),
        hubs=hubs[hubs["degree"] > 0],
        classes=classes.drop(columns="tau").rename(columns={"prior": "class"}),
        most_edges=MOST_EDGES,
    )


def _shown(edges: pd.DataFrame) -> pd.DataFrame:
    headings = {"partial_correlation": "partial correlation", "q_value": "q-value"}
    return edges.drop(columns="selected").rename(columns=headings)
