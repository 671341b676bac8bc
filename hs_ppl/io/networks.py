"""Reading a prior network, and writing GraphML."""

import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.cells import read_cells, split
from hs_ppl.io.decoding import FilePath, suffix
from hs_ppl.io.formats.gmt import read_gmt
from hs_ppl.io.formats.sif import read_sif
from hs_ppl.io.numbers import is_missing, is_number
from hs_ppl.io.tables import read_table
from hs_ppl.runtime.atomic import atomic

if TYPE_CHECKING:
    import networkx as nx

_END_HEADING = re.compile(
    r"(from|to|source|target|regulator|gene|node|protein|symbol|parent|child)"
    r"[ _.-]?([12ab]|id|name|gene|node)?",
    re.IGNORECASE,
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def read_network(path: FilePath, genes: Collection[str]) -> pd.DataFrame:
    """Read an adjacency matrix as numbers, or an edge list as text indexed by line.

    The names of the genes tell the two apart, and tell a header from a first edge.
    """
    if suffix(path) == ".gmt":
        return read_gmt(path, genes)
    if suffix(path) == ".sif" and (edges := read_sif(path, genes)) is not None:
        return edges
    try:
        return _from_table(path, genes)
    except InputError as error:
        if "fields where the table has" not in str(error):
            raise
        raise InputError(f"{error} The name of a SIF or GMT file must end in .sif or .gmt.") from error


def _from_table(path: FilePath, genes: Collection[str]) -> pd.DataFrame:
    try:
        header = split(path, header=True).header or []
    except InputError:  # A first row that is data may repeat a cell, or be the only row.
        cells = read_cells(path, header=False)
        if _is_bare_matrix(cells, genes):
            return _bare_matrix(cells)
        if cells.iloc[0].isin(genes).sum() > 2 or _is_header(cells.iloc[0], genes):
            raise
        return cells
    matches = sum(name in genes for name in header)
    if matches > 2 and len(header) > 3:
        return read_table(path)
    cells = read_cells(path)
    heads_columns = matches > 2 or (matches == 2 and header[0] not in genes)
    if (heads_columns or set(header[1:]) == set(cells.iloc[:, 0])) and _is_numeric(cells.iloc[:, 1:], genes):
        return read_table(path)
    if not _is_header(header, genes):
        if any(name in genes for name in header) or cells.isin([name for name in header if name]).any(
            axis=None
        ):
            cells = read_cells(path, header=False)
            return _bare_matrix(cells) if _is_bare_matrix(cells, genes) else cells
        message = f"{path}: the first row ({', '.join(header[:4])}) names no gene and was read as a header."
        warn(message, DataWarning)
    return cells.drop(columns="", errors="ignore")  # R's row numbers


def _is_header(row: Iterable[str], genes: Collection[str]) -> bool:
    return any(_END_HEADING.fullmatch(name) and name not in genes for name in row)


def _is_numeric(cells: pd.DataFrame, genes: Collection[str]) -> bool:
    """Whether the cells are numbers, and not genes that have numbers as names."""
    distinct = set(cells.to_numpy().ravel())
    return all(is_number(cell) or is_missing(cell) for cell in distinct) and not distinct <= set(genes)


def _is_bare_matrix(cells: pd.DataFrame, genes: Collection[str]) -> bool:
    return len(cells) == cells.shape[1] > 2 and _is_numeric(cells, genes)


def _bare_matrix(cells: pd.DataFrame) -> pd.DataFrame:
    numbers = cells.apply(lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce"))
    return pd.DataFrame(numbers.to_numpy(float))


def write_graphml(graph: "nx.Graph", path: FilePath) -> None:
    """Write a graph atomically. Control characters in a node's name, which XML cannot hold, are escaped."""
    import networkx as nx

    escaped = nx.relabel_nodes(graph, lambda name: _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name))
    with atomic(path) as partial:
        nx.write_graphml_xml(escaped, partial, named_key_ids=True)
