"""Places on a genome. In this package, positions count from 1 and intervals include both ends."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.numbers import parse_column

CHROMOSOME_HEADINGS = ("chrom", "chr", "chromosome", "chromosomename", "chromosomescaffoldname", "seqname",
                       "seqnames", "contig")  # fmt: skip


def chromosome_key(name: object) -> str:
    """One spelling for ``chr22`` and ``22``, and for ``chrM`` and ``MT``."""
    key = unicodedata.normalize("NFKC", str(name)).strip().upper().removeprefix("CHR")
    if re.fullmatch(r"\d+[.,]\d+(E\+?0?[012])?", key) and (number := float(key.replace(",", "."))) % 1 == 0:
        key = f"{number:.0f}"  # as a spreadsheet may save it
    key = key.removesuffix(".0").lstrip("0") or "0"
    return "MT" if key == "M" else key


def chromosome_keys(names: Iterable[object]) -> np.ndarray:
    """`chromosome_key` of many names, of which few are distinct."""
    codes, distinct = pd.factorize(np.asarray(names, dtype=object), use_na_sentinel=False)
    return np.array([chromosome_key(name) for name in distinct], dtype=object)[codes]


def parse_positions(cells: pd.Series, file: str) -> np.ndarray:
    """A column of text, indexed by line, as whole numbers of bases."""
    # No position has decimals, so 1,234 and 1.234.567 can only be grouped digits.
    grouped = cells.str.fullmatch(r"[1-9]\d{0,2}([., ]\d{3})+").to_numpy(dtype=bool)
    values = parse_column(cells.mask(grouped, cells[grouped].str.replace(r"\D", "", regex=True)), file)
    if (wrong := ~((values >= 0) & (values < 2.0**53) & (values == np.round(values)))).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{file}, line {cells.index[row]}, column '{cells.name}': '{cells.iloc[row]}' is not a position. "
            "Give a whole number of bases, or remove the row."
        )
    return values.astype(np.int64)


class Regions:
    """The union of some intervals.

    Attributes
    ----------
    spans
        For each `chromosome_key`, the (count, 2) starts and ends of disjoint intervals, in order.
    """

    def __init__(self, intervals: pd.DataFrame, margin: int = 0) -> None:
        self.spans: dict[str, np.ndarray] = {}
        for key, own in intervals.sort_values("start").groupby("chromosome", sort=False):
            starts = np.maximum(own["start"].to_numpy(dtype=np.int64) - margin, 1)
            ends = np.maximum.accumulate(own["end"].to_numpy(dtype=np.int64) + margin)
            gap = starts[1:] > ends[:-1] + 1
            self.spans[str(key)] = np.column_stack([starts[np.r_[True, gap]], ends[np.r_[gap, True]]])

    def holds(self, key: str, position: np.ndarray | int) -> np.ndarray:
        """Whether positions on one chromosome lie in the union."""
        if key not in self.spans:
            return np.zeros(np.shape(position), dtype=bool)
        starts, ends = self.spans[key].T
        return starts.searchsorted(position, "right") > ends.searchsorted(position)

    def cover(self, places: pd.DataFrame) -> np.ndarray:
        """`holds` for the rows of a table with the columns chromosome and position."""
        covered, positions = np.zeros(len(places), dtype=bool), places["position"].to_numpy()
        for key, rows in places.groupby("chromosome").indices.items():
            covered[rows] = self.holds(str(key), positions[rows])
        return covered
