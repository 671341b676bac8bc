"""Edge ranking and false discoveries, beside ridge, Meinshausen-Bühlmann, glasso and others.

Ranking is the partial AUC over false positive rates 0 to 0.2. The lasso methods rank by the penalty at which
an edge enters, on a grid of 60; ridge (ShrinkNet's model and schedule) and VB (at its bound's τ) rank by
symmetrised κ.
Selection asks for a false discovery rate of 0.1 where a method takes one. "Lasso above noise" is
Meinshausen-Bühlmann at the largest correlation in permuted data, the idea of the R package huge's default.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import hs_ppl as hs
from comparisons import common, graphs

RATE = 0.1
_PATHS = """
S <- cor(x); off <- upper.tri(S)
graph <- function(lambda, mb) {
  fit <- glasso::glasso(S, lambda, approx = mb, penalize.diagonal = FALSE, thr = 1e-3)$wi != 0
  fit | t(fit)
}
entry <- function(mb) {
  score <- 0 * S
  for (lambda in max(abs(S[off])) * (if (nrow(x) < ncol(x)) 0.05 else 0.002) ^ (0:59 / 59)) {
    score <- pmax(score, lambda * graph(lambda, mb))
    if (mean(score[off] > 0) > enough) break
  }
  score
}
set.seed(0)
noise <- mean(replicate(20, max(abs(cor(apply(x, 2, sample))[off]))))
out <- list(permutation = graph(noise, TRUE))
if (rank) out <- c(out, list(mb = entry(TRUE), glasso = entry(FALSE)))
"""
_BDGRAPH = """
set.seed(0)
out <- list(probability = as.matrix(BDgraph::plinks(BDgraph::bdgraph(scale(x), verbose = FALSE), round = 6)))
"""


def assess(data: np.ndarray, graph: np.ndarray, rank: bool = True) -> list[dict[str, Any]]:
    """Every method's partial AUC, false discovery proportion and true edges, as far as it has them."""
    nodes, net = len(graph), graphs.quietly(hs.network, data, fdr=RATE)
    peers = common.run_r(_PATHS, x=data, rank=rank, enough=0.21 + graph.mean())
    scores = {}
    if rank:
        scores = {
            "hs.network": graphs.pair_matrix(net, "score"),
            "Meinshausen-Bühlmann": peers["mb"],
            "glasso": peers["glasso"],
            "correlation": np.abs(np.corrcoef(data.T)),
        }
        for name, options in {
            "ridge": {"prior": "ridge", "schedule": "paper"},
            "VB, κ": {"schedule": "bound"},
        }.items():
            scores[name] = graphs.symmetric(graphs.fit_nodes(data, **options).summary()["kappa"], nodes)
    selections = {
        "hs.network": graphs.pair_matrix(net, "selected"),
        "lasso above noise": peers["permutation"],
    }
    if len(data) > nodes + 1:
        selections["t tests with BH"] = _least_squares(data)
    rows = {name: {"partial_auc": hs.simulate.partial_auc(score, graph)} for name, score in scores.items()}
    for name, selected in selections.items():
        rows[name] = rows.get(name, {}) | errors(selected, graph)
    return [{"method": name, **values} for name, values in rows.items()]


def _least_squares(data: np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg on the exact tests of full partial correlations."""
    (samples, nodes), precision = data.shape, np.linalg.inv(np.corrcoef(data.T))
    upper, selected = np.triu_indices(nodes, 1), np.zeros((nodes, nodes), bool)
    square = (precision**2 / np.outer(np.diag(precision), np.diag(precision)))[upper]
    selected[upper] = stats.false_discovery_control(stats.beta.sf(square, 0.5, (samples - nodes) / 2)) <= RATE
    return selected


def errors(selected: np.ndarray, graph: np.ndarray) -> dict[str, float]:
    true = graph[np.triu(selected + selected.T, 1) > 0]
    return {"false_discovery_rate": (~true).sum() / max(len(true), 1), "true_edges": true.sum()}


def _simulated(kind: str, samples: int, nodes: int, seed: int) -> list[dict[str, Any]]:
    return assess(*hs.simulate.network(kind, samples, nodes, seed)[:2])


def _unranked(kind: str, samples: int, nodes: int, seed: int) -> list[dict[str, Any]]:
    return assess(*hs.simulate.network(kind, samples, nodes, seed)[:2], rank=False)


def _bdgraph(kind: str, samples: int, nodes: int, seed: int) -> list[dict[str, Any]]:
    """The most probable edges, while their mean posterior probability stays above 1 − RATE."""
    data, graph, _ = hs.simulate.network(kind, samples, nodes, seed)
    probability = common.run_r(_BDGRAPH, x=data)["probability"]
    probability, selected = np.maximum(probability, probability.T), np.zeros(graph.size, bool)
    order = np.argsort(-np.triu(probability, 1), axis=None, kind="stable")
    selected[order] = np.cumsum(1 - np.triu(probability, 1).flat[order]) <= RATE * np.arange(
        1, graph.size + 1
    )
    area = hs.simulate.partial_auc(probability, graph)
    return [{"method": "BDgraph", "partial_auc": area, **errors(selected.reshape(graph.shape), graph)}]


def main(argv: list[str] | None = None) -> None:
    """Write networks_ranking.csv and networks_fdr.csv."""
    flags = common.parser(__doc__, replicates=10)
    flags.add_argument("--bdgraph", type=int, default=0, help="its replicates at n = 100, minutes each")
    args = common.arguments(flags, argv)
    nodes, sizes, rows = *((20, (30,)) if args.quick else (100, graphs.SAMPLES)), []
    for kind, samples in product((*graphs.GRAPHS, "empty"), sizes):
        # With next to no discoveries their false share is mostly 0 or 1, so its mean needs more replicates.
        scarce = (kind == "empty" or samples == 10) and not args.quick
        seeds = range(2000, 2000 + args.replicates * (5 if scarce else 1))
        ranked = 0 if kind == "empty" else args.replicates
        runs = {_simulated: seeds[:ranked], _unranked: seeds[ranked:]}
        runs[_bdgraph] = seeds[: args.bdgraph * (kind != "empty" and samples == 100)]
        for run, own in runs.items():
            for seed in own:
                cell = kind, samples, nodes, (seed, samples) if kind == "empty" else seed
                found = common.cached(args.cache, ("networks", run.__name__, *cell), partial(run, *cell))
                rows += [{"graph": kind, "samples": samples, **each} for each in found]
    for name, values in {"ranking": ["partial_auc"], "fdr": ["false_discovery_rate", "true_edges"]}.items():
        measured = pd.DataFrame(rows).dropna(subset=values)
        table = common.mean_and_error(measured, ["graph", "samples", "method"], values)
        common.write_table(table, args.out, f"networks_{name}")


if __name__ == "__main__":
    main()
