"""Figures of a network."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hs_ppl.report.canvas import BLUE, FULL, INK, ORANGE, axes, figure_of, plain

MOST_EDGES = 3000
_MOST_LABELS, _MOST_BY_DISTANCE = 120, 160
_ASPECT = 1.45


class Graph(Protocol):
    """What the figures need of a `hs_ppl.Network`."""

    def edges(self) -> pd.DataFrame: ...

    def hubs(self) -> pd.DataFrame: ...


def network(net: Graph, ax: Axes | None = None) -> Figure:
    """The selected edges, at most the 3,000 best. Hubs are named first, as far as there is room."""
    edges, degree = net.edges().head(MOST_EDGES), net.hubs().set_index("gene")["degree"]
    ax = axes(ax, FULL, np.clip(3.4 + len(edges) / 20, 3.4, FULL / _ASPECT) if len(edges) else 1)
    ax.set_axis_off()
    if not len(edges):
        ax.text(0.5, 0.5, "No edge was selected.", ha="center", va="center", transform=ax.transAxes)
        return figure_of(ax)
    places = _layout(edges)
    degree = degree[degree.index.isin(places.index)]
    places, fine = places.loc[degree.index], min(1, (60 / len(places)) ** 0.4)
    correlation = edges["partial_correlation"].to_numpy()
    ax.add_collection(
        LineCollection(
            list(np.stack([places.loc[edges[end]].to_numpy() for end in ("source", "target")], axis=1)),
            colors=np.where(correlation < 0, ORANGE, BLUE).tolist(),
            linewidths=(0.6 + 3.4 * np.abs(correlation)) * fine,
            alpha=0.65,
        )
    )
    sizes = fine**2 * (20 + 70 * degree / max(degree.max(), 5))
    ax.scatter(
        places["x"], places["y"], sizes, color=INK, edgecolors="white", linewidths=0.6 * fine, zorder=3
    )
    ax.margins(0.1)  # Room for the outermost names.
    keys = [Line2D([], [], color=colour, linewidth=2) for colour in (BLUE, ORANGE)]
    names = ["positive partial correlation", "negative"]
    ax.legend(keys, names, frameon=False, ncols=2, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, 0))
    _label(
        ax, places.head(_MOST_LABELS if len(places) <= _MOST_LABELS else 30), 10 if len(places) < 30 else 7.5
    )
    return figure_of(ax)


def hubs(net: Graph, count: int = 15, ax: Axes | None = None) -> Figure:
    """The number of selected edges of the ``count`` best connected genes."""
    table = net.hubs().head(count)
    ax, rows = axes(ax, height=0.9 + 0.24 * len(table)), np.arange(len(table))
    ax.barh(rows, table["degree"], color=BLUE, height=0.65)
    ax.set_yticks(rows, [plain(name) for name in table["gene"]])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlim=(0, 1.04 * max(table["degree"].max(), 1)), xlabel="Edges")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure_of(ax)


def _layout(edges: pd.DataFrame) -> pd.DataFrame:
    """Lay out each component alone, and put them on shelves, the largest first."""
    import networkx as nx

    codes, names = pd.factorize(edges[["source", "target"]].to_numpy(object).ravel())
    graph = nx.Graph(codes.reshape(-1, 2).tolist())
    components = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    sides = np.sqrt([len(each) for each in components])
    shelf = max(np.sqrt(_ASPECT * (sides**2).sum()), sides[0] + sides[1:2].sum())
    places = np.zeros((len(names), 2))
    # The largest component stands at the left, and the others fill the room beside it.
    left = top = height = margin = 0.0
    for members, side in zip(components, sides, strict=True):
        if left + side > shelf + 1e-9:
            top, height = top + height, 0.0
            left = margin if top + side / 2 < sides[0] else 0.0
            top = top if left else max(top, sides[0])
        places[members] = (left + side / 2, -top - side / 2) + (side - 0.8) * _spread(graph, members)
        left += side
        if margin:
            height = max(height, side)
        margin = sides[0]
    return pd.DataFrame(places, index=names, columns=["x", "y"])


def _spread(graph: Any, members: list[int]) -> np.ndarray:
    """A component's nodes in the unit square around the origin."""
    import networkx as nx

    if len(members) == 2:
        return np.array([[-0.4, -0.4], [0.4, 0.4]])
    part = nx.Graph(graph.edges(members))
    if len(members) <= 16 and nx.density(part) > 0.5:
        found = nx.circular_layout(part)  # No edge then passes behind a node.
    elif len(members) <= _MOST_BY_DISTANCE:
        found = nx.kamada_kawai_layout(part)
    else:
        found = nx.spring_layout(part, seed=0, iterations=100)
    points = np.array([found[node] for node in members])
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return points / np.maximum(np.ptp(points, axis=0), np.ptp(points, axis=0).max() / 2)


def _label(ax: Axes, places: pd.DataFrame, size: float) -> None:
    """Name the nodes in order, above or else below, passing over a name that would cover an earlier one."""
    ax.autoscale_view()
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    points = places.to_numpy() / spans * 72 * np.array(ax.bbox.size) / ax.figure.dpi
    taken = np.zeros((0, 4))
    for (name, place), (x, y) in zip(places.iterrows(), points, strict=True):
        text = plain(name, 16)
        for shift in (size + 1, -size - 2):
            box = np.array([x, y + shift, 0.29 * size * len(text), 0.5 * size])
            if not (np.abs(taken[:, :2] - box[:2]) < taken[:, 2:] + box[2:]).all(axis=1).any():
                backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
                style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size, "bbox": backing}
                ax.annotate(
                    text, tuple(place), (0, shift), textcoords="offset points", in_layout=False, **style
                )
                taken = np.vstack([taken, box])
                break
