"""What the eQTL comparisons share: the GEUVADIS studies as tables, with the same SNPs for every method."""

import argparse
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import common
from hs_ppl.applications.eqtl.study import Preparation, assemble
from hs_ppl.problem.data import Data

STUDIES = {
    "dosage": ("genotypes.vcf.gz", "phenotypes.bed.gz", "genes.tsv.gz", "covariates.txt.gz"),
    "plink": ("genotypes.bed", "expression.bed.gz", "genes.tsv.gz", "genes.covariates.pc50.txt.gz"),
}


@dataclass(frozen=True)
class Tables:
    """A study: the arguments of `hs.eqtl`, samples in rows but for the genotypes, and each gene's arrays."""

    genotypes: pd.DataFrame
    expression: pd.DataFrame
    genes: pd.DataFrame
    covariates: pd.DataFrame
    regressions: list[Data]

    def map(
        self, expression: pd.DataFrame, covariates: pd.DataFrame | None = None, **options: Any
    ) -> hs.Eqtl:
        """`hs.eqtl` on this expression. The SNPs are filtered already. Failures show in `Eqtl.genes`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hs.DataWarning)
            warnings.simplefilter("ignore", hs.ConvergenceWarning)
            return hs.eqtl(self.genotypes, expression, self.genes, covariates, maf=0, **options)


def parser(description: str | None, replicates: int | None = None) -> argparse.ArgumentParser:
    """`common.parser` with the flags that choose the genes."""
    flags = common.parser(description, replicates)
    flags.add_argument("--study", choices=STUDIES, default="dosage")
    flags.add_argument("--every", type=int, default=1, help="use every so-manyth gene")
    return flags


def load(args: argparse.Namespace, transform: str = "none") -> Tables:
    """The study's genes with the SNPs within 100 kb at MAF ≥ 0.05; with --quick, its three smallest."""
    if args.data is None:
        raise SystemExit(f"Give --data, the folder that holds geuvadis_chr22_{args.study}.")
    files = [args.data / f"geuvadis_chr22_{args.study}" / name for name in STUDIES[args.study]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.DataWarning)
        study, store = assemble(
            *files, None, Preparation(100_000, 0.05, "additive", transform, "error"), False
        )
    genes = study.genes[study.genes["reason"] == ""].reset_index(drop=True)
    genes = (
        genes.loc[(genes["last"] - genes["first"]).nsmallest(3).index] if args.quick else genes[:: args.every]
    )
    regressions = [store[index] for index in genes.index]
    samples = [f"person{number}" for number in range(len(regressions[0].y))]
    dosages = {
        snp: column for data in regressions for snp, column in zip(data.predictors, data.X.T, strict=True)
    }
    variants = study.variants.set_index("snp").loc[
        list(dosages), ["chromosome", "position", "effect_allele", "other_allele"]
    ]
    return Tables(
        variants.join(pd.DataFrame(np.array(list(dosages.values())), variants.index, samples)),
        pd.DataFrame({data.name: data.y for data in regressions}, samples),
        genes[["gene", "chromosome", "start", "end"]],
        pd.DataFrame(regressions[0].covariates, samples, list(regressions[0].covariate_names)),
        regressions,
    )


def is_strong(X: np.ndarray, y: np.ndarray) -> bool:
    """Whether a gene has a SNP at |r| > 0.4."""
    return bool(pd.DataFrame(X).corrwith(pd.Series(y)).abs().max() > 0.4)


def ragged(matrices: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Inputs for `common.run_r`: in R, gene i's matrix is ``X[, first[i]:last[i]]``."""
    last = np.cumsum([matrix.shape[1] for matrix in matrices])
    return {"X": np.hstack(matrices), "first": np.r_[1, last[:-1] + 1], "last": last}
