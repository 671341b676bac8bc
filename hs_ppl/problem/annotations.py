"""Rows and columns that the field's tools write among the measurements, known by their names."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hs_ppl.errors import DataWarning, listing
from hs_ppl.problem.matrices import called, is_default, labels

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
    r"|genedescription|genetitle|transcriptids|cytoband"
)
_OF_ANY_ROW = re.compile(
    r"length|len|lengthbp|width|chr|chrom|chromosome(name)?|seqnames?|(gene)?(start|end|stop)(position|bp)?"
    r"|pos|position|tss|strand|locus|gccontent|percentgc|biotype|description|annotation|symbol|name|alias"
    r"|(gene|transcript|probe|locus)(id)?|identifier|refseq(id)?|uniprot(id)?|accession|gweight|gorder|gid|pid"
    r"|(grand|row)?(totals?|sums?|means?)|average|median|basemean|log2?(fc|foldchange)|lfcse|logcpm|aveexpr"
    r"|pvalue|padj|adjpval|fdr|qvalue|(tpm|fpkm|fpkmuq)?unstranded|stranded(first|second)"
)
_ID = re.compile(
    r"(?i:(.*[ _.-])?(e|i|f|s|p|u|uu|pt|pat|sub|subj)?id|id[ _.-].*|seqn|mrn|(.*[ _.-])?(barcode|identifier)"
    r"|(sample|subject|patient|participant|individual|donor|person|record|case|study|animal)[ _.-]?"
    r"(id|no|nr|num|number|code|name)|sample)|.*[a-z]I[dD]"
)


def _plain(name: object) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def describes_genes(name: object) -> bool:
    """Whether a heading can only be that of a column about genes, such as ``Entrez_Gene_Id``."""
    return _OF_GENES.fullmatch(_plain(name)) is not None


def is_annotation(name: object) -> bool:
    """Whether a heading, in a table with genes in rows, is not a sample's: ``Length``, ``Description``."""
    return describes_genes(name) or _OF_ANY_ROW.fullmatch(_plain(name)) is not None


def names_ids(name: str) -> bool:
    """Whether a heading is that of identifiers: ``eid``, ``patient_id``, ``SampleID``."""
    return _ID.fullmatch(name) is not None


def say_set_aside(what: str, kind: str, names: Iterable[object]) -> None:
    """Warn of the rows or columns that were left out."""
    if names := list(names):
        message = f"{what}: set aside {len(names)} {kind}: {listing(names)}."
        warnings.warn(message, DataWarning, stacklevel=3)


def measurements(table: Any, what: str) -> Any:
    """A DataFrame with samples in rows, less the genes' annotations and a counter's summaries.

    Once a table with genes in rows is turned, the former pass for samples and the latter for genes.
    """
    if not isinstance(table, pd.DataFrame):
        return table
    what, gone = called(table, what), []
    if table.index.dtype.kind == "O":
        rows = [row for row, name in enumerate(table.index) if is_annotation(name)]
        # Samples may be called "start" and "end". Those hold fractions, or numbers like the others'.
        rows = [row for row in rows if describes_genes(table.index[row]) or _unlike_a_sample(table, row)]
        if rows and len(rows) < len(table):
            gone = list(table.index[rows])
            say_set_aside(what, "annotation(s) of the genes among the samples", gone)
            table = table.loc[~table.index.isin(gone)].infer_objects()
    if not is_default(table.columns):
        summaries = [name for name in labels(table.columns) if COUNTER_SUMMARY.fullmatch(name)]
        if summaries:
            say_set_aside(what, "count(s) of reads that belong to no gene", summaries)
            table, gone = table.drop(columns=summaries), gone + summaries
    if gone:
        table.attrs["set_aside"] = [*table.attrs.get("set_aside", ()), *gone]
    return table


def _unlike_a_sample(table: pd.DataFrame, row: int) -> bool:
    if _plain(table.index[row]) not in ("start", "end", "stop", "pos", "len", "name", "pid", "gid"):
        return True
    numbers = pd.to_numeric(table.iloc[row], errors="coerce")
    return bool(numbers.isna().all() or ((numbers % 1 == 0).all() and numbers.median() > 1e4))
