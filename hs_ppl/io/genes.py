"""Reading gene bounds and annotations. Whatever a file's convention, starts and ends come out 1-based."""

import re
import warnings
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing
from hs_ppl.io.cells import read_cells
from hs_ppl.io.decoding import FilePath, read_lines
from hs_ppl.io.genome import CHROMOSOME_HEADINGS, chromosome_keys, parse_positions
from hs_ppl.io.numbers import is_number
from hs_ppl.io.sheets import Source, as_text, find_column, require_source, with_index
from hs_ppl.problem.matrices import called

MOST_CLASSES = 20
"""An annotation with more names than this names its intervals, as peak callers do, and not their classes."""

_HEADINGS = {
    "gene": ("geneid", "genestableidversion", "genestableid", "ensemblgeneid", "ensgene", "phenotypeid",
             "gene", "id", "name", "", "genename", "symbol"),
    "chromosome": CHROMOSOME_HEADINGS,
    "start": ("start", "genestart", "genestartbp", "startposition", "left", "s1"),
    "end": ("end", "geneend", "geneendbp", "endposition", "stop", "right", "s2"),
    "symbol": ("symbol", "genename", "genesymbol", "hgncsymbol", "externalgenename"),
}  # fmt: skip
_BED = ["chromosome", "start", "end", "gene"]
_NOT_DATA = re.compile(r"\s*(#|track\s|browser\s)")
_GENE_ID = re.compile(r'(?:^|;)\s*gene_id[ =]"?([^";\n]+)')
_FEATURE_ID = re.compile(r"(?:^|;)\s*ID=(?:gene[:-])?([^;\n]+)")
_SYMBOL = re.compile(r'(?:^|;)\s*(?:gene_name|Name)[ =]"?([^";\n]+)')


def read_genes(source: Source) -> pd.DataFrame:
    """Read gene bounds from a table (1-based), a BED (0-based starts), or a GTF or GFF3 (1-based).

    The file's name tells which. Returns the columns gene, symbol, chromosome, start and end.
    """
    require_source(source, "genes")
    if isinstance(source, pd.DataFrame):
        name = called(source, "genes")
        genes = _placed(_named(as_text(with_index(source)), name), name, zero_based=False)
    elif _suffix(source) in (".gtf", ".gff", ".gff3"):
        name, genes = str(source), _gene_spans(source)
    elif _suffix(source) == ".bed":
        name, genes = str(source), _bed(source)
        if "gene" not in genes:
            raise InputError(f"{name} has three columns. Give each gene's id in a fourth.")
    else:
        name = str(source)
        genes = _placed(_named(read_cells(source), name), name, zero_based=False)
    if (unnamed := genes["gene"].isin(["", "."])).any():
        raise InputError(f"{name}, line {unnamed.idxmax()} has no gene id. Add it, or remove the row.")
    if (genes["start"] == genes["end"]).all():
        message = f"{name}: every gene is one base long, so next to no SNP is inside one. Give whole genes."
        warnings.warn(message, DataWarning, stacklevel=2)
    genes = genes.assign(symbol=genes.get("symbol", ""))[["gene", "symbol", "chromosome", "start", "end"]]
    return genes.drop_duplicates(["gene", "chromosome", "start", "end"], ignore_index=True)


def read_annotation(source: Source) -> pd.DataFrame:
    """Read a BED of intervals whose fourth column, if any, is their class.

    A DataFrame has the BED's columns in order. Returns the columns chromosome, start, end and label.
    """
    require_source(source, "annotation")
    if isinstance(source, pd.DataFrame):
        name = stem = "annotation"
        intervals = _bed_columns(as_text(source), name)
    else:
        name, stem, intervals = str(source), Path(source).name.split(".")[0], _bed(source)
    label = intervals.pop("gene") if "gene" in intervals else pd.Series(stem, intervals.index)
    if label.nunique() > MOST_CLASSES:
        warnings.warn(
            f"{name} has {label.nunique()} names in its fourth column, too many for groups, so all its "
            f"intervals form the group '{stem}'. Give at most {MOST_CLASSES} classes.",
            DataWarning,
            stacklevel=2,
        )
        label[:] = stem
    return intervals.assign(label=label.mask(label.isin(["", "."]), stem))


