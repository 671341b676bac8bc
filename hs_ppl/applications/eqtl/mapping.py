"""`hs_ppl.eqtl`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl import likelihoods
from hs_ppl.api.fitting import Fit
from hs_ppl.api.keywords import ByGroup, Folder, Method, spell_checked
from hs_ppl.applications.eqtl.discovery import discover
from hs_ppl.applications.eqtl.results import Choices, Eqtl
from hs_ppl.applications.eqtl.store import INSIDE, OUTSIDE
from hs_ppl.applications.eqtl.study import Preparation, assemble
from hs_ppl.engines import EP, VB
from hs_ppl.errors import InputError, noted, require_choice
from hs_ppl.fitting import fit_options, fit_problem, split_options
from hs_ppl.io.reading import reading
from hs_ppl.io.sheets import Source
from hs_ppl.priors.choice import PriorChoice
from hs_ppl.problem import Problem
from hs_ppl.result.value import check_level
from hs_ppl.runtime.execution import Execution
from hs_ppl.selection.rules import RULES, check_rate, select


@spell_checked
def eqtl(
    genotypes: Source | Sequence[Source],
    expression: Source,
    genes: Source | None = None,
    covariates: Source | None = None,
    *,
    annotation: Source | None = None,
    codata: Source | None = None,
    distance: bool = False,
    factors: int | str = 0,
    winsorize: bool = False,
    window: int = 100_000,
    maf: float = 0.05,
    coding: str = "additive",
    transform: str = "none",
    missing: str = "error",
    rule: str = "fdr",
    fdr: float = 0.05,
    level: float = 0.95,
    method: Method | None = None,
    scale: str = "gamma",
    encoding: str | None = None,
    missing_codes: float | Iterable[float] | None = None,
    id_column: str | Iterable[str] | None = None,
    merge_rows: str | None = None,
    prior: PriorChoice = "horseshoe",
    tau: ByGroup | None = None,
    standardize: bool = True,
    seed: int = 0,
    expected_signals: ByGroup | None = None,
    hyperparameters: pd.DataFrame | None = None,
    schedule: str = "default",
    tolerance: float | None = None,
    max_sweeps: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    keep_draws: int | None = None,
    likelihood: str = "normal",
    progress: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    resume: bool = False,
    memory_limit: float | str | None = None,
) -> Eqtl:
    """Map cis-eQTL: regress each gene on nearby SNPs, shrinking those inside and outside it apart.

    Parameters
    ----------
    genotypes
        VCF, BCF, PLINK 1 or 2, or a table of dosages; or a list or pattern of them, as by chromosome. Every
        table may be a file or a DataFrame, and is joined to the others by sample id.
    expression
        A FastQTL, tensorQTL or QTLtools BED, AnnData, or a table with genes in rows or in columns.
    genes
        Their bounds: a table with gene_id, chrom, start and end; a BED; or a GTF or GFF3. By default, the
        positions in the expression BED.
    covariates
        Unshrunk, in rows or in columns.
    annotation
        A BED. The SNPs in each class of its fourth column form a further group.
    codata
        A table with a row for each SNP, by its id, and a column for each annotation; as in `hs_ppl.fit`.
    distance
        Whether each SNP's distance from the gene's start, and its side, are co-data too.
    factors
        So many principal components of the expression join the covariates, as PEER's factors would. "auto"
        takes those that are larger than chance makes them.
    winsorize
        Whether to clip outlying expression, after any transform and beside the covariates.
    window
        How many bases before and after a gene to search.
    maf
        The smallest minor allele frequency, among the samples used.
    coding
        "additive" counts the ALT allele. "dominant", the paper's, marks carriers of the minor allele.
    transform
        Of each gene's expression: "none", "log" or "rank-normal".
    missing
        For expression and covariates: "error", "drop" (the sample) or "impute". Missing genotypes are
        always replaced by the variant's mean.
    rule
        Which SNPs are ``selected``. "fdr": those in the credible sets of the genes with an eQTL.
        "threshold" and "dss": the paper's rules; see `hs_ppl.Fit.select`.
    fdr
        The false discovery rate among the genes said to have an eQTL.
    level
        The probability that a credible set holds the SNP that carries its signal.
    encoding, missing_codes, id_column, merge_rows
        For the files, as in `hs_ppl.read_table`.
    method
        As in `hs_ppl.fit`. By default "ep", which shares a signal among linked SNPs; or "vb" if one of the
        paper's rules or VB's own schedules is asked for.
    scale, prior, tau, ...
        As in `hs_ppl.fit`.

    Returns
    -------
    Eqtl
        Each gene's q-value, credible sets and effects.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.

    Examples
    --------
    >>> import numpy as np, pandas as pd, hs_ppl as hs
    >>> rng, people = np.random.default_rng(0), [f"person{k}" for k in range(120)]
    >>> snps = [f"22:{1000 + 100 * k}:A:G" for k in range(12)]
    >>> genotypes = pd.DataFrame(rng.binomial(2, 0.3, (12, 120)), snps, people)
    >>> expression = pd.DataFrame({"G": genotypes.iloc[3] + rng.normal(size=120)})
    >>> genes = pd.DataFrame({"gene_id": ["G"], "chrom": ["22"], "start": [1200], "end": [1600]})
    >>> hs.eqtl(genotypes, expression, genes).signals()["lead"].tolist()
    ['22:1300:A:G']
    """
    require_choice("rule", rule, RULES)
    choices = Choices(rule, check_rate(fdr), check_level(level))
    preparation = Preparation(
        window, maf, coding, transform, missing, factors, bool(winsorize), bool(distance)
    )
    if method is None:
        method = EP if rule == "fdr" and schedule == "default" else VB
    settings, execution = split_options(**fit_options(locals()))
    if likelihoods.get(likelihood).binary:
        raise InputError(f"Expression is not one of two classes, so eqtl takes no likelihood='{likelihood}'.")
    with noted() as notes, reading(encoding, missing_codes, id_column, merge_rows):
        study, store = assemble(
            genotypes, expression, genes, covariates, annotation, preparation, execution.progress, codata
        )
    groups = dict.fromkeys([INSIDE, OUTSIDE, *study.variants["annotation"].cat.categories])
    with execution.connect() as execution:
        problem = Problem(store, standardize=standardize, groups=list(groups), mapper=execution.mapper)
        fit = Fit.of(fit_problem(problem, settings, execution))
        findings = discover(fit, fdr, level, execution)
        selected = None if rule == "fdr" else _by_paper_rule(fit, rule, execution)
    result = Eqtl(fit, study, choices, findings, selected, notes)
    fit.warn(result.failures)
    return result


def _by_paper_rule(fit: Fit, rule: str, execution: Execution) -> list[np.ndarray]:
    sizes = [len(regression.fitted) for regression in fit.problem.regressions]
    return np.split(select(fit, rule, execution=execution)["selected"].to_numpy(), np.cumsum(sizes)[:-1])
