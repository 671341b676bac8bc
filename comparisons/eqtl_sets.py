"""Coverage and size of 95% credible sets, on effects planted in real genotypes, beside susieR.

Each gene gets 0, 1, 2 or 3 causal SNPs, drawn evenly from its window, so the groups tell nothing. Each
explains 3% to 15% of the noise's variance. ``coverage`` is the share of sets that hold a causal SNP, and
``power`` the share of causal SNPs that are in a set. susieR runs with its defaults, which drop sets whose
SNPs are not all linked at |r| ≥ 0.5; we keep every set of a gene that is significant at FDR 0.05.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from comparisons import common, geuvadis

_SUSIE = """
members <- matrix(0, 0, 3)
for (i in seq_along(first)) {
  sets <- susieR::susie(X[, first[i]:last[i], drop = FALSE], Y[, i], L = 10)$sets$cs
  for (k in seq_along(sets)) members <- rbind(members, cbind(i - 1, k, sets[[k]] - 1))
}
out <- list(members = members)
"""


def plant(tables: geuvadis.Tables, replicate: int) -> tuple[pd.DataFrame, list[set[str]]]:
    """Simulated expression, and each gene's causal SNPs."""
    rng, expression, causal = np.random.default_rng(replicate), {}, []
    for index, data in enumerate(tables.regressions):
        columns = rng.choice(data.X.shape[1], (index + replicate) % 4, replace=False)
        effects = np.sqrt(rng.uniform(0.03, 0.15, len(columns))) * rng.choice([-1, 1], len(columns))
        X = data.X[:, columns]
        expression[data.name] = X @ (effects / X.std(axis=0)) + rng.standard_normal(len(X))
        causal.append({data.predictors[column] for column in columns})
    return pd.DataFrame(expression, tables.expression.index), causal


def ours(tables: geuvadis.Tables, expression: pd.DataFrame) -> list[list[Any]]:
    """For each gene, the SNPs of each set."""
    result = tables.map(expression)
    snps = (result.snps(gene).query("set > 0") for gene in expression)
    return [[members.tolist() for _, members in table.groupby("set")["snp"]] for table in snps]


def susie(tables: geuvadis.Tables, expression: pd.DataFrame) -> list[list[Any]]:
    """As `ours`."""
    matrices = geuvadis.ragged([data.X for data in tables.regressions])
    sets: list[dict[int, list[str]]] = [{} for _ in tables.regressions]
    for gene, number, column in common.run_r(_SUSIE, Y=expression, **matrices)["members"].astype(int):
        sets[gene].setdefault(number, []).append(tables.regressions[gene].predictors[column])
    return [list(own.values()) for own in sets]


def score(genes: list[tuple[set[str], list[list[str]]]]) -> dict[str, float]:
    """Pool pairs of a gene's causal SNPs and its sets."""
    covered = pd.Series([bool(causal & set(each)) for causal, sets in genes for each in sets], dtype=float)
    sizes = pd.Series([len(each) for _, sets in genes for each in sets], dtype=float)
    found = pd.Series(
        [any(snp in each for each in sets) for causal, sets in genes for snp in causal], dtype=float
    )
    return {
        "genes": len(genes),
        "genes_with_a_set": sum(bool(sets) for _, sets in genes),
        "sets": len(sizes),
        "coverage": covered.mean(),
        "coverage_se": covered.sem(),
        "power": found.mean(),
        "power_se": found.sem(),
        "median_size": sizes.median(),
        "mean_size": sizes.mean(),
    }


def main(argv: list[str] | None = None) -> None:
    """Write eqtl_sets.csv."""
    args = common.arguments(geuvadis.parser(__doc__, replicates=10), argv)
    tables, rows = geuvadis.load(args), []
    for name, method in {"hs.eqtl": ours, "susieR": susie}.items():
        genes: list[tuple[set[str], list[list[str]]]] = []
        for replicate in range(args.replicates):
            expression, causal = plant(tables, replicate)
            key = ("eqtl-sets", args.study, args.every, name, replicate)
            genes += zip(
                causal, common.cached(args.cache, key, partial(method, tables, expression)), strict=True
            )
        rows.append({"method": name, "planted": "all", **score(genes)})
        for count in range(4):
            rows.append(
                {"method": name, "planted": count, **score([gene for gene in genes if len(gene[0]) == count])}
            )
    common.write_table(pd.DataFrame(rows), args.out, "eqtl_sets")


if __name__ == "__main__":
    main()
