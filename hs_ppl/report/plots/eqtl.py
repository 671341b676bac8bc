"""Figures of an eQTL map."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hs_ppl.report.canvas import BLUE, FULL, GREEN, GREY, INK, ORANGE, PURPLE, axes, figure_of, plain
from hs_ppl.result import Result

_SET_MARKS = tuple(zip((ORANGE, PURPLE, "#e69f00", INK, "#56b4e9"), "osD^v", strict=True))


class Map(Protocol):
    """What the figures and the page use of `hs_ppl.Eqtl`."""

    @property
    def fit(self) -> Result: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    def genes(self) -> pd.DataFrame: ...
    def signals(self) -> pd.DataFrame: ...
    def snps(self, gene: str) -> pd.DataFrame: ...


def gene_effects(result: Map, gene: str, ax: Axes | None = None) -> Figure:
    """The paper's plot of one gene: each SNP's posterior mean by position, with the selected ones starred."""
    snps, ax = _locus(result, gene, ax, height=2.4)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for inside, colour, label in ((False, GREEN, "outside the gene"), (True, BLUE, "inside the gene")):
        own = snps[snps["inside"] == inside]
        ax.vlines(own["megabases"], 0, own["mean"], color=colour, linewidth=0.9)
        ax.plot(own["megabases"], own["mean"], "o", color=colour, markersize=2.5, label=label)
    chosen = snps[snps["selected"]]
    ax.plot(
        chosen["megabases"],
        chosen["mean"],
        "*",
        color="#c1121f",
        markersize=9,
        markeredgewidth=0,
        zorder=1.5,
        label="selected",
    )
    ax.set_ylabel("Posterior mean")
    return _with_legend(ax)


def credible_sets(result: Map, gene: str, ax: Axes | None = None) -> Figure:
    """Each SNP's probability of carrying one of a gene's signals, marked by credible set."""
    snps, ax = _locus(result, gene, ax, height=1.9)
    for number, own in snps.dropna(subset="inclusion").groupby("set"):
        colour, marker = _SET_MARKS[(number - 1) % len(_SET_MARKS)] if number else (GREY, ".")
        label = f"set {number} ({len(own)})" if number else "in no set"
        ax.plot(own["megabases"], own["inclusion"], marker, color=colour, markersize=4, label=label)
    if snps["inclusion"].isna().all():
        ax.text(0.5, 0.5, "No eQTL at this false discovery rate", ha="center", transform=ax.transAxes)
    ax.set_ylabel("Inclusion")
    return _with_legend(ax)


def gene_p_values(result: Map, ax: Axes | None = None) -> Figure:
    """The genes' p-values. Those of genes without an eQTL are spread evenly; the rest pile up near zero."""
    genes, ax, fdr = result.genes().dropna(subset="p_value"), axes(ax, height=2.9), result.settings["fdr"]
    found = genes["q_value"] <= fdr
    parts, labels = [genes["p_value"][~found], genes["p_value"][found]], [f"q > {fdr:g}", f"q ≤ {fdr:g}"]
    ax.hist(
        parts, np.linspace(0, 1, 21).tolist(), stacked=True, color=[GREY, BLUE], label=labels, rwidth=0.92
    )
    ax.axhline(len(genes) / 20, color=INK, linewidth=0.8, linestyle="--", label="with no eQTL at all")
    ax.set(xlabel="Gene-level p-value", ylabel="Genes", xlim=(0, 1))
    ax.legend(frameon=False, fontsize=9)
    return figure_of(ax)


def _locus(result: Map, gene: str, ax: Axes | None, height: float) -> tuple[pd.DataFrame, Axes]:
    """A gene's SNPs, and axes along its window with its span shaded."""
    snps, ax = result.snps(gene), axes(ax, width=FULL, height=height)
    row, window = result.genes().set_index("gene").loc[snps["gene"].iloc[0]], result.settings["window"]
    ax.axvspan(
        row["start"] / 1e6, row["end"] / 1e6, color="#e3eef7", label=plain(row["symbol"] or row.name, 18)
    )
    margin = 1.02 * window + 0.01 * (row["end"] - row["start"]) + 1
    ax.set_xlim((row["start"] - margin) / 1e6, (row["end"] + margin) / 1e6)
    ax.set_xlabel(f"Position on chromosome {plain(row['chromosome'])} (Mb)")
    ax.ticklabel_format(axis="x", useOffset=False)
    return snps.assign(megabases=snps["position"] / 1e6), ax


def _with_legend(ax: Axes) -> Figure:
    ax.legend(frameon=False, fontsize=9, ncols=7, loc="lower right", bbox_to_anchor=(1, 0.98), borderpad=0)
    return figure_of(ax)
