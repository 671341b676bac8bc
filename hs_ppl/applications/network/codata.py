"""What is known of each pair of genes as co-data: edge weights, and several prior networks at once.

The genes of a network share their columns, so no pair can have a multiplier of its own. The regression on the
co-data ranks the pairs instead, and its tiers become classes, each with its own τ.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.applications.network.prior import Edges, as_edges, locate
from hs_ppl.engines.codata import Rounds, climb
from hs_ppl.errors import InputError, listing
from hs_ppl.io.codata import typed
from hs_ppl.io.networks import read_network
from hs_ppl.posterior import EPPosterior
from hs_ppl.priors import resolve
from hs_ppl.problem.codata import as_sources
from hs_ppl.problem.data import Codata
from hs_ppl.problem.matrices import as_frame, called, labels
from hs_ppl.problem.screening import announce, counted
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime.execution import Execution
from hs_ppl.scales.codata import Learnt, Regression
from hs_ppl.scales.features import Features
from hs_ppl.settings import Settings

_TIER = 1.0
"""The width of a tier in the log multiplier."""
_FEWEST_PAIRS = 10
_MOST_GENES, _CHUNK = 256, 2**20


class PairCodata(NamedTuple):
    """The co-data of the pairs that some source lists; and for every pair its row there, or the last."""

    listed: Codata
    row: np.ndarray


def read_sources(codata: Any, known: Collection[str]) -> dict[str, Edges]:
    """Each source by name, from a network, a table of pairs with columns, or a list or dict of such."""
    several = isinstance(codata, list | tuple) and all(not isinstance(own, list | tuple) for own in codata)
    if isinstance(codata, Mapping) and not hasattr(codata, "adj"):
        given = {str(name): own for name, own in codata.items()}
    else:
        parts = codata if several else [codata]
        names = [
            Path(own).name.partition(".")[0] if isinstance(own, str | PathLike) else "network"
            for own in parts
        ]
        given = {
            name + f" {at + 1}" * (names.count(name) > 1): own
            for at, (name, own) in enumerate(zip(names, parts, strict=True))
        }
    found: dict[str, Edges] = {}
    for name, source in given.items():
        table = read_network(source, known) if isinstance(source, str | PathLike) else as_frame(source)
        what = str(source) if isinstance(source, str | PathLike) else called(source, f"codata '{name}'")
        if (columns := _columns(table, what, known)) is None:
            found[name] = as_edges(table, known, what=what)
        else:
            alone = len(columns) == 1 and (isinstance(codata, Mapping) or len(given) > 1)
            found |= {
                name if alone else f"{name}: {column}" if len(given) > 1 else column: own
                for column, own in columns.items()
            }
    if not found:
        raise InputError("codata is empty. Give at least one network.")
    return found


def _columns(table: Any, what: str, known: Collection[str]) -> dict[str, Edges] | None:
    """Each further column of a table whose first two are genes; None for any other form."""
    if not (isinstance(table, pd.DataFrame) and table.shape[1] > 2) or "selected" in table:
        return None
    ends = np.array([labels(table.iloc[:, end].tolist()) for end in (0, 1)], object).T
    if sum(name in known for name in labels(table.columns)) > 1 or not all(
        set(own) & set(known) for own in ends.T
    ):
        return None
    codes, names = pd.factorize(ends.ravel())
    found = {}
    for column, cells in table.iloc[:, 2:].items():
        text = cells.map(lambda cell: isinstance(cell, str)).all()
        values = (typed(cells, what) if text else cells).to_numpy(
            None if cells.dtype.kind in "biuf" or text else object
        )
        present = ~pd.isna(values)
        found[str(column)] = Edges(what, tuple(names), codes.reshape(-1, 2)[present], values[present])
    return found


def gather(sources: Mapping[str, Edges], genes: Sequence[str], given: Sequence[str]) -> PairCodata:
    """A pair that a source does not list is missing there. Of two weights for one pair, the larger counts."""
    columns = {}
    for name, edges in sources.items():
        ends, usable = locate(edges, genes, given)
        values = pd.Series(edges.classes[usable], np.sort(ends[usable], axis=1) @ [len(genes), 1])
        values = (
            values.iloc[np.argsort(-np.abs(values.to_numpy(float)), kind="stable")]
            if values.dtype.kind in "biuf"
            else values
        )
        columns[name] = values[~values.index.duplicated()].astype(
            float if values.dtype.kind in "biuf" else object
        )
    table = pd.DataFrame(columns)
    if table.empty:
        raise InputError(f"codata lists no pair of the data's genes, which are {listing(genes, 4)}.")
    plain = [name for name, own in columns.items() if own.nunique() == 1]
    for name in plain:  # A network without weights has two levels.
        table[name] = np.where(table[name].notna(), "edge", "no edge")
    table.loc[-1] = pd.Series("no edge", plain, object)
    listed, row = as_sources(table, "codata"), np.full((len(genes), len(genes)), len(table) - 1, np.int32)
    first, second = np.divmod(table.index[:-1].to_numpy(), len(genes))
    row[first, second] = row[second, first] = np.arange(len(first))
    announce(f"Read the co-data of {len(first):,} pairs of genes, from {counted(listed.names, 'source')}.")
    return PairCodata(listed, row)


def learn(
    problem: SharedProblem, known: PairCodata, settings: Settings, execution: Execution
) -> tuple[SharedProblem, Learnt]:
    """The problem with tiers for its classes, and what each source contributed. It learns from some genes."""
    genes = range(0, len(problem), -(-len(problem) // _MOST_GENES))
    rows = [np.delete(known.row[gene], gene) for gene in genes]
    values, listed = [known.listed.values[own] for own in rows], known.listed.values
    regression = Regression(Features(known.listed._replace(values=np.concatenate(values))))
    upper = np.triu(np.ones(known.row.shape, bool), 1)
    counts = np.bincount(known.row[upper], minlength=len(listed))

    def tiered() -> tuple[SharedProblem, np.ndarray]:
        logs = np.concatenate(
            [regression.log_multipliers(own) for own in np.array_split(listed, len(listed) // _CHUNK + 1)]
        )
        tier = _tiers(logs, counts)
        names = [f"tier {number + 1}" for number in range(tier.max() + 1)] if tier.any() else ["all"]
        return problem.with_classes(tier.astype(np.int8)[known.row], names), logs

    def solve() -> list[EPPosterior]:
        """The cavities, with the priors that the regression itself gives in place of the tiers'."""
        current, logs = tiered()
        priors = resolve(settings.prior, current.groups)
        found = Rounds(settings, priors, None, execution).cavities(current.subset(genes))
        return [_untiered(own, np.exp(logs[row])) for own, row in zip(found, rows, strict=True)]

    learnt = climb(regression, solve, values)
    return tiered()[0], learnt


def _untiered(posterior: EPPosterior, multiplier: np.ndarray) -> EPPosterior:
    """In one group, as if each column had been multiplied. τ keeps the mean that it has over the tiers."""
    tau = posterior.tau[posterior.group].mean() / multiplier.mean()
    return replace(
        posterior,
        cavity_precision=posterior.cavity_precision * multiplier**2,
        cavity_shift=posterior.cavity_shift * multiplier,
        group=np.zeros(len(multiplier), int),
        node_variance=posterior.node_variance * (tau / posterior.tau[0]) ** 2,
    )


def _tiers(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From 0 for the least favoured. A tier of few pairs joins the one below."""
    steps = np.rint((logs - np.average(logs, weights=counts)) / _TIER).astype(int)
    steps -= steps.min()
    sizes, tier, held = np.bincount(steps, counts), np.zeros(steps.max() + 1, int), 0.0
    for step in range(len(sizes) - 1, -1, -1):
        held += sizes[step]
        if held >= _FEWEST_PAIRS and sizes[:step].sum() >= _FEWEST_PAIRS:
            tier[step:], held = tier[step:] + 1, 0.0
    return tier[steps]
