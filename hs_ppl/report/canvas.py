"""What every figure shares. Nothing here touches pyplot or leaves a change in `matplotlib.rcParams`."""

from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

BLUE, ORANGE, GREEN, PURPLE, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#a05aa8", "#9aa3ad", "#22272e"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9")
"""Colours that stay apart under the common kinds of colour blindness."""
HALF, FULL = 5.2, 10.6
"""The widths in inches of a figure that fills half of a page's column, and all of it."""


class _Figure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float, fixed: bool = False) -> Figure:
    """An empty figure, in inches. One whose layout is ``fixed`` by the caller draws twice as fast."""
    figure = _Figure(figsize=(width, height), layout=None if fixed else "constrained")
    FigureCanvasAgg(figure)
    return figure


def axes(ax: Axes | None, width: float = HALF, height: float = 3.6) -> Axes:
    """The user's axes, or else those of a new figure, in the package's style."""
    ax = new_figure(width, height).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    return ax


def figure_of(ax: Axes) -> Figure:
    """The figure that holds the axes, which is what the plotting functions return."""
    return ax.figure.figure


def plain(name: object, most: int = 32) -> str:
    """A user's name as a label: on one line, cut in the middle if long, and never read as mathematics."""
    text = " ".join(str(name).split())
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-(most - most // 2 - 1) :]}"
    return text.replace("$", r"\$")


def decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers. Call it after plotting."""
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
