"""Edge ranking against reference networks, beside huge, glasso and plain correlation.

huge is its default, the neighbourhood lasso. It and glasso rank by the penalty at which an edge enters, on a
grid of 40, or of 12 for over 500 genes; edges that enter together are ranked by their correlation.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, graphs, networks

DATA = ("sachs", "dream4_net1", "ecoli_tf153", "ecoli_1146")
_PATHS = """
S <- cor(x); off <- upper.tri(S)
penalties <- max(abs(S[off])) * lowest ^ (1:steps / steps)
path <- huge::huge(x, lambda = penalties, verbose = FALSE)$path
out <- list(huge = as.matrix(Reduce(`+`, path)), glasso = 0 * S)
for (lambda in penalties) {
  fit <- glasso::glasso(S, lambda, penalize.diagonal = FALSE, thr = 1e-2)$wi != 0
  out$glasso <- pmax(out$glasso, lambda / min(penalties) * (fit | t(fit)))
  if (mean(out$glasso[off] > 0) > 0.22) break
}
"""


def peers(folder: Path, name: str) -> list[dict[str, Any]]:
    """Their partial AUCs."""
    data, graph = graphs.with_reference(folder, name)
    large, correlation = len(graph) > 500, np.abs(np.corrcoef(data.T))
    found = common.run_r(_PATHS, x=data, steps=12 if large else 40, lowest=0.02 if large else 0.005)
    scores = {peer: score + correlation / 1000 for peer, score in found.items()}
    return [
        {"method": peer, "partial_auc": hs.simulate.partial_auc(score, graph)}
        for peer, score in (scores | {"correlation": correlation}).items()
    ]


def ours(folder: Path, name: str, robust: bool) -> list[dict[str, Any]]:
    """The partial AUC, and the selected edges that the reference has and lacks."""
    data, graph = graphs.with_reference(folder, name)
    net = graphs.quietly(hs.network, data, fdr=networks.RATE, robust=robust)
    area = hs.simulate.partial_auc(graphs.pair_matrix(net, "score"), graph)
    errors = networks.errors(graphs.pair_matrix(net, "selected"), graph)
    return [{"method": "hs.network" if robust else "robust=False", "partial_auc": area, **errors}]


def main(argv: list[str] | None = None) -> None:
    """Write networks_real.csv. It needs --data."""
    args, rows = common.arguments(common.parser(__doc__), argv), []
    for name in DATA[:1] if args.quick else DATA:
        runs = {"robust": partial(ours, robust=True), "plain": partial(ours, robust=False), "peers": peers}
        for label, run in runs.items():
            found = common.cached(args.cache, ("real", name, label), partial(run, args.data, name))
            rows += [{"data": name, **each} for each in found]
    common.write_table(pd.DataFrame(rows), args.out, "networks_real")


if __name__ == "__main__":
    main()
