"""From a prior network, in any of its forms, to a class for every pair of genes."""

from collections.abc import Collection, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.applications.network.edge_list import from_list
from hs_ppl.applications.network.graph import Network
from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.networks import read_network
from hs_ppl.problem.matrices import as_frame, as_matrix, called, is_default, labels, repeated, require_finite
from hs_ppl.problem.screening import announce, counted

ABSENT, PRESENT = "absent", "present"
_MOST_CLASSES = 12
_STRENGTHS = ("weak", "medium", "strong")


class Edges(NamedTuple):
    """A prior network as given.

    Attributes
    ----------
    names
        Its nodes, or only their number if they are the columns of the expression data, in order.
    ends, classes
        Each edge's two positions among the nodes, and its class as a number or as text.
    """

    what: str
    names: tuple[str, ...] | int
    ends: np.ndarray
    classes: np.ndarray

    @classmethod
    def of(cls, network: Network, what: str) -> "Edges":
        """The edges that a network selected."""
        names = network.edges()[["source", "target"]].to_numpy(object).ravel()
        ends = pd.Index(network.genes).get_indexer(names).reshape(-1, 2)
        return cls(what, network.genes, ends, np.ones(len(ends)))

    @property
    def named(self) -> tuple[str, ...]:
        """The names that it has."""
        return () if isinstance(self.names, int) else self.names


def as_edges(
    prior: Any, known: Collection[str], column: str | None = None, what: str = "prior_network"
) -> Edges:
    """Read any form of prior network.

    ``known`` holds every name that may be a gene, and ``column`` names an edge list's column of classes.
    """
    what = str(prior) if isinstance(prior, str | PathLike) else called(prior, what)
    if isinstance(prior, str | PathLike):
        prior = read_network(prior, known)
    edges = _from_any(prior, what, known)
    if isinstance(edges, pd.DataFrame):
        return Edges(what, *from_list(edges, what, known, column))
    if column is not None:
        raise InputError(f"prior_column (--prior-column) is for an edge list, and {what} is not one.")
    return edges


def _from_any(prior: Any, what: str, known: Collection[str]) -> Edges | pd.DataFrame:
    """The edges of a network or a matrix; or an edge list, as a table with named columns."""
    if isinstance(prior, Network):
        return Edges.of(prior, what)
    if hasattr(prior, "adj"):  # a networkx graph
        prior = pd.DataFrame([{"from": a, "to": b, **own} for a, b, own in prior.edges(data=True)])
    prior = as_frame(prior)
    if hasattr(prior, "toarray"):
        prior = prior.toarray()
    try:
        table = pd.DataFrame(list(prior) if isinstance(prior, set | frozenset) else prior)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an edge list, an adjacency matrix, a graph or a path.") from error
    bare = is_default(table.columns) and is_default(table.index) and len(table) == table.shape[1] > 0
    if bare and all(dtype.kind in "biuf" for dtype in set(table.dtypes)):
        return _from_matrix(table, what)._replace(names=len(table))
    columns = labels(table.columns.tolist())
    if not is_default(table.columns) and (
        len(set(columns) & set(known)) > 1 or set(columns) == set(labels(table.index))
    ):
        return _from_matrix(table, what)
    return table.set_axis(list(columns), axis=1)


def _from_matrix(table: pd.DataFrame, what: str) -> Edges:
    if is_default(table.index) and table.dtypes.iloc[0].kind not in "biuf":
        table = table.set_index(table.columns[0])
    matrix = as_matrix(table, what)
    rows = matrix.samples or matrix.columns
    if len(rows) != len(table):
        raise InputError(f"{what} is not square and its rows have no names. Name them.")
    if twice := repeated(rows):
        raise InputError(f"{what} has more than one row named {listing(twice)}. Merge or remove them.")
    names = pd.Index(dict.fromkeys(matrix.columns + rows).keys())
    places = names.get_indexer(list(rows))
    values = np.where(places[:, None] == np.arange(table.shape[1]), 0, matrix.values)
    require_finite(matrix._replace(values=values), "Write 0 where there is no edge.")
    row, column = np.nonzero(values)
    return Edges(what, tuple(names), np.column_stack([places[row], column]), values[row, column])


