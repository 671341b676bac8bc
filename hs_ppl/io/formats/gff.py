"""Gene bounds from GTF and GFF3."""

import re
from collections.abc import Collection
from urllib.parse import unquote

import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath, read_lines
from hs_ppl.io.genome import chromosome_key, chromosome_keys

NOT_DATA = re.compile(r"\s*(#|track\s|browser\s)")


def _attribute(*names: str) -> list[re.Pattern]:
    """GFF3 writes ``name=value`` with percent escapes, and GTF ``name "value"``."""
    return [
        re.compile(rf'(?:^|;)\s*{name}(?:="?(?P<escaped>[^";]+)| +"?(?P<plain>[^";]+))') for name in names
    ]


_GENE_ID, _FEATURE_ID = _attribute("gene_id"), _attribute("ID")
_SYMBOL, _CHROMOSOME = _attribute("gene_name", "Name", "gene"), _attribute("chromosome")


def _value(patterns: list[re.Pattern], attributes: str) -> str:
    for pattern in patterns:
        if found := pattern.search(attributes):
            return (found["plain"] or unquote(found["escaped"])).strip()
    return ""


def gene_spans(path: FilePath, genotyped: Collection[str]) -> pd.DataFrame:
    """The span of all lines with one gene id. The file is streamed: a genome's GTF has gigabytes.

    RefSeq's accessions give way to the chromosomes' names, unless ``genotyped`` has them as keys.
    """
    spans: dict[tuple[str, str], list] = {}
    names: dict[str, str] = {}
    for line, text in enumerate(read_lines(path), 1):
        if text.startswith(("##FASTA", ">")):
            break
        if not text.strip() or NOT_DATA.match(text):
            continue
        fields = text.strip().split("\t")
        whole = len(fields) >= 9 and fields[3].isdecimal() and fields[4].isdecimal()
        if not whole or (start := int(fields[3])) > (end := int(fields[4])):
            raise InputError(
                f"{path}, line {line} is not GTF: that has nine fields between tabs, "
                "the fourth and fifth a start and an end."
            )
        sequence, kind, attributes = unquote(fields[0]), fields[2], fields[8]
        if kind == "region" and chromosome_key(sequence) not in genotyped:
            names[sequence] = _chromosome(attributes) or names.get(sequence, sequence)
        gene = _value(_GENE_ID, attributes)
        if not gene and kind.endswith("gene"):
            gene = re.sub("^gene[:-]", "", _value(_FEATURE_ID, attributes))
        if gene:
            if (span := spans.get((gene, sequence))) is None:
                span = spans[gene, sequence] = [start, end, _value(_SYMBOL, attributes), fields[6]]
            span[:2] = min(span[0], start), max(span[1], end)
    if not spans:
        raise InputError(f"{path} has no line with a gene_id. Give a GTF or GFF3 file of genes.")
    rows = [(gene, names.get(sequence, sequence), *span) for (gene, sequence), span in spans.items()]
    genes = pd.DataFrame(
        rows, columns=["gene", "chromosome", "start", "end", "symbol", "strand"], dtype=object
    )
    return genes.assign(chromosome=chromosome_keys(genes["chromosome"])).astype({"start": int, "end": int})


def _chromosome(attributes: str) -> str:
    """The name in a RefSeq region line. A scaffold's names a chromosome too, but has its own positions."""
    if "genome=mitochondrion" in attributes:
        return "MT"
    return _value(_CHROMOSOME, attributes) if "genome=chromosome" in attributes else ""
