"""OmniPath's tables of interactions, which name each end by accession and by gene symbol."""

from collections.abc import Collection

import pandas as pd

_ACCESSIONS, _SYMBOLS = ["source", "target"], ["source_genesymbol", "target_genesymbol"]


def is_omnipath(columns: Collection[str]) -> bool:
    """Whether an edge list has OmniPath's columns."""
    names = set(map(str.lower, columns))
    return set(_SYMBOLS) <= names or {*_ACCESSIONS, "is_directed", "is_stimulation"} <= names


def omnipath_edges(table: pd.DataFrame, genes: Collection[str], column: str | None) -> pd.DataFrame:
    """The ends under the names that the data use, and ``column`` if the table has it.

    A complex, written as its members with "_" between, has an edge for each member. The columns of 0 and 1
    give an interaction's direction and sign, and never say that it is absent.
    """
    table = table.rename(
        columns={name: name.lower() for name in table if name.lower() in _ACCESSIONS + _SYMBOLS}
    )

    def members(name: str) -> list[str]:
        return [name] if name in genes else name.removeprefix("COMPLEX:").split("_")

    def ends(pair: list[str]) -> pd.DataFrame:
        edges = pd.DataFrame(
            {end: table[name].map(members) for end, name in zip(_ACCESSIONS, pair, strict=True)}
        )
        if column in table and column not in pair:
            edges[column] = table[column]
        return edges.explode("source").explode("target")

    choices = [ends(pair) for pair in (_SYMBOLS, _ACCESSIONS) if set(pair) <= set(table.columns)]
    return max(choices, key=lambda edges: edges[_ACCESSIONS].isin(set(genes)).all(axis=1).sum())
