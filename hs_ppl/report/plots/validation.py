"""Figures of a validation: what `hs_ppl.validate` returns."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hs_ppl import engines
from hs_ppl.diagnostics.marginals import cdf
from hs_ppl.diagnostics.measurements import Measurements
from hs_ppl.diagnostics.prose import method_label
from hs_ppl.engines import AUTO, EP, GIBBS, NUTS, VB
from hs_ppl.errors import InputError, listing, require_choice
from hs_ppl.posterior import SampledPosterior
from hs_ppl.report import canvas
from hs_ppl.report.canvas import FULL, GREY, INK, PALETTE, axes, decimal_ticks, figure_of, plain
from hs_ppl.report.plots.fit import coefficient_labels, draw_intervals
from hs_ppl.result import Result

_COLOURS = {
    VB.name: canvas.ORANGE,
    EP.name: canvas.BLUE,
    AUTO.name: canvas.PURPLE,
    GIBBS.name: INK,
    NUTS.name: canvas.GREEN,
}
_KEY = ["response", "predictor"]
_BINS, _PANELS, _TRACE_POINTS = 45, 8, 400


def marginals(
    check: Measurements, predictors: Sequence[str] | None = None, response: str | None = None, ax: Any = None
) -> Figure:
    """Each method's marginal density over the reference's histogram, smoothed alike.

    Parameters
    ----------
    predictors, response
        The coefficients to show. By default, typical and worst cases of strong, weak and null effects.
    ax
        Axes, one for each coefficient.
    """
    given = None if ax is None else list(np.ravel(ax))
    shown = (
        _examples(check, len(given) if given else _PANELS)
        if predictors is None
        else _named(check, predictors, response)
    )
    if given is not None and len(given) < len(shown):
        raise InputError(f"{len(shown)} coefficients need as many axes; got {len(given)}.")
    panels = given or _panels(len(shown), 4, 1.85)
    labels = coefficient_labels(shown, _many(check))
    for panel, label, row in zip(panels, labels, shown.itertuples(), strict=False):
        _marginal(check, row.response, row.predictor, axes(panel))
        panel.set_title(f"{label}\n{row.effect}" if _many(check) else f"{label} ({row.effect})", fontsize=9.5)
    handles, names = panels[0].get_legend_handles_labels()
    if given:
        panels[0].legend(frameon=False, fontsize=8)
    else:
        figure_of(panels[0]).legend(
            handles, names, loc="outside upper center", ncols=len(names), frameon=False
        )
    return figure_of(panels[0])


def _marginal(check: Measurements, response: str, predictor: str, ax: Axes) -> None:
    problem = check.reference.problem
    index = problem.index(response)
    regression = problem.regressions[index]
    position = regression.predictors.index(predictor)
    column, weight = regression.column[[position]], regression.weight[position]
    posteriors = {method: fit.posteriors[index] for method, fit in check.fits.items()}
    draws = weight * cast(SampledPosterior, posteriors.pop(GIBBS.name)).beta_draws[..., column].ravel()
    rows = check.comparison.query("response == @response and predictor == @predictor")
    ends = np.concatenate([np.quantile(draws, [0.005, 0.995]), rows["lower"], rows["upper"]])
    low, high = ends.min() - 0.06 * np.ptp(ends), ends.max() + 0.06 * np.ptp(ends)
    step = (high - low) / _BINS
    edges = step * (np.arange(np.floor(low / step), np.ceil(high / step) + 2) - 0.5)  # Zero is mid-bin.
    ax.stairs(
        np.histogram(draws, edges)[0] / (len(draws) * step),
        edges,
        fill=True,
        color="#cfd5db",
        label="Gibbs (reference)",
    )
    for method, posterior in posteriors.items():
        sampled = isinstance(posterior, SampledPosterior)
        points = edges[:-1] + step / 2 if sampled else np.linspace(low, high, 300)
        below, above = (
            cdf(posterior, (points[:, None] + side * step / 2) / weight, column) for side in (-1, 1)
        )
        style: dict[str, Any] = (
            {"drawstyle": "steps-mid", "linewidth": 0.8} if sampled else {"linewidth": 1.5, "zorder": 3}
        )
        ax.plot(
            points,
            np.abs(above - below)[:, 0] / step,
            color=_colour(check, method),
            label=plain(method_label(method)),
            **style,
        )
    ax.set(xlim=(low, high), ylim=(0, None), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter("{x:.3g}")


def forest(check: Measurements, count: int = 16, ax: Axes | None = None) -> Figure:
    """Each method's mean and 95% interval, for the coefficients with any method's largest |mean| / sd."""
    tables = {method: check.fits[method].summary().set_index(_KEY) for method in _in_order(check)}
    kappa = pd.concat([table["kappa"] for table in tables.values()], axis=1)
    shown = (
        tables[GIBBS.name].loc[kappa.max(axis=1).nlargest(count).index].sort_values("kappa", ascending=False)
    )
    ax = axes(ax, FULL, 1.0 + len(shown) * (0.1 + 0.055 * len(tables)))
    series = {
        plain(method_label(method)): (table.loc[shown.index], _colour(check, method))
        for method, table in tables.items()
    }
    draw_intervals(ax, coefficient_labels(shown.reset_index(), _many(check)), series)
    return figure_of(ax)


def means(check: Measurements, ax: Axes | None = None) -> Figure:
    """Each method's posterior means against the reference's, in the data's units."""
    return figure_of(_against(check, "mean", ax))


