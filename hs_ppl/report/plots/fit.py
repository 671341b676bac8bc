"""Figures of any fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from hs_ppl.errors import InputError
from hs_ppl.posterior import SampledPosterior
from hs_ppl.priors import Horseshoe, Prior, Ridge
from hs_ppl.report.canvas import (
    BLUE,
    FULL,
    GREY,
    HALF,
    PALETTE,
    axes,
    decimal_ticks,
    figure_of,
    new_figure,
    plain,
)
from hs_ppl.result import Result
from hs_ppl.scales.limits import census

_MOST_GROUPS, _MOST_SOURCES = 30, 9


def coefficients(fit: Result, count: int = 20, level: float = 0.95, ax: Axes | None = None) -> Figure:
    """Means and credible intervals of the ``count`` coefficients with the largest |mean| / sd."""
    table = fit.summary(level).nlargest(count, "kappa")
    ax = axes(ax, height=0.9 + 0.24 * len(table))
    draw_intervals(ax, coefficient_labels(table, len(fit.problem) > 1), {"": (table, BLUE)}, level)
    return figure_of(ax)


def draw_intervals(
    ax: Axes, labels: list[str], series: Mapping[str, tuple[pd.DataFrame, str]], level: float = 0.95
) -> None:
    """A forest plot. Each named series is a summary table, with a row for each label, and its colour."""
    rows, several = np.arange(len(labels)), len(series) > 1
    ax.axvline(0, color=GREY, linewidth=0.8)
    for row in rows[1::2] if several else ():
        ax.axhspan(row - 0.5, row + 0.5, color="#f3f5f7", linewidth=0, zorder=0)
    for place, (name, (table, colour)) in enumerate(series.items()):
        heights = rows + 0.76 * ((place + 0.5) / len(series) - 0.5)
        ax.hlines(heights, table["lower"], table["upper"], color=colour, linewidth=1.5, label=name)
        ax.plot(table["mean"], heights, "o", color=colour, markersize=3.5 if several else 4.5)
    ax.set_yticks(rows, labels)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel=f"Coefficient, with {100 * level:g}% interval")
    if several:
        lines = ax.collections[-len(series) :]
        ax.legend(
            lines,
            series,
            frameon=False,
            ncols=min(len(series), 5),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
        )


def coefficient_labels(table: pd.DataFrame, many: bool) -> list[str]:
    """A label for each row: the predictor, after its response if there are many."""
    pairs = zip(table["response"], table["predictor"], strict=True)
    return [f"{plain(response, 16)} ~ {plain(name, 18)}" if many else plain(name) for response, name in pairs]


def groups(fit: Result, ax: Axes | None = None) -> Figure:
    """Each group's scale τ: the smaller it is, the harder the group is shrunk.

    The bar holds 90% of the regressions' estimates or, for one sampled regression, of its draws.
    """
    first = fit.posteriors[0]
    tau = np.array([each.tau for each in fit.posteriors])
    if len(tau) == 1 and isinstance(first, SampledPosterior):
        tau = first.tau_draws.reshape(-1, tau.shape[1])
    low, middle, high = np.quantile(tau, [0.05, 0.5, 0.95], axis=0)
    used = np.flatnonzero(fit.hyperparameters["source"] != "empty")
    shown = used[np.argsort(-middle[used], kind="stable")][:_MOST_GROUPS]
    ax, rows = axes(ax, height=1.0 + 0.3 * len(shown)), np.arange(len(shown))
    ax.hlines(rows, low[shown], high[shown], color=BLUE, linewidth=2)
    ax.plot(middle[shown], rows, "o", color=BLUE)
    ax.set(xscale="log", xlim=(low[shown].min() / 3, high[shown].max() * 3), ylim=(len(shown) - 0.4, -0.6))
    ax.set_yticks(rows, [plain(fit.problem.groups[group]) for group in shown])
    ax.set_xlabel("Group scale τ (further left is shrunk harder)")
    ax.grid(axis="y", color="#eceff2")
    ax.set_axisbelow(True)
    decimal_ticks(ax.xaxis)
    return figure_of(ax)


def prior(fit: Result, ax: Axes | None = None) -> Figure:
    """Each group's prior, as the share of coefficients beyond each size, beside the horseshoe and ridge.

    Those two expect as many signals as the fit does over all groups.
    """
    table, sizes = fit.hyperparameters, census(fit.problem)
    size, ax = np.geomspace(0.1, 100, 200), axes(ax, FULL * 0.7)

    def draw(own: Prior, scale: float, **style: Any) -> None:
        log_lambda, log_weight = own.discretise(400, below=25.0, above=25.0)
        sd = ((scale * np.exp(log_lambda)) ** -2 + (own.slab_scale * sizes.norm.mean()) ** -2) ** -0.5
        ax.plot(size, 2 * special.ndtr(-size[:, None] / sd) @ np.exp(log_weight), **style)

    used = np.flatnonzero(table["source"] != "empty")[: len(PALETTE)]
    for code, colour in zip(used, PALETTE, strict=False):
        label = fit.priors[code].name if len(table) == 1 else plain(table.index[code])
        draw(fit.priors[code], table["tau"].iloc[code] * sizes.norm[code], color=colour, label=f" {label}")
    fraction = np.clip(table["expected_signals"].sum() / table["predictors"].sum(), 1e-12, 1 - 1e-12)
    for known, line in ((Horseshoe(), "--"), (Ridge(), ":")):
        scale = float(known.scale_for_fraction(fraction))
        draw(known, scale, color=GREY, linestyle=line, label=f"{known.name}, for comparison", zorder=1)
    ax.set(xscale="log", yscale="log", xlim=size[[0, -1]], ylim=(0.1 / sizes.counts.sum(), 1.2))
    ax.set(xlabel="Size of a coefficient, in standard errors", ylabel="Share of coefficients that are larger")
    decimal_ticks(ax.xaxis)
    decimal_ticks(ax.yaxis)
    ax.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure_of(ax)


def codata(fit: Result) -> Figure:
    """What each source of co-data multiplies the prior scale by, with 95% intervals; the likeliest first."""
    if fit.codata is None:
        raise InputError("The fit has no co-data.")
    sources = fit.codata.sources.nlargest(_MOST_SOURCES, "probability")
    across = min(len(sources), 3)
    down = -(-len(sources) // across)
    figure, curves = new_figure(max(FULL * across / 3, HALF), 2.7 * down), fit.codata.curves
    for place, (name, probability) in enumerate(zip(sources["source"], sources["probability"], strict=True)):
        own, ax = curves[curves["source"] == name], axes(figure.add_subplot(down, across, place + 1))
        own = own if len(own) <= 12 else own.loc[np.log(own["multiplier"]).abs().nlargest(12).index]
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.vlines(range(len(own)), own["lower"], own["upper"], color=BLUE, linewidth=1.2)
        ax.plot(range(len(own)), own["multiplier"], "o", color=BLUE, markersize=4)
        ax.set_xticks(range(len(own)), [plain(value, 12) for value in own["value"]], rotation=45, ha="right")
        ax.set(
            yscale="log",
            ylim=(min(curves["lower"].min(), 0.5) / 1.2, max(curves["upper"].max(), 2) * 1.2),
            xlim=(-0.6, len(own) - 0.4),
        )
        ax.set_ylabel("Multiplier of the prior scale" * (place % across == 0))
        ax.set_title(f"{plain(name, 24)}: probability {probability:.2f}", fontsize=10, loc="left")
        decimal_ticks(ax.yaxis)
    return figure


def bound(fit: Result, ax: Axes | None = None) -> Figure:
    """VB's evidence lower bound after each step. It should rise and level off."""
    if not len(fit.trace):
        raise InputError(f"Only a fit by method 'vb' has a bound; this one is by '{fit.settings.method}'.")
    ax = axes(ax, height=2.8)
    ax.plot(np.arange(1, len(fit.trace) + 1), fit.trace, ".-", color=BLUE, markersize=4)
    ax.set(xlabel="Step", ylabel="Evidence lower bound")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    return figure_of(ax)