def locate(edges: Edges, genes: Sequence[str], given: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's two positions among the genes, and whether it joins two of them.

    ``given`` holds the data's genes before any was set aside.
    """
    what, names, known = edges.what, edges.named, set(given)
    if isinstance(edges.names, int):
        if edges.names != len(given):
            raise InputError(
                f"{what} has {edges.names} rows without names, and the data have {len(given)} genes. "
                "Name its rows and columns."
            )
        if tuple(given) != tuple(f"x{column}" for column in range(len(given))):
            _warn(
                f"{what} has no names, so its rows and columns were taken as the genes in the data's order."
            )
        names = tuple(given)
    if names and len(known.intersection(names)) < 2:
        raise InputError(
            f"{what} names {listing(names, 4)}, and the data have the genes {listing(given, 4)}: "
            "fewer than two match. Use the same kind of identifier in both."
        )
    if unmatched := [name for name in names if name not in known]:
        folded = {name.casefold() for name in given}
        hint = " Names are matched with their case." * any(name.casefold() in folded for name in unmatched)
        _warn(
            f"{what}: {len(unmatched)} of {len(names)} names match no gene, and their edges were left out: "
            f"{listing(unmatched, 50)}.{hint}"
        )
    ends = pd.Index(genes).get_indexer(list(names))[edges.ends]
    usable = (ends >= 0).all(axis=1)
    if loops := np.count_nonzero(usable & (ends[:, 0] == ends[:, 1])):
        _warn(f"{what}: {loops} edge(s) from a gene to itself were left out.")
    return ends, usable & (ends[:, 0] != ends[:, 1])


def classify(edges: Edges, genes: Sequence[str], given: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The symmetric (p, p) matrix of each pair's class, and the classes' names; class 0 is "absent"."""
    what, (ends, usable) = edges.what, locate(edges, genes, given)
    classes = np.zeros((len(genes), len(genes)), np.int16)
    if not usable.any():
        _warn(f"{what} has no edge between two of the genes, so no prior network was used.")
        return classes, (ABSENT,)

    codes, kinds = _coded(edges.classes[usable], what)
    first, second = np.sort(ends[usable], axis=1).T
    np.bitwise_or.at(classes, (first, second), (1 << codes).astype(np.int16))
    sets = np.union1d([0], classes[first, second])
    groups = [
        " + ".join(kind for code, kind in enumerate(kinds) if each >> code & 1) or ABSENT for each in sets
    ]
    if mixed := [group for group, each in zip(groups, sets, strict=True) if each & (each - 1)]:
        _warn(f"{what} gives some pairs more than one class; they form the classes {listing(mixed)}.")
    pairs = np.count_nonzero(classes)
    announce(f"Read {what}: {pairs:,} pairs of the data's genes, in {counted(groups[1:], 'group')}.")
    return np.searchsorted(sets, classes + classes.T).astype(np.int16), tuple(groups)


def _coded(classes: np.ndarray, what: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each edge's position among the names of the classes, and those names."""
    codes, kinds = pd.factorize(classes, sort=True)
    if len(kinds) == 1:
        return codes, (PRESENT,)
    if len(kinds) <= _MOST_CLASSES:
        return codes, labels(kinds.tolist())
    if classes.dtype == object:
        raise InputError(
            f"{what} has {len(kinds)} classes of edge ({listing(kinds, 3)}). Merge them into at most "
            f"{_MOST_CLASSES}, or remove that column."
        )
    cuts = np.quantile(np.abs(classes), [1 / 3, 2 / 3])
    _warn(
        f"{what} has {len(kinds)} distinct weights. They were cut by absolute value, at {cuts[0]:.3g} and "
        f"{cuts[1]:.3g}, into the classes {listing(_STRENGTHS)}. As codata (--codata) they would not be."
    )
    return np.searchsorted(cuts, np.abs(classes)), _STRENGTHS


def _warn(message: str) -> None:
    warn(message, DataWarning)