def _suffix(path: FilePath) -> str:
    return Path(re.sub(r"\.(gz|bgz|bz2|xz|zip|txt)$", "", Path(path).name.lower())).suffix


def _named(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table's columns under this module's names."""
    found = {role: find_column(cells.columns, headings) for role, headings in _HEADINGS.items()}
    if absent := [role for role, column in found.items() if column is None and role != "symbol"]:
        raise InputError(
            f"{name} has no column for {listing(absent)}; its header is {listing(cells.columns)}. Name the "
            "columns gene_id, chrom, start and end. The name of a BED or GTF file must end in .bed or .gtf."
        )
    return pd.DataFrame({role: cells.iloc[:, column] for role, column in found.items() if column is not None})


def _bed(path: FilePath) -> pd.DataFrame:
    rows = {}
    for line, text in enumerate(read_lines(path), 1):
        if text.strip() and not _NOT_DATA.match(text):
            rows[line] = [cell.strip(' "') for cell in text.split("\t" if "\t" in text else None, 4)[:4]]
    columns = zip_longest(*rows.values(), fillvalue="")
    cells = pd.DataFrame(dict(enumerate(columns)), index=list(rows), dtype=object)
    if cells.shape[1] > 2 and not any(map(is_number, cells.iloc[0, 1:3])):
        cells = cells.iloc[1:]  # A header without its "#".
    return _bed_columns(cells, str(path))


def _bed_columns(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    if cells.empty or cells.shape[1] < 3:
        raise InputError(f"{name} is not a BED: it needs rows of chromosome, start and end, between tabs.")
    return _placed(cells.iloc[:, :4].set_axis(_BED[: cells.shape[1]], axis=1), name, zero_based=True)


def _placed(cells: pd.DataFrame, name: str, zero_based: bool) -> pd.DataFrame:
    """Check and convert the columns chromosome, start and end."""
    start, end = (parse_positions(cells[column], name) for column in ("start", "end"))
    if (wrong := (end < start) | (cells["chromosome"] == "").to_numpy()).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{name}, line {cells.index[row]}: '{cells['chromosome'].iloc[row]}:{start[row]}-{end[row]}' "
            "is not an interval. Give a chromosome, and the lower position first on either strand."
        )
    start = (start + zero_based).clip(max=end)
    return cells.assign(chromosome=chromosome_keys(cells["chromosome"]), start=start, end=end)


def _gene_spans(path: FilePath) -> pd.DataFrame:
    """The span of all lines with one gene id. The file is streamed: a genome's GTF has gigabytes."""
    spans: dict[tuple[str, str], list] = {}
    for line, text in enumerate(read_lines(path), 1):
        if text.startswith("##FASTA"):
            break
        if text.strip() and not _NOT_DATA.match(text):
            _extend(spans, text.strip().split("\t"), path, line)
    if not spans:
        raise InputError(f"{path} has no line with a gene_id. Give a GTF or GFF3 file of genes.")
    rows = [(gene, chromosome, *span) for (gene, chromosome), span in spans.items()]
    genes = pd.DataFrame(rows, columns=["gene", "chromosome", "start", "end", "symbol"], dtype=object)
    return genes.assign(chromosome=chromosome_keys(genes["chromosome"])).astype({"start": int, "end": int})


def _extend(spans: dict[tuple[str, str], list], fields: list[str], path: FilePath, line: int) -> None:
    whole = len(fields) >= 9 and fields[3].isdecimal() and fields[4].isdecimal()
    if not whole or (start := int(fields[3])) > (end := int(fields[4])):
        raise InputError(
            f"{path}, line {line} is not GTF: that has nine fields between tabs, "
            "the fourth and fifth a start and an end."
        )
    is_gene = fields[2].endswith("gene")
    if gene := _GENE_ID.search(fields[8]) or (is_gene and _FEATURE_ID.search(fields[8])):
        key = gene[1].strip(), fields[0]
        if key not in spans:
            symbol = _SYMBOL.search(fields[8])
            spans[key] = [start, end, symbol[1] if symbol else ""]
        spans[key][:2] = min(spans[key][0], start), max(spans[key][1], end)