def sds(check: Measurements, ax: Axes | None = None) -> Figure:
    """Each method's posterior sds against the reference's. Below the line, a method is overconfident."""
    ax = _against(check, "sd", ax)
    decimal_ticks(ax.xaxis)
    decimal_ticks(ax.yaxis)
    return figure_of(ax)


def _against(check: Measurements, statistic: str, ax: Axes | None) -> Axes:
    table, ax = _comparison(check), axes(ax, height=4.2)
    if statistic == "sd":
        ax.set(xscale="log", yscale="log")
    handles = []
    for method, rows in table.groupby("method", sort=False):
        colour, crowded = _colour(check, str(method)), len(rows) > 500
        sizes = np.where((rows["effect"] == "null") & (rows["mean_error"].abs() < 0.5) & crowded, 4, 18)
        order = 1 if engines.get(str(method)).samples else 2
        ax.scatter(
            rows[f"reference_{statistic}"],
            rows[statistic],
            sizes,
            colour,
            alpha=0.65,
            linewidths=0,
            zorder=order,
        )
        handles.append(
            Line2D([], [], color=colour, marker="o", linestyle="", label=plain(method_label(str(method))))
        )
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color=GREY, linewidth=0.8, zorder=0)
    ax.set(
        xlim=limits,
        ylim=limits,
        xlabel=f"Posterior {statistic} by Gibbs",
        ylabel=f"Posterior {statistic} by the method",
    )
    ax.legend(handles=handles, frameon=False, fontsize=9, loc="upper left")
    return ax


