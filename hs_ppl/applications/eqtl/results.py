"""What `hs_ppl.eqtl` returns."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hs_ppl.api.fitting import Fit
from hs_ppl.applications.eqtl.discovery import Finding
from hs_ppl.applications.eqtl.prediction import predict
from hs_ppl.applications.eqtl.study import Study
from hs_ppl.io.sheets import Source
from hs_ppl.result.hyperparameters import as_text

_SIGNAL_COLUMNS = [
    "gene",
    "set",
    "lead",
    "position",
    "effect_allele",
    "inclusion",
    "snps",
    "probability",
    "linkage",
]


class Choices(NamedTuple):
    """The keywords of `hs_ppl.eqtl` that decide what is selected."""

    rule: str
    fdr: float
    level: float


@dataclass(eq=False, repr=False)
class Eqtl:
    """A map of cis-eQTL: see `genes`, `signals`, `snps`, `predict`, `report` and `save`.

    Attributes
    ----------
    fit
        The regressions, one for each gene that was not skipped.
    notes
        The warnings about the input.
    """

    fit: Fit
    _study: Study
    _choices: Choices
    _findings: list[Finding]
    _selected: list[np.ndarray] | None
    notes: list[str]

    @property
    def counts(self) -> dict[str, int]:
        """The samples and variants that were read, used, left out or changed."""
        return dict(self._study.counts)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `hs_ppl.eqtl` that are not those of `hs_ppl.fit`."""
        return asdict(self._study.preparation) | self._choices._asdict()

    @property
    def converged(self) -> bool:
        """Whether the fit converged. Genes that fail EP's checks count against ``fit.converged`` alone."""
        return self.fit.settled if self.fit.engine.checked else self.fit.converged

    @property
    def failures(self) -> list[str]:
        """What did not converge or failed a check, in words."""
        if self.fit.converged or not self.converged:
            return self.fit.failures
        doubted = sum(not each.converged for each in self.fit.posteriors)
        return [
            f"EP's checks doubt the effects in {doubted:,} of {len(self.fit.problem):,} genes, where linked "
            "SNPs may share a signal otherwise than their means and sds say; method 'auto' samples those. "
            "The q-values and credible sets do not use the effects."
        ]

    def genes(self) -> pd.DataFrame:
        """One row for each gene of the expression data.

        ``selected`` says whether ``q_value`` is at most ``fdr`` or, under the paper's rules, whether any of
        its SNPs is selected. A gene that could not be fitted has the method "skipped", and a reason.
        """
        rows = []
        for index, (regression, finding) in enumerate(
            zip(self.fit.problem.regressions, self._findings, strict=True)
        ):
            chosen = int(self._chosen(index).sum())
            rows.append(
                (
                    regression.name,
                    len(regression.fitted),
                    finding.p_value,
                    finding.q_value,
                    len(finding.signals),
                    chosen,
                )
            )
        counts = ["snps", "signals", "selected_snps"]
        found = pd.DataFrame(rows, columns=["gene", "snps", "p_value", "q_value", "signals", "selected_snps"])
        status = self.fit.status().drop(columns=["sweeps", "noise_sd"]).rename(columns={"response": "gene"})
        table = self._study.genes.drop(columns=["first", "last", "reason"])
        table = table.merge(found, how="left", on="gene").merge(status, how="left", on="gene")
        table[counts] = table[counts].fillna(0).astype(int)
        table.insert(table.columns.get_loc("method"), "selected", table["selected_snps"] > 0)
        return table.assign(
            method=table["method"].fillna("skipped"),
            converged=table["converged"].eq(True),
            reason=table["reason"].fillna(self._study.genes["reason"]),
        )

    def signals(self) -> pd.DataFrame:
        """One row for each credible set: its likeliest SNP, its size, and how tightly it is linked.

        ``lead`` names all the SNPs that are identical to the likeliest, and ``inclusion`` is their sum.
        ``linkage`` is the smallest |r| between the lead and another member.
        """
        rows = []
        for index, finding in enumerate(self._findings):
            if finding.inclusion is None:
                continue
            regression, variants = self.fit.problem.regressions[index], self._variants(index)
            for number, (members, probability, linkage) in enumerate(finding.signals, 1):
                lead = variants[regression.column == members[0]]
                named = ", ".join(lead["snp"]), lead["position"].iloc[0], ", ".join(lead["effect_allele"])
                size = np.isin(regression.column, members).sum()
                rows.append(
                    (
                        regression.name,
                        number,
                        *named,
                        finding.inclusion[members[0]],
                        size,
                        probability,
                        linkage,
                    )
                )
        return pd.DataFrame(rows, columns=_SIGNAL_COLUMNS)

    def snps(self, gene: str | None = None) -> pd.DataFrame:
        """One row for each SNP of one gene, or of every gene.

        ``mean`` and ``sd`` are the posterior's, for one copy of ``effect_allele``, or for carrying it under
        dominant coding. In a gene with an eQTL, ``inclusion`` is the probability that the SNP carries a
        signal, and ``set`` the number of its credible set, or 0. SNPs in perfect linkage share their effect
        and inclusion equally, are selected together, and have the first one's id in ``identical``.
        """
        if gene is not None:
            return self._snps(self.fit.problem.index(gene))
        return pd.concat(self.snps_by_gene(), ignore_index=True)

    def snps_by_gene(self) -> Iterator[pd.DataFrame]:
        """`snps` a gene at a time, for a study too large for one table."""
        return map(self._snps, range(len(self.fit.problem)))

    def predict(self, genotypes: Source) -> pd.DataFrame:
        """The genetic part of each gene's expression in other samples, about the fitted samples' mean.

        It uses the column ``weight`` of `snps`, which is the posterior mean.
        Variants are matched by position and alleles, whichever is counted. One that is absent or not
        called stands at its mean. Returns samples × genes, on the scale of the transformed expression.
        """
        effects = {
            regression.name: (self._variants(index).index[regression.fitted], self._weights(index))
            for index, regression in enumerate(self.fit.problem.regressions)
        }
        return predict(genotypes, self._study, effects)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page about this map."""
        from hs_ppl.report.eqtl_page import write

        write(self, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the results, without the genotypes, to a netCDF file that `hs_ppl.load` opens."""
        from hs_ppl.storage.saved import save

        parts = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "fit"}
        save(self.fit, path, {"kind": "eqtl", **parts})

    @classmethod
    def from_saved(cls, fit: Fit, extras: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote."""
        return cls(fit, **extras)

    def _repr_html_(self) -> str:
        from hs_ppl.report.notebook import card

        genes = self.genes().sort_values("p_value")[
            ["gene", "snps", "p_value", "q_value", "signals", "selected"]
        ]
        notes = [*self.failures, *self.fit.doubts, *self.notes]
        return card(repr(self).partition("\n")[0], {"Warnings": notes}, genes)

    def __repr__(self) -> str:
        genes, choices = self.genes(), self._choices
        how = f"at FDR {choices.fdr:g}" if choices.rule == "fdr" else f"by the rule '{choices.rule}'"
        skipped = (genes["method"] == "skipped").sum()
        lines = [
            f"{genes['selected'].sum()} of {len(genes) - skipped} genes have an eQTL {how}"
            + (f"; {skipped} more were skipped" if skipped else ""),
            as_text(self.fit.hyperparameters),
        ]
        return "\n".join(lines + self.failures + self.fit.doubts)

    @cached_property
    def _windows(self) -> np.ndarray:
        """For each regression, the range of its variants and its gene's bounds."""
        names = [regression.name for regression in self.fit.problem.regressions]
        return (
            self._study.genes.set_index("gene")
            .loc[names, ["first", "last", "start", "end"]]
            .to_numpy(dtype=np.int64)
        )

    def _variants(self, index: int) -> pd.DataFrame:
        return self._study.variants.iloc[slice(*self._windows[index, :2])]

    def _sets(self, index: int) -> np.ndarray:
        """For each fitted SNP, the first credible set that holds it, or 0."""
        regression = self.fit.problem.regressions[index]
        numbers = np.zeros(regression.size, dtype=int)
        for number, signal in reversed(list(enumerate(self._findings[index].signals, 1))):
            numbers[signal.members] = number
        return regression.expand(numbers)

    def _weights(self, index: int) -> np.ndarray:
        weight, regression = self._findings[index].weight, self.fit.problem.regressions[index]
        return regression.to_user(self.fit.posteriors[index].mean if weight is None else weight)

    def _chosen(self, index: int) -> np.ndarray:
        return self._sets(index) > 0 if self._selected is None else self._selected[index]

    def _snps(self, index: int) -> pd.DataFrame:
        regression, posterior = self.fit.problem.regressions[index], self.fit.posteriors[index]
        variants = {
            name: column.to_numpy()[regression.fitted] for name, column in self._variants(index).items()
        }
        start, end = self._windows[index, 2:]
        _, first, copies = np.unique(
            regression.column[regression.fitted], return_index=True, return_counts=True
        )
        inclusion = self._findings[index].inclusion
        columns = {
            "gene": regression.name,
            **{name: variants[name] for name in ("snp", "position", "effect_allele", "frequency")},
            "inside": (start <= variants["position"]) & (variants["position"] <= end),
            "mean": regression.to_user(posterior.mean),
            "sd": np.abs(regression.to_user(posterior.sd)),
            "selected": self._chosen(index),
            "inclusion": np.nan if inclusion is None else regression.expand(inclusion / copies),
            "set": self._sets(index),
            "weight": self._weights(index),
            "identical": regression.expand(np.where(copies > 1, variants["snp"][first], "")),
            **{name: variants[name] for name in ("chromosome", "other_allele")},
            "group": np.array(regression.labels, dtype=object)[regression.fitted],
        }
        return pd.DataFrame(columns)
