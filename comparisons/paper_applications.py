"""The two applications of arXiv:1901.10217, on stand-in data: the paper's cohorts, but other genes.

The network uses 200 random probes of GEO series GSE10072 in place of 84 apoptosis genes. The eQTL study uses
122 genes on chromosome 22 of GEUVADIS (ArrayExpress E-GEUV-1) in place of 99 p38MAPK genes. So only the kind
of result can be compared with the paper's, not its numbers.
"""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hs_ppl as hs
from comparisons import common, geuvadis, graphs

PROCEDURES = {"paper's schedule": {"method": "vb", "rule": "threshold", "schedule": "paper"}, "default": {}}
PUBLISHED = [
    {"study": "network", "inside": 3.70, "outside": 8476.97, "selected": 27},
    {"study": "eQTL", "inside": 4102.46, "outside": 27568.76, "selected": 50, "genes_with_eqtl": 13},
]
CAPS = (1, 3, 5, 10)
_LASSO = """
train <- train == 1
out <- list(prediction = sapply(seq_along(first), function(i) {
  x <- X[, first[i]:last[i], drop = FALSE]
  path <- glmnet::glmnet(x[train, ], Y[train, i], dfmax = 30, nlambda = 300)
  predict(path, x[!train, ])[, sapply(caps, function(cap) max(which(path$df <= cap)))]
}, simplify = "array"))
"""


def network(args: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Normal tissue as the prior for tumour. ``inside`` and ``outside`` are a / b for the two groups."""
    stem = args.data / "gse10072_partial" / ("clock_genes" if args.quick else "random_probes")
    options = options | {"robust": not options}
    net = graphs.quietly(
        hs.network, f"{stem}_tumor.csv.gz", prior_expression=f"{stem}_normal.csv.gz", **options
    )
    classes = net.classes().sort_values("pairs")
    inside, outside = classes["tau"].iloc[[0, -1]] ** -2
    return {
        "inside": inside,
        "outside": outside,
        "selected": len(net.edges()),
        "selected_inside": classes["selected"].iloc[0],
    }


def eqtl(tables: geuvadis.Tables, options: dict[str, Any]) -> dict[str, Any]:
    """SNPs inside a gene against those outside; the paper's procedure includes its dominant coding."""
    result = graphs.quietly(
        tables.map, tables.expression, **options, **({"coding": "dominant"} if options else {})
    )
    inside, outside = result.fit.scales.tau[:2] ** -2
    chosen = result.snps().query("selected")
    counts = {
        "selected": len(chosen),
        "selected_inside": chosen["inside"].sum(),
        "genes_with_eqtl": chosen["gene"].nunique(),
    }
    return {"inside": inside, "outside": outside, **counts}


def sparse_prediction(tables: geuvadis.Tables, name: str) -> np.ndarray:
    """The relative reduction in test MSE, by cap and gene, with every third person held out."""
    Y, matrices = tables.expression.to_numpy(), [data.X for data in tables.regressions]
    train = np.arange(len(Y)) % 3 != 0
    if name == "lasso":
        prediction = common.run_r(_LASSO, Y=Y, train=train, caps=CAPS, **geuvadis.ragged(matrices))[
            "prediction"
        ]
    else:
        groups, prediction = (
            [data.groups for data in tables.regressions],
            np.empty(((~train).sum(), len(CAPS), Y.shape[1])),
        )
        fit = graphs.quietly(
            hs.fit, [X[train] for X in matrices], list(Y[train].T), groups, schedule=name.split()[-1]
        )
        for place, cap in enumerate(CAPS):
            for gene, (_, rows) in enumerate(
                fit.select("dss", max_predictors=cap).groupby("response", sort=False)
            ):
                X = matrices[gene][:, rows["predictor"].str[1:].astype(int)]
                prediction[:, place, gene] = (
                    Y[train, gene].mean() + (X[~train] - X[train].mean(axis=0)) @ rows["sparse_estimate"]
                )
    baseline = ((Y[~train] - Y[train].mean(axis=0)) ** 2).mean(axis=0)
    return 1 - ((Y[~train, None] - prediction) ** 2).mean(axis=0) / baseline


def main(argv: list[str] | None = None) -> None:
    """Write paper_applications.csv, paper_dss.csv and paper_dss.png."""
    args = common.arguments(geuvadis.parser(__doc__), argv)
    tables, rows = geuvadis.load(args), [{"procedure": "published", **each} for each in PUBLISHED]
    for study, run in {"network": partial(network, args), "eQTL": partial(eqtl, tables)}.items():
        for name, options in PROCEDURES.items():
            found = common.cached(args.cache, ("paper", study, name, args.every), partial(run, options))
            rows.append({"procedure": name, "study": study, **found})
    common.write_table(pd.DataFrame(rows).sort_values("study", kind="stable"), args.out, "paper_applications")

    gains = {
        name: np.array(
            common.cached(
                args.cache, ("paper-dss", name, args.every), partial(sparse_prediction, tables, name)
            )
        )
        for name in ("lasso", "DSS, paper", "DSS, default")
    }
    rows = [
        {
            "predictors": cap,
            "method": name,
            "reduction": value,
            "over_lasso": value - lasso,
            "worse_than_none": value < -0.005,
        }
        for place, cap in enumerate(CAPS)
        for name, gain in gains.items()
        for value, lasso in zip(gain[place], gains["lasso"][place], strict=True)
    ]
    table = common.mean_and_error(
        pd.DataFrame(rows), ["predictors", "method"], ["reduction", "over_lasso", "worse_than_none"]
    )
    common.write_table(table.rename(columns={"replicates": "genes"}), args.out, "paper_dss")
    figure = Figure((10, 6), layout="constrained")
    for place, ax in enumerate(figure.subplots(2, 2, sharex=True, sharey=True).flat):
        for (name, gain), style in zip(gains.items(), ("k.", "C1+", "C0x"), strict=True):
            ax.plot(gain[place], style, label=name, markersize=4)
        ax.set_title(f"at most {CAPS[place]} SNP(s)", fontsize=10)
    figure.supxlabel("gene"), figure.supylabel("relative reduction in test MSE"), ax.legend()
    figure.savefig(args.out / "paper_dss.png", dpi=80)


if __name__ == "__main__":
    main()
