"""Cytoscape's SIF: a node, a kind of interaction, and any number of targets on each line."""

from collections.abc import Collection

import pandas as pd

from hs_ppl.io.decoding import FilePath, read_lines


def read_sif(path: FilePath, genes: Collection[str]) -> pd.DataFrame | None:
    """The edges, indexed by line; None if the lines are those of an ordinary edge list.

    Names may hold spaces only if the file has a tab. A line with one name is a node without edges.
    """
    lines = {line: text for line, text in enumerate(read_lines(path), 1) if text.strip() and text[0] != "#"}
    separator = "\t" if any("\t" in text for text in lines.values()) else None
    rows = {
        line: [cell.strip(' "') for cell in text.split(separator) if cell.strip(' "')]
        for line, text in lines.items()
    }
    widths = set(map(len, rows.values()))
    first = next(iter(rows.values()), [])
    headed = len(first) > 3 and first[1].upper() == "INTERACTION_TYPE"  # Pathway Commons adds columns.
    if (
        widths in ({1}, {3})
        or 2 in widths
        or headed
        or any(row[1] in genes for row in rows.values() if row[1:])
    ):
        return None
    edges = [(line, row[0], target, row[1]) for line, row in rows.items() for target in row[2:]]
    return pd.DataFrame(edges, columns=["line", "source", "target", "interaction"]).set_index("line")
