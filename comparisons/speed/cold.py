"""Whole processes, beside R's packages. The commands run with their report and their saved fit."""

import sys
import tempfile
from argparse import Namespace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, geuvadis, graphs
from comparisons.speed import clock

_COMMAND = (sys.executable, "-m", "hs_ppl")
_HUGE = """
set.seed(0); x <- scale(read.csv('{table}'))
found <- huge::huge.select(huge::huge(x, verbose = FALSE), 'stars', verbose = FALSE)$refit
write(as.matrix(found), '{found}', ncol(x))
"""
_SUSIE = """
took <- system.time(for (i in seq_along(first)) susieR::susie(X[, first[i]:last[i]], Y[, i], L = 10))
out <- list(seconds = c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]]))
"""


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def _path(name: str) -> Path:
    return Path(_scratch().name, name)


def _table(data: np.ndarray, name: str = "data.csv") -> Path:
    pd.DataFrame(data).add_prefix(name[0]).to_csv(_path(name), index=False)
    return _path(name)


def fit(args: Namespace) -> list[dict[str, Any]]:
    """``hs-ppl fit`` on 100 × 200, with nothing compiled and then again."""
    X = np.random.default_rng(0).normal(size=(100, 201))
    tables = _table(X[:, 1:]), _table(X[:, :6].sum(axis=1), "y.csv")
    command = [*_COMMAND, "fit", *tables, "--out", _path("out")]
    first, *later = (clock.process(command, str(_path("cache"))) for _ in range(4))
    return [clock.row("hs-ppl fit, 100 x 200", sorted(later)[1], "its first ever run", first)]


def network(args: Namespace) -> list[dict[str, Any]]:
    """From a CSV file to selected edges, once the package has compiled."""
    size, rows = 20 if args.quick else 100, []
    sets = {"band, 100 genes": hs.simulate.network("band", size, size, seed=1)[:2]}
    if args.data and not args.quick:
        data, graph = graphs.with_reference(args.data, "ecoli_1146")
        some = np.sort(np.random.default_rng(0).choice(len(graph), 400, replace=False))
        sets |= {
            "400 genes of ecoli_1146": (data[:, some], graph[np.ix_(some, some)]),
            "ecoli_1146": (data, graph),
        }
    _compile()
    for name, (data, graph) in sets.items():
        script = _HUGE.format(table=_table(data), found=_path("found.txt"))
        theirs, selected = clock.process(["Rscript", "-e", script]), np.loadtxt(_path("found.txt"))
        timing, ours = _network(data, graph)
        note = f"{ours}, against {_counts(graph[np.triu(selected + selected.T, 1) > 0])}"
        rows.append(clock.row(f"hs-ppl network, {name}", timing, "huge with StARS", theirs, note))
    return rows


def large_networks(args: Namespace) -> list[dict[str, Any]]:
    """Chains of genes, each correlated with the one before."""
    rows = []
    _compile()
    for genes, samples in [(30, 20)] if args.quick else [(2000, 40), (5000, 200)]:
        data = np.random.default_rng(0).normal(size=(samples, genes))
        for gene in range(1, genes):
            data[:, gene] += 0.6 * data[:, gene - 1]
        timing, note = _network(data, np.eye(genes, k=1, dtype=bool))
        rows.append(clock.row(f"hs-ppl network, {genes} genes, {samples} samples", timing, accuracy=note))
    return rows


@cache
def _compile() -> None:
    for genes in (20, 210):
        graphs.quietly(hs.network, hs.simulate.network("band", 70, genes, seed=0).data)


def _network(data: np.ndarray, graph: np.ndarray) -> tuple[clock.Timing, str]:
    timing = clock.process([*_COMMAND, "network", _table(data), "--out", _path("out")])
    edges = pd.read_csv(_path("out") / "edges.csv")
    return timing, _counts(graph[tuple(edges[end].str[1:].astype(int) for end in ("source", "target"))])


def _counts(true: np.ndarray) -> str:
    return f"{true.sum()} of {len(true)} edges in the reference"


def eqtl(args: Namespace) -> list[dict[str, Any]]:
    """`hs.eqtl` on the dosage study in memory, against susieR's loop over the same genes."""
    tables = geuvadis.load(Namespace(**vars(args), study="dosage", every=1))
    matrices = geuvadis.ragged([data.X for data in tables.regressions])
    susie = clock.Timing(*common.run_r(_SUSIE, Y=tables.expression, **matrices)["seconds"])
    _compile()
    timing = clock.call(lambda: graphs.quietly(tables.map, tables.expression))
    return [clock.row("hs.eqtl", timing, "susieR", susie, f"{len(tables.regressions)} genes")]
