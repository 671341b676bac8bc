"""Tables 1 to 4 of arXiv:1901.10217, their ROC figures, and the histograms of estimated τ².

The graphs are `hs.simulate`'s, with a new precision matrix in each replicate. The paper's schedule fits the
data as they are, and the default standardises them; errors are in the original units. "ridge" with gamma
scales is ShrinkNet's model.
"""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

import hs_ppl as hs
from comparisons import common, graphs

MODELS = {"ridge": {"prior": "ridge"}, "pInc2": {"scale": "pooled"}, "pInc": {}}
COLOURS = {"ridge": "#D55E00", "pInc2": "#000000", "pInc": "#0072B2"}
LINES = {"paper": "--", "default": "-"}
PRIORS = {"true": 1.0, "half-true": 0.5}
RATES = np.linspace(0, 0.2, 21)
FIRST_SEED = 4000
KEYS = ["graph", "samples", "prior", "model"]


def replicate(
    kind: str, samples: int, prior: str, schedule: str, nodes: int, seed: int
) -> list[dict[str, Any]]:
    """Every model under one schedule on one data set."""
    simulation, rows = hs.simulate.network(kind, samples, nodes, seed), []
    truth, upper = graphs.off_diagonal(simulation.coefficients).ravel(), np.triu_indices(nodes, 1)
    known = hs.simulate.prior_network(simulation.graph, PRIORS[prior], (seed, 1)) if prior in PRIORS else None
    for model, options in MODELS.items():
        if known is not None and model == "ridge":
            continue
        fit = graphs.fit_nodes(simulation.data, known, **graphs.SCHEDULES[schedule], **options)
        table = fit.summary()
        error = np.abs(table["mean"].to_numpy() - truth)
        kappa = graphs.symmetric(table["kappa"], nodes)
        false, true, _ = roc_curve(simulation.graph[upper], kappa[upper])
        rows.append(
            {
                "model": model,
                "schedule": schedule,
                "zeros": error[truth == 0].sum(),
                "signals": error[truth != 0].sum(),
                "signal_norm": np.abs(truth).sum(),
                "partial_auc": hs.simulate.partial_auc(kappa, simulation.graph),
                "tau_squared": fit.scales.tau[0] ** 2,
                "roc": np.interp(RATES, false, true),
            }
        )
    return rows


def pooled_profile(kind: str, samples: int, nodes: int) -> list[dict[str, Any]]:
    """pInc2's bound and error on zeros in the first replicate, at the schedule's τ and at smaller ones."""
    simulation, options = hs.simulate.network(kind, samples, nodes, FIRST_SEED), graphs.SCHEDULES["paper"]
    zeros = graphs.off_diagonal(simulation.coefficients).ravel() == 0
    fits = [graphs.fit_nodes(simulation.data, scale="pooled", **options)]
    fits += [graphs.fit_nodes(simulation.data, tau=10 ** (-power / 2), **options) for power in range(2, 6)]
    return [
        {
            "graph": kind,
            "samples": samples,
            "tau_precision": fit.scales.tau[0] ** -2,
            "bound_below_estimate": fits[0].elbo - fit.elbo,
            "zeros": fit.summary()["mean"][zeros].abs().sum(),
        }
        for fit in fits
    ]


def side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """The paper's figure, then ours under each schedule, for the error on zeros and on signals."""
    errors = rows.melt([*KEYS, "schedule"], ["zeros", "signals"], "coefficients", "error")
    keys = ["coefficients", *KEYS]
    table = pd.read_csv(Path(__file__).with_name("published.csv"), dtype={"prior": str})
    for schedule in graphs.SCHEDULES:
        name = f"{schedule}_schedule"
        own = errors[errors["schedule"] == schedule].rename(columns={"error": name})
        table = table.drop(columns="replicates", errors="ignore").merge(
            common.mean_and_error(own, keys, [name])
        )
    return table.merge(rows.groupby(KEYS)["signal_norm"].mean().reset_index())


def panels(rows: pd.DataFrame, across: str, draw: Any, label: tuple[str, str], path: Path) -> None:
    """One panel for each graph and each value of ``across``."""
    kinds, values = rows["graph"].unique(), rows[across].unique()
    figure = Figure((3.2 * len(kinds), 2.3 * len(values) + 0.8), layout="constrained")
    axes = figure.subplots(len(values), len(kinds), squeeze=False, sharex=True)
    for ax, (value, kind) in zip(axes.flat, product(values, kinds), strict=True):
        cell = rows[(rows["graph"] == kind) & (rows[across] == value)]
        for (model, schedule), own in cell.groupby(["model", "schedule"], sort=False):
            draw(ax, own, color=COLOURS[model], linestyle=LINES[schedule], label=f"{model}, {schedule}")
        ax.set_title(f"{kind}, {across}: {value}", fontsize=10)
    figure.supxlabel(label[0]), figure.supylabel(label[1])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=80)


def _roc(ax: Any, rows: pd.DataFrame, **style: Any) -> None:
    ax.plot(RATES, np.mean(list(rows["roc"]), axis=0), linewidth=1.2, **style)


def _histogram(ax: Any, rows: pd.DataFrame, **style: Any) -> None:
    values = np.log10(rows["tau_squared"])
    edges = np.arange(np.floor(16 * values.min()), np.floor(16 * values.max()) + 2) / 16
    ax.hist(values, edges, histtype="step", **style)


def main(argv: list[str] | None = None) -> None:
    """Write paper_tables.csv, paper_ranking.csv, paper_pooled.csv and three figures."""
    args = common.arguments(common.parser(__doc__, replicates=50), argv)
    nodes, kinds, sizes = (20, ("band",), (10,)) if args.quick else (100, graphs.GRAPHS, graphs.SAMPLES)
    cells = [*product(kinds, sizes, ["none"]), *product(kinds, [10], PRIORS)]
    found = []
    seeds = range(FIRST_SEED, FIRST_SEED + args.replicates)
    for seed, cell, schedule in product(seeds, cells, graphs.SCHEDULES):
        key = ("paper-tables", *cell, schedule, seed)
        rows = common.cached(args.cache, key, partial(replicate, *cell, schedule, nodes, seed))
        found += [dict(zip(KEYS, cell, strict=False)) | each for each in rows]
    rows = pd.DataFrame(found)
    common.write_table(side_by_side(rows), args.out, "paper_tables")
    ranking = common.mean_and_error(rows, [*KEYS, "schedule"], ["partial_auc"])
    common.write_table(ranking, args.out, "paper_ranking")
    profiles = [
        row
        for cell in [("band", 10), ("hub", 100)][: 1 if args.quick else None]
        for row in common.cached(args.cache, ("paper-pooled", *cell), partial(pooled_profile, *cell, nodes))
    ]
    common.write_table(pd.DataFrame(profiles), args.out, "paper_pooled")
    plain, rates = rows[rows["prior"] == "none"], ("false positive rate", "true positive rate")
    panels(plain, "samples", _roc, rates, args.out / "paper_roc.png")
    panels(rows[rows["prior"] != "none"], "prior", _roc, rates, args.out / "paper_roc_priors.png")
    labels = "log₁₀ τ² (pInc: log₁₀ b/a)", "replicates"
    panels(plain[plain["model"] != "ridge"], "samples", _histogram, labels, args.out / "paper_tau.png")


if __name__ == "__main__":
    main()
