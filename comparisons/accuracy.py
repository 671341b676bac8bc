"""VB, EP and auto against long Gibbs runs at the same hyperparameters.

Errors of means are in the reference's sds. A regression's answer is *wrong* if over 5% of its coefficients
or of its fitted values err by more than 0.2 sd, and *silent* if it is wrong and no warning names it.
Hyperparameters come from all of a network's regressions; the reference then samples a few of them,
with its own seed.
"""

from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, geuvadis, graphs

REAL = ("riboflavin", "six smallest GEUVADIS genes", "six smallest with a strong eQTL")


def compare(
    arrays: tuple, hyperparameters: pd.DataFrame, methods: tuple[str, ...], draws: int
) -> list[dict[str, Any]]:
    """One row for each regression and method."""
    fit = partial(graphs.quietly, hs.fit, *arrays, hyperparameters=hyperparameters)
    reference, rows = fit(method="gibbs", chains=2, draws=draws // 2, keep_draws=500, seed=1), []
    for method in methods:
        for index, (found, exact) in enumerate(
            zip(fit(method=method).posteriors, reference.posteriors, strict=True)
        ):
            X = reference.problem.design(index)[0]
            error, ratio = np.abs(found.mean - exact.mean) / exact.sd, found.sd / exact.sd
            fitted = np.abs(X @ (found.mean - exact.mean)) / np.sqrt(exact.variance(X, X))
            wrong = max(np.quantile(error, 0.95), np.quantile(fitted, 0.95)) > 0.2
            rows.append(
                {
                    "method": method,
                    "mean_within_0.1": np.mean(error < 0.1),
                    "mean_within_0.2": np.mean(error < 0.2),
                    "fitted_within_0.2": np.mean(fitted < 0.2),
                    "sd_within_15%": np.mean(np.abs(ratio - 1) < 0.15),
                    "median_sd_ratio": np.median(ratio),
                    "by_gibbs": found.method == "gibbs",
                    "settled": "did not settle" not in found.reason,
                    "error": max(np.quantile(error, 0.95), np.quantile(fitted, 0.95)),
                    "warned": not found.converged,
                    "wrong": wrong,
                    "silent": wrong and found.converged,
                    "reference_converged": exact.converged,
                }
            )
    return rows


def _network(kind: str, samples: int, seed: int, args: Namespace) -> list[dict[str, Any]]:
    nodes = 20 if args.quick else 100
    data = hs.simulate.network(kind, samples, nodes, seed).data
    chosen = np.random.default_rng(seed).choice(nodes, args.nodes, replace=False)
    methods, draws = (("auto",), args.draws // 4) if samples == 10 else (("vb", "ep"), args.draws)
    hyperparameters = graphs.fit_nodes(data).hyperparameters
    return compare(graphs.regressions(data, chosen), hyperparameters, methods, draws)


def _real(name: str, args: Namespace) -> list[dict[str, Any]]:
    if name == "riboflavin":
        arrays = tuple(hs.read_table(args.data / name / file) for file in ("X.csv.gz", "y.csv.gz"))
    else:
        genes = geuvadis.load(Namespace(**vars(args), study="dosage", every=1)).regressions
        genes = [data for data in genes if "strong" not in name or geuvadis.is_strong(data.X, data.y)]
        genes = sorted(genes, key=lambda data: data.X.shape[1])[:6]
        arrays = tuple([getattr(data, part) for data in genes] for part in ("X", "y", "groups"))
    return compare(arrays, graphs.quietly(hs.fit, *arrays).hyperparameters, ("ep", "auto"), args.draws // 4)


def main(argv: list[str] | None = None) -> None:
    """Write accuracy.csv: shares of coefficients, then of regressions."""
    flags = common.parser(__doc__, replicates=10)
    flags.add_argument("--nodes", type=int, default=1, help="regressions sampled in each replicate")
    flags.add_argument(
        "--draws", type=int, default=20_000, help="of the reference; a quarter for auto's cases"
    )
    args = common.arguments(flags, argv)
    cells = list(product(graphs.GRAPHS, (100, 500, 10)))
    if args.quick:
        args.draws, cells = 400, [("band", 40)]
    rows = []
    for (kind, samples), seed in product(cells, range(3000, 3000 + args.replicates)):
        key = ("accuracy", kind, samples, seed, args.nodes, args.draws)
        found = common.cached(args.cache, key, partial(_network, kind, samples, seed, args))
        rows += [{"data": f"{kind}, n = {samples}", **each} for each in found]
    for name in REAL if args.data and not args.quick else ():
        found = common.cached(args.cache, ("accuracy", name, args.draws), partial(_real, name, args))
        rows += [{"data": name, **each} for each in found]
    cells = pd.DataFrame(rows).groupby(["data", "method"], sort=False)
    common.write_table(cells.mean().assign(regressions=cells.size()).reset_index(), args.out, "accuracy")


if __name__ == "__main__":
    main()
