"""Rows and columns that the field's tools write among the measurements, known by their names."""

import re
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any

import pandas as pd

from hs_ppl.errors import DataWarning, listing, warn
from hs_ppl.problem.matrices import called, is_default

GENE_HEADING = re.compile(
    r"(ensembl[ _.-]?)?(gene|probe|probe ?set|transcript|protein|feature|hugo|hgnc)s?[ _.-]?(id|name|symbol)?"
    r"|symbol|id_ref|entrez[ _.-]?(gene)?[ _.-]?(id)?",
    re.IGNORECASE,
)
"""Headings of a column that names genes."""

COUNTER_SUMMARY = re.compile(
    r"(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+"
)
"""The reads that HTSeq, STAR and featureCounts could not give to a gene."""

_OF_GENES = re.compile(
    r"entrez(gene)?(id)?|ncbigeneid|(hugo|hgnc|mgi|gene)symbol|(external)?genename|ensembl(gene)?(id)?"
    r"|(gene|transcript|exon|exonic|effective|eff|feature)(length|len|size)|(gene|transcript)(bio)?type"
    r"|symbol|genedescription|genetitle|transcriptids|cytoband"
)
_OF_ANY_ROW = re.compile(
    r"length|len|lengthbp|width|chr|chrom|chromosome(name)?|seqnames?|(gene)?(start|end|stop)(position|bp)?"
    r"|pos|position|tss|strand|locus|gccontent|percentgc|biotype|description|annotation|name|alias"
    r"|(gene|transcript|probe|locus)(id)?|identifier|refseq(id)?|uniprot(id)?|accession|gweight|gorder|gid|pid"
    r"|(grand|row)?(totals?|sums?|means?)|average|median|basemean|log2?(fc|foldchange)|lfcse|logcpm|aveexpr"
    r"|pvalue|padj|adjpval|fdr|qvalue|(tpm|fpkm|fpkmuq)?unstranded|stranded(first|second)"
)
_SAMPLE_TOTAL = re.compile(
    r"(grand|col|column)?(totals?|sums?|means?)|average|lib(rary)?sizes?|total(counts|reads|umis?)"
    r"|(sizefactor|normfactor)s?|n(count|feature)rna|n(counts|genes)(bycounts)?|(percent|pctcounts)(mt|mito)"
)
_OF_SAMPLES = re.compile(
    r"batch|plate|lane|age|sex|gender|group|condition|treatment|status|label|class|cluster|time(point)?"
    r"|replicate|rin|purity|bmi|stage|grade"
)
_ID = re.compile(
    r"(?i:(.*[ _.-])?(e|i|f|s|p|u|uu|pt|pat|sub|subj)?id|id[ _.-][a-z]{2,}"
    r"|seqn|mrn|(.*[ _.-])?(barcode|identifier)"
    r"|(sample|subject|patient|participant|individual|donor|person|record|case|study|animal)[ _.-]?"
    r"(id|no|nr|num|number|code|name)|sample)|.*[a-z]I[dD]"
)


def _plain(name: object) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def describes_genes(name: object) -> bool:
    """Whether a heading can only be that of a column about genes, such as ``Entrez_Gene_Id``."""
    return _OF_GENES.fullmatch(_plain(name)) is not None


@lru_cache(maxsize=2**16)
def is_annotation(name: Hashable) -> bool:
    """Whether a heading, in a table with genes in rows, is not a sample's: ``Length``, ``Description``."""
    return describes_genes(name) or _OF_ANY_ROW.fullmatch(_plain(name)) is not None


def names_ids(name: str) -> bool:
    """Whether a heading is that of identifiers: ``eid``, ``patient_id``, ``SampleID``."""
    return _ID.fullmatch(name) is not None


def say_set_aside(what: str, kind: str, names: Iterable[object]) -> None:
    """Warn of the rows or columns that were left out."""
    if names := list(names):
        message = f"{what}: set aside {len(names)} {kind}: {listing(names)}."
        warn(message, DataWarning)


def measurements(table: Any, what: str, of_genes: bool = False) -> Any:
    """A DataFrame with samples in rows, less the genes' annotations and a counter's summaries.

    Once a table with genes in rows is turned, the former pass for samples and the latter for genes.
    With ``of_genes``, every column should be a gene, so the samples' totals go too.
    """
    if not isinstance(table, pd.DataFrame):
        return table
    what, earlier, gone = called(table, what), table.attrs.get("set_aside", []), []
    if table.index.dtype.kind == "O":
        rows = [row for row, name in enumerate(table.index.tolist()) if is_annotation(name)]
        annotated = any(map(is_annotation, earlier)) or any(_unlike_a_sample(table, row) for row in rows)
        if rows and annotated and len(rows) < len(table):
            gone = list(table.index[rows])
            say_set_aside(what, "annotation(s) of the genes among the samples", gone)
            table = table.loc[~table.index.isin(gone)].infer_objects()
    names = (
        []
        if is_default(table.columns)
        else [name for name in table.columns.tolist() if isinstance(name, str)]
    )
    if summaries := [
        name
        for name in names
        if COUNTER_SUMMARY.fullmatch(name) or (of_genes and _SAMPLE_TOTAL.fullmatch(_plain(name)))
    ]:
        say_set_aside(what, "summary count(s) among the genes", summaries)
        table, gone = table.drop(columns=summaries), gone + summaries
    if of_genes and (traits := [name for name in names if _OF_SAMPLES.fullmatch(_plain(name))]):
        message = f"{what}: {listing(traits)} seems to describe the samples, but was read as a gene."
        warn(f"{message} To adjust for it, move it to covariates.", DataWarning)
    if gone:
        table.attrs["set_aside"] = [*earlier, *gone]
    return table


def _unlike_a_sample(table: pd.DataFrame, row: int) -> bool:
    """Samples may be called "start" and "end", but they do not hold text or positions."""
    if _plain(table.index[row]) not in ("start", "end", "stop", "pos", "len", "name", "pid", "gid"):
        return True
    numbers = pd.to_numeric(table.iloc[row], errors="coerce")
    return bool(numbers.isna().all() or ((numbers % 1 == 0).all() and numbers.median() > 1e4))
