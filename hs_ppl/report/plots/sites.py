"""Figures of what `hs_ppl.validate_model` returns."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hs_ppl.errors import InputError
from hs_ppl.report.canvas import FULL, HALF, PALETTE, axes, new_figure, plain

if TYPE_CHECKING:
    from hs_ppl.diagnostics.sites import SiteMeasurements

_PANELS, _BINS, _MOST_SHOWN = 16, 36, 30


def site_marginals(check: "SiteMeasurements") -> Figure:
    """Each candidate's marginals over the reference's: every site's worst element, then the next worst."""
    table = _comparison(check).groupby(["site", "element"], sort=False)["distance"].max().reset_index()
    table["rank"] = table.groupby("site")["distance"].rank(method="first", ascending=False)
    shown = table.sort_values(["rank", "distance"], ascending=[True, False]).head(_PANELS).sort_index()
    across = min(len(shown), 4)
    down = -(-len(shown) // across)
    figure = new_figure(max(FULL * across / 4, HALF), 0.5 + 1.8 * down)
    handles = {}
    for place, (site, element) in enumerate(zip(shown["site"], shown["element"], strict=True)):
        ax, index = axes(figure.add_subplot(down, across, place + 1)), element[len(site) + 1 : -1]
        position = tuple(int(each) for each in index.split(",") if each)
        draws = {
            name: own[site].T[position[::-1]].ravel() for name, own in check.draws.items() if site in own
        }
        ends = np.array([np.quantile(own, [0.01, 0.99]) for own in draws.values()])
        edges = np.linspace(ends.min() - 0.1 * np.ptp(ends), ends.max() + 0.1 * np.ptp(ends), _BINS)
        for name, own in draws.items():
            heights, order = np.histogram(own, edges)[0] / len(own), list(check.draws).index(name)
            if order:
                handles[plain(name)] = ax.stairs(
                    heights, edges, color=PALETTE[(order - 1) % len(PALETTE)], linewidth=1.3
                )
            else:
                handles["NUTS (reference)"] = ax.stairs(heights, edges, fill=True, color="#cfd5db")
        ax.set(yticks=[], xlim=edges[[0, -1]])
        ax.set_title(plain(element), fontsize=9.5)
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(4))
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=min(len(handles), 5), frameon=False
    )
    return figure


def correlations(check: "SiteMeasurements") -> Figure:
    """Correlations by the reference and by each candidate, among the elements with the worst."""
    _comparison(check)
    table = check.correlations.sort_values("error", key=np.abs, ascending=False)
    if table.empty:
        raise InputError("The model has one parameter, and so no correlations.")
    worst = set(pd.unique(table[["first", "second"]].to_numpy().ravel())[:_MOST_SHOWN])
    names = [name for name in check.comparison["element"].unique() if name in worst]
    parts = {"NUTS (reference)": table.assign(correlation=table["reference"])} | {
        name: table[table["method"] == name] for name in check.candidates
    }
    across = min(len(parts), 3)
    down = -(-len(parts) // across)
    figure = new_figure(FULL * across / 3 + 0.4, 3.3 * down)
    for place, (title, own) in enumerate(parts.items()):
        matrix, ax = np.where(np.eye(len(names)), 1, np.nan), figure.add_subplot(down, across, place + 1)
        first, second = (pd.Index(names).get_indexer(own[end]) for end in ("first", "second"))
        both = (first >= 0) & (second >= 0)
        matrix[first[both], second[both]] = matrix[second[both], first[both]] = own["correlation"][both]
        image, size = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), 8 if len(names) <= 15 else 5.5
        ax.set_xticks(range(len(names)), [plain(name, 16) for name in names], rotation=90, fontsize=size)
        ax.set_yticks(
            range(len(names)), [plain(name, 16) * (place % across == 0) for name in names], fontsize=size
        )
        ax.set_title(plain(title), fontsize=10)
    figure.colorbar(image, ax=figure.axes, shrink=0.7, label="Correlation")
    return figure


def _comparison(check: "SiteMeasurements") -> pd.DataFrame:
    if check.comparison.empty:
        raise InputError("Only NUTS was run, so there is nothing to compare with it.")
    return check.comparison
