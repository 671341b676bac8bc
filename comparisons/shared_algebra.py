"""The short cuts for networks and for linked SNPs against the exact sweep, which `tolerance=0.009` asks for.

Errors of means are in the exact fit's sds. ``gained`` and ``lost`` are edges, or genes with an eQTL.
"""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common, geuvadis, graphs


def compare(name: str, args: Namespace) -> dict[str, Any]:
    """Both fits of one data set."""
    if name in graphs.GRAPHS:
        data = hs.simulate.network(name, *((70, 201) if args.quick else (150, 300)), seed=6000).data
    else:
        data = graphs.with_reference(args.data, "ecoli_1146")[0]
        data = data[:, np.sort(np.random.default_rng(1).choice(data.shape[1], 400, replace=False))]
    quick, exact = (graphs.quietly(hs.network, data, tolerance=each) for each in (None, 0.009))
    return _row(
        name, quick, exact, *(np.triu(graphs.pair_matrix(each, "selected")) > 0 for each in (quick, exact))
    )


def sketches(args: Namespace) -> dict[str, Any]:
    """Both maps of every fourth gene of the dosage study."""
    tables = geuvadis.load(Namespace(**vars(args), study="dosage", every=4))
    quick, exact = (tables.map(tables.expression, tolerance=each) for each in (None, 0.009))
    return _row("GEUVADIS", quick, exact, *(each.genes()["selected"].to_numpy() for each in (quick, exact)))


def _row(name: str, quick: Any, exact: Any, found: np.ndarray, wanted: np.ndarray) -> dict[str, Any]:
    pairs = zip(quick.fit.posteriors, exact.fit.posteriors, strict=True)
    errors = np.concatenate([np.abs(own.mean - other.mean) / other.sd for own, other in pairs])
    return {
        "data": name,
        "within_0.05": np.mean(errors < 0.05),
        "error_99%": np.quantile(errors, 0.99),
        "edges": wanted.sum(),
        "gained": (found & ~wanted).sum(),
        "lost": (wanted & ~found).sum(),
        "times_faster": exact.fit.seconds / quick.fit.seconds,
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Write shared_algebra.csv; the real data need --data."""
    args = common.arguments(common.parser(__doc__), argv)
    names = ["band"] if args.quick else [*graphs.GRAPHS, *["400 genes of ecoli_1146"] * bool(args.data)]
    graphs.quietly(hs.network, hs.simulate.network("band", 70, 201, seed=0).data, tau=0.01)  # Compiles.
    rows = [
        common.cached(args.cache, ("shared-algebra", name), partial(compare, name, args)) for name in names
    ]
    if args.data and not args.quick:
        rows.append(common.cached(args.cache, ("shared-algebra", "sketches"), partial(sketches, args)))
    common.write_table(pd.DataFrame(rows), args.out, "shared_algebra")


if __name__ == "__main__":
    main()
