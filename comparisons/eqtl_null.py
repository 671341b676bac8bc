"""What hs.eqtl selects on a real study, and after its samples are permuted against the genotypes.

Expression and covariates are permuted together, and the expression is not transformed. ``strong`` genes
have a cis SNP at |r| > 0.4. Without an eQTL, the share of p-values under a level should be that level.
"""

from functools import partial

import numpy as np
import pandas as pd

from comparisons import common, geuvadis


def run(tables: geuvadis.Tables, rule: str, replicate: int) -> dict[str, float]:
    """The counts on the real data for replicate 0, and otherwise on a permutation."""
    samples = tables.expression.index
    order = np.random.default_rng(replicate).permutation(len(samples)) if replicate else slice(None)
    expression, covariates = (
        table.iloc[order].set_axis(samples) for table in (tables.expression, tables.covariates)
    )
    genes = tables.map(expression, covariates, rule=rule).genes()
    strong = [geuvadis.is_strong(data.X, expression[data.name].to_numpy()) for data in tables.regressions]
    return {
        "genes": len(genes),
        "selected_genes": genes["selected"].sum(),
        "strong_genes": np.sum(strong),
        "strong_selected": genes["selected"][strong].sum(),
        "p_under_0.05": (genes["p_value"] <= 0.05).mean(),
        "p_under_0.01": (genes["p_value"] <= 0.01).mean(),
    }


def main(argv: list[str] | None = None) -> None:
    """Write eqtl_null_STUDY.csv."""
    flags = geuvadis.parser(__doc__, replicates=5)
    flags.add_argument("--rules", nargs="+", default=["fdr"], choices=["fdr", "threshold", "dss"])
    args = common.arguments(flags, argv)
    tables, rows = geuvadis.load(args), []
    for rule in args.rules:
        for replicate in range(args.replicates + 1):
            key = ("eqtl-null", args.study, args.every, rule, replicate)
            counts = common.cached(args.cache, key, partial(run, tables, rule, replicate))
            rows.append({"rule": rule, "samples": "permuted" if replicate else "real", **counts})
    table = common.mean_and_error(pd.DataFrame(rows), ["rule", "samples"], list(counts))
    common.write_table(table.drop(columns="genes_se"), args.out, f"eqtl_null_{args.study}")


if __name__ == "__main__":
    main()
