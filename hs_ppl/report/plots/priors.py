"""Figures of a comparison of priors: what `hs_ppl.compare_priors` returns."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hs_ppl.diagnostics.held_out import CLEAR, HeldOut
from hs_ppl.report.canvas import BLUE, FULL, GREY, PALETTE, axes, figure_of, plain
from hs_ppl.report.plots.fit import coefficient_labels, draw_intervals

_KEY = ["response", "predictor"]


def held_out(comparison: HeldOut, ax: Axes | None = None) -> Figure:
    """Each prior's held-out log predictive density less the best one's, ± two standard errors."""
    table = comparison.summary()
    ax, rows = axes(ax, height=1.0 + 0.35 * len(table)), np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.errorbar(table["difference"], rows, xerr=CLEAR * table["difference_se"], fmt="o", color=BLUE)
    ax.set_yticks(rows, [plain(name) for name in table["prior"]])
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel="Log predictive density, less the best")
    return figure_of(ax)


def sensitivity(comparison: HeldOut, count: int = 16, ax: Axes | None = None) -> Figure:
    """Means and 95% intervals under each prior.

    Coefficients whose conclusion changes come first, marked with a dot; the clearest of the rest follow.
    """
    tables = {name: fit.summary().set_index(_KEY) for name, fit in comparison.fits.items()}
    changed = pd.MultiIndex.from_frame(comparison.changes()[_KEY])
    kappa = pd.concat([table["kappa"] for table in tables.values()], axis=1).max(axis=1)
    shown = changed.append(kappa.nlargest(count).index).unique()[:count]
    many = kappa.index.get_level_values("response").nunique() > 1
    labels = coefficient_labels(shown.to_frame(), many)
    ax = axes(ax, FULL, 1.0 + len(shown) * (0.1 + 0.055 * len(tables)))
    series = {
        plain(name): (table.loc[shown], colour)
        for (name, table), colour in zip(tables.items(), cycle(PALETTE), strict=False)
    }
    draw_intervals(ax, ["• " * (row < len(changed)) + label for row, label in enumerate(labels)], series)
    return figure_of(ax)
