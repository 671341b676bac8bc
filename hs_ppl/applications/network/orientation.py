"""Whether an expression table has its genes in rows, as far as its names show."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.annotations import COUNTER_SUMMARY, GENE_HEADING, describes_genes
from hs_ppl.problem.matrices import called, labels, sample_ids

Names = tuple[str, ...]

_SAMPLE_HEADING = re.compile(
    r"(sample|subject|patient|individual|participant|donor|cell|obs|observation|array)s?"
    r"[ _.-]?(id|name|line)?|barcode|iid|eid",
    re.IGNORECASE,
)
_GENE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d+.*|.*_at|ILMN_\d+|A_\d+_P\d+|cg\d{8}|[NX][MR]_\d+.*|AT[1-5CM]G\d{5}.*|FBgn\d+|WBGene\d+"
    r"|Y[A-P][LR]\d{3}[CW].*|b\d{4}|[a-z]{3}[-.](miR|mir|let)[-.].*"
    r"|(?i:(gene|probe|protein|feature)[ _.-]?\d+)"
)
_SAMPLE_ID = re.compile(
    r"GSM\d+.*|TCGA[-.].*|GTEX[-.].*|[SED]RR\d+.*|(HG|NA)\d{5}|.*\.(bam|cel)(\.gz)?|.*[ACGT]{14}.*"
    r"|(.*[ _.-])?(sample|patient|donor|subject|mouse|cell|rep|replicate|control|ctrl|treated"
    r"|untreated|tumou?r|normal)[ _.-]?\d+([ _.-].*)?",
    re.IGNORECASE,
)
_FAMILIAR_GENE = re.compile(
    r"TP53|ACTB|GAPDH|EGFR|MYC|KRAS|PTEN|BRCA[12]|AKT[123]|TNF|(RP[LS]|ZNF|ZFP|TMEM|KRT|CDK|MAPK|STAT|CXCL|CCL"
    r"|IL|MMP|CASP|LINC)\d+[A-Z]?|(SLC|COL)\d+A\d+|C\d+orf\d+|HLA[-.][A-Z]+\d?",
    re.IGNORECASE,
)
_SYMBOL = re.compile(r"[A-Z][A-Z0-9]{1,9}([-.][A-Z0-9]+)?|[A-Z][a-z]{1,6}\d[a-z0-9]*")
_NUMBERED_SAMPLE, _WHOLE_NUMBER = re.compile(r"[sS]_?\d+"), re.compile(r"\d{1,18}")
_NUMBERED_VARIABLE = re.compile(
    r"([fgvxyz]|var|variable|col|column|item|node|marker|otu|pc)[ _.]?\d+", re.IGNORECASE
)
_EITHER_WAY = "Give transpose=True (--transpose) if genes are in rows, or transpose=False (--no-transpose)."


def by_names(table: pd.DataFrame, what: str, genes: Collection[str], covariates: Any) -> pd.DataFrame:
    """The table with samples in rows. It is turned where its names show the need, and refused in doubt."""
    rows, columns = sample_ids(table) or (), labels(table.columns.tolist())
    if rows == columns:
        return table
    what, heading = called(table, what), str(table.index.name)
    samples = () if covariates is None else sample_ids(covariates) or ()
    aside = (*table.attrs.get("set_aside", ()), *columns[:12], *rows[-8:])
    of_samples = bool(_SAMPLE_HEADING.fullmatch(heading))  # UCSC Xena heads its genes "sample" too.
    signs = {
        "its rows are named as the prior's genes": _count(genes, rows) - _count(genes, columns),
        "its columns are named as the covariates' samples": _count(samples, columns) - _count(samples, rows),
        "its columns are named like samples": round(_share(_SAMPLE_ID, columns) - _share(_SAMPLE_ID, rows)),
        "its rows are named like genes": round(_share(_GENE_ID, rows) - _share(_GENE_ID, columns)),
        f"its ids are headed '{heading}'": bool(GENE_HEADING.fullmatch(heading)),
        "it has annotations of genes": not of_samples
        and any(
            describes_genes(name) or (COUNTER_SUMMARY.fullmatch(name) and name not in columns)
            for name in aside
        ),
        "its rows hold gene symbols": _familiar(rows) - _familiar(columns),
        "its columns are numbered like samples, and its rows like variables": (
            _share(_NUMBERED_SAMPLE, columns) == _share(_NUMBERED_VARIABLE, rows) == 1
        ),
    }
    reason = next((reason for reason, sign in signs.items() if sign), None)
    if reason is None:
        _question(table, what, rows, columns, of_samples)
    if reason is None or signs[reason] < 0:
        return table
    _warn(
        f"{what} was read with genes in rows, because {reason}. "
        "If that is wrong, give transpose=False (--no-transpose)."
    )
    return table.T


def _question(table: pd.DataFrame, what: str, rows: Names, columns: Names, of_samples: bool) -> None:
    """Doubt a table whose rows, unlike its columns, are named or spread as genes are."""
    if len(rows) < 3 or _like_symbols(columns):
        return
    symbols = _like_symbols(rows)
    series = len(_stems(columns)) <= len(columns) / 3 and _share(_NUMBERED_VARIABLE, columns) < 0.5
    series &= _share(_WHOLE_NUMBER, columns) < 0.5
    names = f"they are named {listing(rows, 3)}, and the columns {listing(columns, 3)}"
    doubt = f"{what} may have genes in rows: {names}."
    if symbols and series and not of_samples:
        raise InputError(f"{doubt} {_EITHER_WAY}")
    varied = len(_stems(rows)) > min(len(rows) / 2, 100) or _like_entrez_ids(rows)
    if (symbols and series) or (not of_samples and (symbols or (series and varied) or _levels_by_row(table))):
        _warn(f"{doubt} The rows were taken as samples. {_EITHER_WAY}")


def _like_entrez_ids(names: Names) -> bool:
    return (
        _share(_WHOLE_NUMBER, names) == 1
        and len(set(map(len, names))) > 1
        and max(map(int, names)) > 100 * len(names)
    )


def _levels_by_row(table: pd.DataFrame) -> bool:
    """Whether positive values differ mostly by row. Genes differ in level far more than samples do."""
    values = table.iloc[:2000, :2000].select_dtypes("number").dropna().to_numpy(float)
    if min(values.shape) < 6 or not (np.isfinite(values) & (values >= 0)).all():
        return False
    values = np.log1p(values)
    return bool(values.mean(axis=1).var() > max(0.6 * values.var(), 20 * values.mean(axis=0).var()))


def _stems(names: Names) -> set[str]:
    """The names without their numbers. Samples are numbered in a few series, and genes are not."""
    return {re.sub(r"\d+", "#", name) for name in names}


def _like_symbols(names: Names) -> bool:
    return len(names) > 2 and _share(_SYMBOL, names) > 0.6 and len(_stems(names)) > min(len(names) / 2, 100)


def _familiar(names: Names) -> bool:
    return sum(bool(_FAMILIAR_GENE.fullmatch(name)) for name in names) > 1 and _like_symbols(names)


def _share(pattern: re.Pattern, names: Names) -> float:
    return sum(bool(pattern.fullmatch(name)) for name in names) / max(len(names), 1)


def _count(known: Collection[str], names: Names) -> int:
    return len(set(known).intersection(names))


def _warn(message: str) -> None:
    warn(message, DataWarning)
