"""What a true, a half-right and a random prior network do to the ranking of edges, at n = 10 and p = 100."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons.common import arguments, cached, mean_and_error, parser, write_table

GRAPHS = ("band", "cluster", "hub")
PRIORS = {"true": 1.0, "half-right": 0.5, "random": None}
SAMPLES = 10


def replicate(kind: str, nodes: int, seed: int, options: dict[str, str]) -> list[dict]:
    """The partial AUC of one data set under each prior, and its gain over no prior."""
    data, graph, _ = hs.simulate.network(kind, SAMPLES, nodes, seed)
    priors = {name: hs.simulate.prior_network(graph, right, (seed, 1)) for name, right in PRIORS.items()}
    rows: list[dict] = []
    for name, prior in {"none": None, **priors}.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hs.ConvergenceWarning)  # Counted in the table instead.
            net = hs.network(data, prior, **options)
        pairs = net.edges(all_pairs=True)
        source, target = (pd.Index(net.genes).get_indexer(pairs[end]) for end in ("source", "target"))
        area = hs.simulate.partial_auc(pairs["score"], graph[source, target])
        rows.append(
            {
                "graph": kind,
                "prior": name,
                "method": net.fit.settings.method,
                "rule": net.rule,
                "partial_auc": area,
                "gain": area - rows[0]["partial_auc"] if rows else 0.0,
                "converged": np.mean([each.converged for each in net.fit.posteriors]),
            }
        )
    return rows


def main() -> None:
    """Run every replicate, and write the means with their standard errors."""
    flags = parser(__doc__, replicates=10)
    for name in ("method", "rule", "scale"):
        flags.add_argument(f"--{name}", help="default: that of hs.network")
    flags.add_argument("--seed", type=int, default=1000, help="the first replicate's seed")
    args = arguments(flags)
    options = {name: getattr(args, name) for name in ("method", "rule", "scale") if getattr(args, name)}
    name, nodes = "_".join(["prior_networks", *options.values()]), 30 if args.quick else 100
    rows = []
    for seed, kind in product(range(args.seed, args.seed + args.replicates), GRAPHS):
        rows += cached(args.cache, (name, kind, seed), partial(replicate, kind, nodes, seed, options))
    cells, values = ["method", "rule", "graph", "prior"], ["partial_auc", "gain", "converged"]
    write_table(
        mean_and_error(pd.DataFrame(rows), cells, values).drop(columns="converged_se"), args.out, name
    )


if __name__ == "__main__":
    main()