def trace(
    check: Measurements, method: str = GIBBS.name, quantity: str = "coefficient", ax: Axes | None = None
) -> Figure:
    """A sampler's chains, for the "coefficient" with the smallest ESS or for that regression's "sigma".

    Divergent trajectories are marked along the foot.
    """
    require_choice("sampler", method, check.samplers)
    require_choice("quantity", quantity, ("coefficient", "sigma"))
    fit: Result = check.fits[method]
    posteriors = cast(list[SampledPosterior], fit.posteriors)
    index = int(np.argmin([each.ess.min() for each in posteriors]))
    posterior, regression = posteriors[index], fit.problem.regressions[index]
    if quantity == "sigma":
        values, name = posterior.sigma_draws * regression.y_scale, "noise sd σ"
    else:
        column = posterior.ess.argmin()
        position = regression.source[column]
        values = posterior.beta_draws[..., column] * regression.weight[position]
        name = f"{plain(regression.predictors[position], 24)} (slowest)"
    ax, steps = axes(ax, height=1.9), np.arange(values.shape[1])[:: -(-values.shape[1] // _TRACE_POINTS)]
    for chain, own in enumerate(values):
        ax.plot(steps, own[steps], color=PALETTE[chain % len(PALETTE)], linewidth=0.5, alpha=0.75)
    diverged = np.flatnonzero(posterior.diverging.any(axis=0))
    ax.vlines(diverged, 0, 0.07, transform=ax.get_xaxis_transform(), color=INK, linewidth=0.8)
    where = f"{plain(regression.name, 18)}, " * _many(check)
    ax.set_title(f"{method_label(method)}: {where}{name}", fontsize=10, loc="left")
    ax.set(xlim=(0, values.shape[1]), xlabel="Kept draw")
    return figure_of(ax)


def timing(check: Measurements, ax: Axes | None = None) -> Figure:
    """The seconds that each method spent running and compiling."""
    table = check.timing
    ax, rows = axes(ax, height=1.1 + 0.3 * len(table)), np.arange(len(table))
    ax.barh(rows, table["run_seconds"], 0.6, color=canvas.BLUE, label="Running")
    ax.barh(rows, table["compile_seconds"], 0.6, table["run_seconds"], color="#cfd5db", label="Compiling")
    ax.set_yticks(rows, [plain(method_label(method)) for method in table["method"]])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="Seconds")
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95))
    return figure_of(ax)


def _many(check: Measurements) -> bool:
    return len(check.reference.problem) > 1


def _in_order(check: Measurements) -> list[str]:
    return check.samplers + check.approximations


def _comparison(check: Measurements) -> pd.DataFrame:
    if check.comparison.empty:
        raise InputError("Only Gibbs was run, so there is nothing to compare with it.")
    return check.comparison


def _panels(count: int, across: int, height: float) -> list[Axes]:
    across = min(across, count)
    down = -(-count // across)
    figure = canvas.new_figure(max(FULL * across / 4, canvas.HALF), 0.4 + height * down)
    figure.set_layout_engine("constrained", wspace=0.06, hspace=0.09)
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _examples(check: Measurements, count: int) -> pd.DataFrame:
    """From each class of effect in turn: the worst match, the median one, and then others between."""
    table = _comparison(check).groupby([*_KEY, "effect"], sort=False)["distance"].max().reset_index()
    picks = []
    for fraction in (0, 0.5, 0.25, 0.75, 1, *np.linspace(0, 1, 2 * count)):
        for _, rows in table.sort_values("distance", ascending=False).groupby("effect"):
            picks.append(rows.index[round(fraction * (len(rows) - 1))])
    shown = table.loc[list(dict.fromkeys(picks))[:count]]
    rank = shown["effect"].map({"strong": 0, "weak": 1, "null": 2})
    return shown.assign(rank=rank).sort_values(["rank", "distance"])


def _named(check: Measurements, predictors: Sequence[str], response: str | None) -> pd.DataFrame:
    problem, table = check.reference.problem, _comparison(check)
    names = [predictors] if isinstance(predictors, str) else [str(name) for name in predictors]
    own = table[table["response"] == problem.regressions[problem.index(response)].name]
    own = own.drop_duplicates("predictor").set_index("predictor")
    if not names or not set(names) <= set(own.index):
        raise InputError(f"predictors must be some of {listing(own.index)}; got {names}.")
    return own.loc[names].reset_index()


def _colour(check: Measurements, method: str) -> str:
    """The user's engines and candidates take in turn the colours that the built-in ones leave."""
    spare = [colour for colour in (*PALETTE[::-1], "#7f5539") if colour not in map(_COLOURS.get, check.fits)]
    others = [name for name in check.fits if name not in _COLOURS]
    return _COLOURS[method] if method in _COLOURS else spare[others.index(method) % len(spare)]
