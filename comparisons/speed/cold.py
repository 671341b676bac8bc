"""Whole processes, beside R's packages. Ours runs twice: with no compiled code cached, and again."""

import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, geuvadis, graphs
from comparisons.speed import clock

_COMMAND = (sys.executable, "-m", "hs_ppl")
_PEERS = {
    "huge with StARS": "huge::huge.select(huge::huge(x, verbose = FALSE), 'stars', verbose = FALSE)$refit",
    "BDgraph": "BDgraph::select(BDgraph::bdgraph(x, verbose = FALSE))",
}
_SUSIE = """
took <- system.time(for (i in seq_along(first)) susieR::susie(X[, first[i]:last[i]], Y[, i], L = 10))
out <- list(seconds = c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]]))
"""


def network(args: Namespace) -> list[dict[str, Any]]:
    """From a CSV file to selected edges; ours also writes its report and its saved fit."""
    size = 20 if args.quick else 100
    data, graph, _ = hs.simulate.network("band", size, size, seed=1)
    with tempfile.TemporaryDirectory() as name:
        table, found = Path(name, "data.csv"), Path(name, "found.txt")
        pd.DataFrame(data).add_prefix("g").to_csv(table, index=False)
        peers = {}
        for peer, fit in _PEERS.items():
            script = (
                f"set.seed(0); x <- scale(read.csv('{table}')); write(as.matrix({fit}), '{found}', {size})"
            )
            timing, selected = clock.process(["Rscript", "-e", script]), np.loadtxt(found)
            peers[peer] = timing, _counts(graph[np.triu(selected + selected.T, 1) > 0])
        rows = []
        for run in ("first run", "later runs"):
            timing = clock.process([*_COMMAND, "network", table, "--out", Path(name, "out")], cache=name)
            edges = pd.read_csv(Path(name, "out", "edges.csv"))
            ours = _counts(graph[tuple(edges[end].str[1:].astype(int) for end in ("source", "target"))])
            rows += [
                clock.row(f"hs-ppl network, {run}", timing, peer, theirs, f"{ours}, against {counts}")
                for peer, (theirs, counts) in peers.items()
            ]
    return rows


def _counts(true: np.ndarray) -> str:
    return f"{true.sum()} true and {(~true).sum()} false edges"


def eqtl(args: Namespace) -> list[dict[str, Any]]:
    """EP on the dosage study, against susieR's loop over the same genes, without its start or its reading."""
    tables = geuvadis.load(Namespace(**vars(args), study="dosage", every=1))
    matrices = geuvadis.ragged([data.X for data in tables.regressions])
    susie = clock.Timing(*common.run_r(_SUSIE, Y=tables.expression, **matrices)["seconds"])
    arrays = [[getattr(data, part) for data in tables.regressions] for part in ("X", "y", "groups")]
    rows = []
    for run in ("first in the process", "warm"):
        timing = clock.call(lambda: graphs.quietly(hs.fit, *arrays, method="ep"))
        note = f"{len(arrays[0])} genes, hyperparameters settled: {timing.value.settled}"
        rows.append(clock.row(f"eQTL fit by EP, {run}", timing, "susieR", susie, note))
    return rows
