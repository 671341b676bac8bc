"""A reconstructed network, and the ways to read it."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hs_ppl.api.fitting import Fit
from hs_ppl.cleaning import Cleaning
from hs_ppl.diagnostics.prose import count
from hs_ppl.engines.ep.checks import UNSAMPLED
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.selection.edges import Pairs
from hs_ppl.selection.pairs import first_places

if TYPE_CHECKING:
    import networkx as nx


@dataclass(eq=False, repr=False)
class Network:
    """What `hs_ppl.network` returns: see `edges`, `hubs`, `classes`, `to_networkx`, `report` and `save`.

    Attributes
    ----------
    fit
        The regression of every gene on the others. Its groups are the prior network's classes.
    rule, fdr, transform
        As given to `hs_ppl.network`.
    notes
        The warnings about the data.
    learned_prior
        The edges selected in ``prior_expression``, if that was given.
    cleaning
        The samples, cells and factors that were corrected; ``None`` for a plain Gaussian fit.
    """

    fit: Fit
    _pairs: Pairs
    rule: str
    fdr: float
    transform: str
    notes: list[str]
    learned_prior: pd.DataFrame | None = None
    cleaning: Cleaning | None = None

    @property
    def _problem(self) -> SharedProblem:
        assert isinstance(self.fit.problem, SharedProblem)
        return self.fit.problem

    @property
    def genes(self) -> tuple[str, ...]:
        """The nodes, in the data's order."""
        return self._problem.names

    @property
    def level(self) -> float | None:
        """The credible level that the rule "threshold" chose; 1 stands for the empty network."""
        return self._pairs.level

    @property
    def _by_cavities(self) -> bool:
        return self.rule == "fdr" and self.fit.engine.checked

    @property
    def converged(self) -> bool:
        """Whether what the edges rest on converged.

        Scores and q-values need only EP's cavities and the hyperparameters. Their error rates were measured
        with the genes that fail EP's checks included, so those genes count against ``fit.converged`` alone.
        """
        return self.fit.settled if self._by_cavities else self.fit.converged

    @property
    def failures(self) -> list[str]:
        """What did not converge or failed a check, in words."""
        if not (self._by_cavities and self.converged) or self.fit.converged:
            return self.fit.failures
        doubted = sum(not each.converged for each in self.fit.posteriors)
        unsampled = sum(each.reason == UNSAMPLED for each in self.fit.posteriors)
        more = f" ({unsampled:,} more were not checked against a sampler)" * bool(unsampled)
        return [
            f"EP's checks doubt the coefficients of {doubted:,} of {len(self.genes):,} genes{more}, so their "
            "partial correlations may be off; method 'auto' samples those. The ranking and the q-values "
            "allow for this."
        ]

    @property
    def doubts(self) -> list[str]:
        """Reasons to doubt the error rate, in words. ``fit.doubts`` has those of the regressions."""
        return list(self.cleaning.doubts) if self.cleaning else []

    @property
    def unchecked(self) -> str:
        """The caveat of a network so large that EP was compared with a sampler for no gene; or ""."""
        reasons = {each.reason for each in self.fit.posteriors if each.converged}
        text = (
            "No gene of a network this large is checked against a sampler. Among strongly correlated genes, "
            "partial correlations may be off, and an edge may stand in for a similar one."
        )
        return text if reasons == {UNSAMPLED} else ""

    def edges(self, all_pairs: bool = False) -> pd.DataFrame:
        """The selected edges, or every pair of genes, with the highest ``score`` first.

        Edges have no direction: ``source`` is the gene that comes first in the data. The
        ``partial_correlation`` is the signed geometric mean of the pair's two posterior means, and 0 if
        their signs differ. The rule "fdr" adds ``q_value``, and a prior network the pair's ``prior`` class.
        """
        pairs, problem = self._pairs, self._problem
        rows = np.arange(len(pairs.score)) if all_pairs else np.flatnonzero(pairs.selected)
        rows = rows[np.argsort(-pairs.score[rows], kind="stable")]
        (source, target), names = self._ends(rows), np.array(self.genes, dtype=object)
        columns = {
            "source": names[source],
            "target": names[target],
            "score": pairs.score[rows],
            "partial_correlation": pairs.partial_correlation[rows],
            **({} if pairs.q_value is None else {"q_value": pairs.q_value[rows]}),
            "selected": pairs.selected[rows],
        }
        if len(problem.groups) > 1:
            columns["prior"] = np.array(problem.groups, dtype=object)[problem.classes[source, target]]
        return pd.DataFrame(columns)

    def _ends(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two genes of the pairs at these places."""
        starts = first_places(len(self.genes))
        source = np.searchsorted(starts, rows, side="right") - 1
        return source, rows - starts[source] + source + 1

    def hubs(self) -> pd.DataFrame:
        """Every gene, the best connected first.

        ``degree`` counts its selected edges, and ``strength`` sums their absolute partial correlations.
        """
        rows, size = np.flatnonzero(self._pairs.selected), len(self.genes)
        ends, weight = np.concatenate(self._ends(rows)), np.abs(self._pairs.partial_correlation[rows])
        table = pd.DataFrame(
            {
                "gene": self.genes,
                "degree": np.bincount(ends, minlength=size),
                "strength": np.bincount(ends, np.tile(weight, 2), minlength=size).astype(float),
            }
        )
        return table.sort_values(["degree", "strength"], ascending=False, ignore_index=True)

    def classes(self) -> pd.DataFrame:
        """For each class of the prior network: its pairs, how many were selected, and its scale τ."""
        problem = self._problem
        codes, size = problem.classes[np.triu(np.ones(problem.classes.shape, bool), 1)], len(problem.groups)
        return pd.DataFrame(
            {
                "prior": problem.groups,
                "pairs": np.bincount(codes, minlength=size),
                "selected": np.bincount(codes[self._pairs.selected], minlength=size),
                "tau": self.fit.scales.tau,
            }
        )

    def to_networkx(self) -> "nx.Graph":
        """Every gene and the selected edges, which carry the columns of `edges`."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.genes)
        for edge in self.edges().drop(columns="selected").to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph

    def to_graphml(self, path: str | PathLike[str]) -> None:
        """Write `to_networkx` as GraphML, for Cytoscape, Gephi or igraph."""
        from hs_ppl.io.networks import write_graphml

        write_graphml(self.to_networkx(), path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: the drawing, the hubs, and the worth of the prior."""
        from hs_ppl.report.network_page import write

        write(self, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the network and its data to a netCDF file that `hs_ppl.load` opens."""
        from hs_ppl.storage.saved import save

        extras = {name: value for name, value in vars(self).items() if name != "fit"}
        save(self.fit, path, {"kind": "network", **extras}, self.edges().drop(columns="selected"))

    @classmethod
    def from_saved(cls, fit: Fit, extras: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote."""
        return cls(fit, **extras)

    @property
    def headline(self) -> str:
        """What was found, in a sentence."""
        found = f"{count(int(self._pairs.selected.sum()), 'edge')} among {len(self.genes):,} genes"
        if self.rule == "fdr":
            return f"{found}, at a false discovery rate of {100 * self.fdr:g}%."
        if self.level is None:
            return f"{found}, by decoupled shrinkage and selection."
        if self.level == 1:
            return f"{found}: the empty network has the highest bound."
        return f"{found}, at the credible level of {100 * self.level:g}% that the bound chose."

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import card

        notes = [*self.failures, *self.doubts, *self.fit.doubts, self.unchecked, *self.notes]
        return card(self.headline, {"Warnings": notes}, self.edges().drop(columns="selected"))

    def __repr__(self) -> str:
        parts = [self.headline, *([] if self.converged else self.failures), *self.doubts, self.unchecked]
        if len(self._problem.groups) > 1:
            parts.append(self.classes().to_string(index=False, float_format="{:.3g}".format))
        return "\n".join(filter(None, parts))
