"""What a true, a half-right and a random prior network do to the ranking of edges, at n = 10 and p = 100."""

from functools import partial
from itertools import product

import pandas as pd

import hs_ppl as hs
from comparisons.common import arguments, cached, mean_and_error, parser, write_table
from comparisons.graphs import GRAPHS, pair_matrix, quietly

PRIORS = {"true": 1.0, "half-right": 0.5, "random": None}
SAMPLES = 10


def replicate(kind: str, nodes: int, seed: int, options: dict[str, str]) -> list[dict]:
    """The partial AUC of one data set under each prior, and its gain over no prior."""
    data, graph, _ = hs.simulate.network(kind, SAMPLES, nodes, seed)
    priors = {name: hs.simulate.prior_network(graph, right, (seed, 1)) for name, right in PRIORS.items()}
    rows: list[dict] = []
    for name, prior in {"none": None, **priors}.items():
        net = quietly(hs.network, data, prior, **options)
        area = hs.simulate.partial_auc(pair_matrix(net, "score"), graph)
        rows.append(
            {
                "graph": kind,
                "prior": name,
                "method": net.fit.settings.method,
                "rule": net.rule,
                "partial_auc": area,
                "gain": area - rows[0]["partial_auc"] if rows else 0.0,
                "converged": net.converged,
            }
        )
    return rows


def main(argv: list[str] | None = None) -> None:
    """Run every replicate, and write the means with their standard errors."""
    flags = parser(__doc__, replicates=10)
    for name in ("method", "rule", "scale"):
        flags.add_argument(f"--{name}", help="default: that of hs.network")
    flags.add_argument("--seed", type=int, default=1000, help="the first replicate's seed")
    args = arguments(flags, argv)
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
