"""False discoveries and edge ranking on spoilt data, with the corrections and without."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, dirt, graphs

SIZES = ((150, 100), (50, 100), (400, 50), (100, 300))
"""Samples and genes. At all but the first, only the band graph is run, clean and with all four faults."""


def assess(kind: str, spoil: str, samples: int, nodes: int, seed: int) -> list[dict[str, Any]]:
    """The default and the plain Gaussian fit of one data set."""
    data, graph, _ = hs.simulate.network(kind, samples, nodes, seed)
    data, rows = data / data.std(axis=0), []
    if spoil != "clean":
        data = getattr(dirt, spoil)(data, np.random.default_rng([seed, 1]))
    for robust in (True, False):
        net = graphs.quietly(hs.network, data, robust=robust)
        true = graph[np.triu(graphs.pair_matrix(net, "selected")) > 0]
        rows.append(
            {
                "robust": robust,
                "false_discovery_rate": (~true).sum() / max(len(true), 1),
                "partial_auc": hs.simulate.partial_auc(graphs.pair_matrix(net, "score"), graph),
                "warned": float(bool(net.doubts)),
            }
        )
    return rows


def main(argv: list[str] | None = None) -> None:
    """Write dirty_networks.csv."""
    args = common.arguments(common.parser(__doc__, replicates=5), argv)
    kinds = ["clean", *(each.__name__ for each in (*dirt.DESIGNED_FOR, *dirt.OTHERS))]
    cells = [(*pair, *SIZES[0]) for pair in product(graphs.GRAPHS, kinds)]
    cells += [("band", spoil, *size) for size in SIZES[1:] for spoil in ("clean", "all_four")]
    rows = []
    for cell in [("band", "stray_cells", 100, 30)] if args.quick else cells:
        for seed in range(7000, 7000 + args.replicates):
            found = common.cached(args.cache, ("dirty", *cell, seed), partial(assess, *cell, seed))
            rows += [
                dict(zip(("graph", "dirt", "samples", "genes"), cell, strict=True), **each) for each in found
            ]
    by, values = ["graph", "dirt", "samples", "genes", "robust"], list(rows[0])[-3:]
    common.write_table(common.mean_and_error(pd.DataFrame(rows), by, values), args.out, "dirty_networks")


if __name__ == "__main__":
    main()
