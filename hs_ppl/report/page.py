"""Writing one self-contained HTML page from a template.

Templates extend ``base.html`` and use the macros of ``parts.html``. Everything they print is escaped.
"""

import re
import warnings
from base64 import b64encode
from collections.abc import Mapping
from io import BytesIO
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from hs_ppl import __version__
from hs_ppl.diagnostics.model_checks import ModelChecks
from hs_ppl.io.output import write_text
from hs_ppl.report import plots, wording

_DOTS_PER_INCH, _COLOURS = 170, 96
_FOLDERS = re.compile(
    r"""(?<![^\s'"(“=])(?:/|[A-Za-z]:[/\\]|\\\\)(?:(?:[^/\\\s:'".,]+ ){0,4}[^/\\\s:'"]+[/\\])+"""
)


def write_page(template: str, path: str | PathLike[str], **context: Any) -> None:
    """Fill in a template and write it atomically.

    Figures that the template draws, as in ``parts.figure(plots.groups(fit), "A caption.")``, get
    matplotlib's default style whatever the user's is. Pass plotting functions, not figures.
    """
    environment = Environment(
        loader=PackageLoader("hs_ppl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, image=_image, cells=_cells, unlocated=unlocated)
    environment.globals.update(version=__version__, plots=plots, wording=wording, checks_of=ModelChecks)
    with style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        text = environment.get_template(template).render(context)
    write_text(text, path)


def unlocated(text: object) -> str:
    """With every absolute path cut to its file's name: a report is passed on, and folders name people."""
    return _FOLDERS.sub("", str(text))


def number(value: Any, spec: str | None = None) -> str:
    """A value as text: a count with separators, three significant digits, yes or no, a dash if missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return "–"
    if not isinstance(value, Real):
        return unlocated(value) if " " in str(value) else str(value)
    size = abs(float(value))
    if np.isinf(size):
        text = "∞" if float(value) > 0 else "-∞"
    elif spec:
        text = format(value, spec)
    else:
        text = format(value, ",.0f" if isinstance(value, Integral) or 999.5 <= size < 1e7 else ".3g")
    return "−" + text[1:] if text.startswith("-") else text


def _cells(table: pd.DataFrame, formats: Mapping[str, str]) -> dict[str, Any]:
    """A table's cells as text, and which of its columns hold numbers."""
    columns = [[number(value, formats.get(name)) for value in values] for name, values in table.items()]
    return {
        "rows": list(zip(*columns, strict=True)),
        "numeric": [each.kind in "iuf" for each in table.dtypes],
    }


def _image(figure: Figure) -> dict[str, Any]:
    """A figure as a PNG with a palette, whose size hardly depends on the number of points drawn."""
    full, small = BytesIO(), BytesIO()
    figure.savefig(full, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 0})
    picture = Image.open(full).convert("RGB")
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return {
        "source": "data:image/png;base64," + b64encode(small.getvalue()).decode(),
        "width": round(figure.get_figwidth() * 96),
    }
