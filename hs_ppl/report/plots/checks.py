"""Figures that check the model. Each takes a fit; predictions are those of `hs_ppl.Fit.loo`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from hs_ppl.diagnostics.model_checks import ModelChecks
from hs_ppl.errors import InputError
from hs_ppl.report.canvas import (
    BLUE,
    FULL,
    GREY,
    INK,
    ORANGE,
    axes,
    decimal_ticks,
    figure_of,
    new_figure,
    plain,
)
from hs_ppl.result import Result

Checked = Result | ModelChecks
_NAMED, _LIGHT = 3, "#cfd5db"


def model_checks(fit: Checked) -> Figure:
    """The figures below that apply, in one."""
    checks = ModelChecks.of(fit)
    panels = (
        [roc, calibration, predictive_check]
        if checks.fit.likelihood.binary
        else [residuals, calibration, predictive_check]
    )
    panels += [influence, *[global_scale, signals] * bool(checks.scales)]
    figure = new_figure(FULL, 5.8, fixed=True)
    grid = figure.add_gridspec(2, 3, left=0.075, right=0.985, bottom=0.085, top=0.95, wspace=0.3, hspace=0.42)
    for place, panel in enumerate(panels):
        panel(checks, figure.add_subplot(grid[place]))
    return figure


def residuals(fit: Checked, ax: Axes | None = None) -> Figure:
    """Each sample's error against its prediction from the others. The largest are named."""
    checks = ModelChecks.of(fit)
    table, ax = checks.samples, _titled(ax, "Residuals")
    predicted, error = table["predicted"], table["observed"] - table["predicted"]
    if len(checks.indices) > 1:
        by_response = table.groupby("response")["observed"]
        predicted, error = (
            (predicted - by_response.transform("mean")) / by_response.transform("std"),
            error / by_response.transform("std"),
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    _points(ax, predicted.to_numpy(), error.to_numpy(), table["name"].tolist())
    ax.set(xlabel="Prediction from the other samples", ylabel="Observed less predicted")
    return figure_of(ax)


def influence(fit: Checked, ax: Axes | None = None) -> Figure:
    """How far each sample moves its own fitted value, in posterior sds. The largest are named."""
    table, ax = ModelChecks.of(fit).samples, _titled(ax, "Influential samples")
    _points(ax, np.arange(1, len(table) + 1), table["influence"].to_numpy(), table["name"].tolist())
    ax.set(xlabel="Sample", ylabel="Move when left out, in sds", ylim=(0, None))
    return figure_of(ax)


def calibration(fit: Checked, ax: Axes | None = None) -> Figure:
    """Predicted probabilities against the shares observed. The band or bars show what chance allows."""
    checks = ModelChecks.of(fit)
    table, ax = checks.samples, _titled(ax, "Calibration")
    if checks.fit.likelihood.binary:
        table = table.sort_values("predicted")
        bins = np.array_split(
            table[["predicted", "observed"]].to_numpy(), int(np.clip(len(table) // 12, 2, 10))
        )
        (predicted, observed), counts = (
            np.transpose([own.mean(axis=0) for own in bins]),
            np.array([len(own) for own in bins]),
        )
        ends = special.betaincinv(counts * observed + 0.5, counts * (1 - observed) + 0.5, [[0.025], [0.975]])
        ax.vlines(predicted, *ends, color=BLUE, linewidth=1)
        ax.plot(predicted, observed, "o-", color=BLUE, markersize=4, linewidth=0.8)
        ax.set(xlabel="Predicted probability of the case", ylabel="Share of cases")
    else:
        pit, line, reach = (
            np.sort(table["pit"]),
            np.array([0.0, 1.0]),
            special.kolmogi(0.05) / len(table) ** 0.5,
        )
        ax.fill_between(line, line - reach, line + reach, color="#eceff2")
        ax.step([0, *pit, 1], [*np.arange(len(pit) + 1) / len(pit), 1], where="post", color=BLUE)
        ax.set(xlabel="Predicted chance of a lower response", ylabel="Share of samples up to that")
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return figure_of(ax)


def roc(fit: Checked, ax: Axes | None = None) -> Figure:
    """For two classes: the cases found against the controls mistaken, as the threshold falls."""
    checks = ModelChecks.of(fit)
    if not checks.fit.likelihood.binary:
        raise InputError("Only a fit with likelihood='bernoulli' has a ROC curve.")
    case = checks.samples.sort_values("predicted", ascending=False)["observed"].to_numpy()
    ax = _titled(ax, f"ROC: the area is {checks.scores['auc']:.2f}")
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    ax.plot(*(np.append(0, own.cumsum() / own.sum()) for own in (1 - case, case)), color=BLUE)
    ax.set(xlabel="Share of controls called cases", ylabel="Share of cases found")
    return figure_of(ax)


def predictive_check(fit: Checked, ax: Axes | None = None) -> Figure:
    """The responses beside replicates from the posterior: their distributions, or their counts of cases."""
    checks = ModelChecks.of(fit)
    (observed, replicates), ax = checks.replicates, _titled(ax, "Data (black) and replicates")
    if checks.fit.likelihood.binary:
        order, ranks = np.argsort(checks.samples["predicted"].to_numpy()), np.arange(1, len(observed) + 1)
        ax.plot(ranks, replicates[:, order].cumsum(axis=1).T, color=_LIGHT, linewidth=0.7)
        ax.plot(ranks, observed[order].cumsum(), color=INK)
        ax.set(xlabel="Samples, by rising prediction", ylabel="Cases so far")
    else:
        shares = np.linspace(0, 1, min(len(observed), 300))
        ax.plot(np.quantile(replicates, shares, axis=1), shares, color=_LIGHT, linewidth=0.7)
        ax.plot(np.quantile(observed, shares), shares, color=INK)
        ax.set(
            xlabel="Response" + ", standardised" * (len(checks.fit.problem) > 1),
            ylabel="Share of samples below",
        )
    return figure_of(ax)


def global_scale(fit: Checked, ax: Axes | None = None) -> Figure:
    """The prior and the posterior of τ in the largest group; or its value, if that is plugged in."""
    checks = ModelChecks.of(fit)
    code = int(np.bincount(checks.fit.problem.codes(0)).argmax())
    of = f" of “{plain(checks.fit.problem.groups[code], 16)}”" * (len(checks.fit.problem.groups) > 1)
    ax = _titled(ax, f"Global scale τ{of}")
    if checks.fit.scales.random[code]:
        _prior_and_posterior(ax, {name: own[0][:, code] for name, own in _scales(checks).items()})
    else:
        tau = checks.fit.scales.tau[code]
        ax.axvline(tau, 0, 0.7, color=BLUE)
        ax.text(
            0.5,
            0.78,
            f"held at {tau:.3g} in this fit,\nso prior and posterior are one",
            ha="center",
            fontsize=9,
            transform=ax.transAxes,
        )
        ax.set(xlim=(0, 2 * tau), yticks=[])
    ax.set_xlabel("τ")
    return figure_of(ax)


def signals(fit: Checked, ax: Axes | None = None) -> Figure:
    """The prior and the posterior of the effective number of signals, Σ(1 − shrinkage factor)."""
    ax = _titled(ax, "Number of signals")
    _prior_and_posterior(ax, {name: own[1] for name, own in _scales(ModelChecks.of(fit)).items()})
    ax.set_xlabel("Coefficients that escape shrinkage")
    return figure_of(ax)


def _scales(checks: ModelChecks) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    if not checks.scales:
        raise InputError(
            "This figure needs the prior, which was defined in code that a saved fit does not hold."
        )
    return checks.scales


def _prior_and_posterior(ax: Axes, draws: dict[str, np.ndarray]) -> None:
    ends = np.quantile(list(draws.values()), [0.005, 0.995], axis=1)
    low, high = max(ends.min(), 1e-300) * 0.95, ends.max() * 1.05
    wide = high > 200 * low
    edges = (np.geomspace if wide else np.linspace)(low, high, 25)
    ax.stairs(np.histogram(draws["prior"], edges)[0], edges, label="prior", color=_LIGHT, fill=True)
    ax.stairs(np.histogram(draws["posterior"], edges)[0], edges, label="posterior", color=BLUE, linewidth=1.5)
    if wide:
        ax.set_xscale("log")
        decimal_ticks(ax.xaxis)
    ax.set(yticks=[], ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="upper center", borderaxespad=0)


def _titled(ax: Axes | None, title: str) -> Axes:
    ax = axes(ax)
    ax.set_title(title, fontsize=10, loc="left", y=1.0)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return ax


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    ax.plot(x, y, "o", color=BLUE, markersize=3.5 if len(x) < 500 else 1.5, alpha=0.7, markeredgewidth=0)
    ax.margins(0.08, 0.12)
    named: list[int] = []
    for row in np.argsort(-np.abs(y))[:_NAMED]:
        if any(
            abs(y[row] - y[other]) < 0.07 * np.ptp(y) and abs(x[row] - x[other]) < 0.6 * np.ptp(x)
            for other in named
        ):
            continue
        side = 1 if x[row] < (x.min() + x.max()) / 2 else -1
        options: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "left" if side > 0 else "right",
            "va": "center",
        }
        ax.annotate(
            plain(names[row], 20), (x[row], y[row]), (4 * side, 0), fontsize=8, color=ORANGE, **options
        )
        named.append(row)
