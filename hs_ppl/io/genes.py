"""Reading gene bounds and annotations. Whatever a file's convention, starts and ends come out 1-based."""

import warnings
from collections.abc import Collection
from itertools import zip_longest
from os import PathLike
from pathlib import Path

import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.cells import read_cells
from hs_ppl.io.decoding import FilePath, read_lines, suffix
from hs_ppl.io.expression import expression_places
from hs_ppl.io.formats.gff import NOT_DATA, gene_spans
from hs_ppl.io.genome import CHROMOSOME_HEADINGS, chromosome_keys, parse_positions
from hs_ppl.io.numbers import is_number
from hs_ppl.io.sheets import Source, as_text, find_column, require_source, with_index
from hs_ppl.problem.matrices import called
from hs_ppl.problem.spelling import unified

MOST_CLASSES = 20
"""An annotation with more names than this names its intervals, as peak callers do, and not their classes."""

_HEADINGS = {
    "gene": ("geneid", "genestableidversion", "genestableid", "ensemblgeneid", "ensgene", "phenotypeid",
             "gene", "id", "name", "", "genename", "symbol"),
    "chromosome": CHROMOSOME_HEADINGS,
    "start": ("start", "genestart", "genestartbp", "startposition", "left", "s1"),
    "end": ("end", "geneend", "geneendbp", "endposition", "stop", "right", "s2"),
    "symbol": ("symbol", "genename", "genesymbol", "hgncsymbol", "externalgenename"),
    "strand": ("strand",),
}  # fmt: skip
_BED = ["chromosome", "start", "end", "gene"]


def read_genes(source: Source, genotyped: Collection[str] = (), strands: bool = False) -> pd.DataFrame:
    """Read gene bounds from a table (1-based), a BED (0-based starts), or a GTF or GFF3 (1-based).

    The file's name tells which. ``genotyped`` holds chromosomes whose names are to stay as they are.
    Returns the columns gene, symbol, chromosome, start and end; with ``strands``, also strand if it is given.
    """
    require_source(source, "genes")
    if isinstance(source, pd.DataFrame):
        name = called(source, "genes")
        genes = _placed(_named(as_text(with_index(source)), name), name, zero_based=False)
    elif suffix(source) in (".gtf", ".gff", ".gff3"):
        name, genes = str(source), gene_spans(source, genotyped)
    elif suffix(source) == ".bed":
        name, genes = str(source), _bed(source, strands)
        if "gene" not in genes:
            raise InputError(f"{name} has three columns. Give each gene's id in a fourth.")
    else:
        name = str(source)
        genes = _placed(_named(read_cells(source), name), name, zero_based=False)
    return _checked(genes if strands else genes.drop(columns="strand", errors="ignore"), name)


def genes_of_expression(source: Source) -> pd.DataFrame:
    """As `read_genes`, from the positions in an expression BED."""
    name = str(source) if isinstance(source, str | PathLike) else called(source, "expression")
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # Reading its values gave them.
        cells = expression_places(source)
    if cells is None:
        raise InputError(
            f"{name} is not a BED with the genes' positions. Give a table, BED or GTF as genes (--genes)."
        )
    return _checked(_bed_columns(cells, name), name)


def _checked(genes: pd.DataFrame, name: str) -> pd.DataFrame:
    if (unnamed := genes["gene"].isin(["", "."])).any():
        raise InputError(f"{name}, line {unnamed.idxmax()} has no gene id. Add it, or remove the row.")
    if (genes["start"] == genes["end"]).all():
        message = (
            f"{name}: every gene is one base long, so the windows lie around that base and next to no SNP is "
            "inside a gene. To tell inside from outside, give whole genes as genes (--genes)."
        )
        warn(message, DataWarning)
    stranded = ["strand"] if "strand" in genes and genes["strand"].isin(["+", "-", "1", "-1"]).any() else []
    genes = genes.assign(symbol=genes.get("symbol", ""))[
        ["gene", "symbol", "chromosome", "start", "end", *stranded]
    ]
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
    label = pd.Series(unified(label, name), label.index)
    if label.nunique() > MOST_CLASSES:
        warn(
            f"{name} has {label.nunique()} names in its fourth column, too many for groups, so all its "
            f"intervals form the group '{stem}'. Give at most {MOST_CLASSES} classes.",
            DataWarning,
        )
        label[:] = stem
    return intervals.assign(label=label.mask(label.isin(["", "."]), stem))


def _named(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table's columns under this module's names."""
    found = {role: find_column(cells.columns, headings) for role, headings in _HEADINGS.items()}
    if absent := [
        role for role, column in found.items() if column is None and role not in ("symbol", "strand")
    ]:
        raise InputError(
            f"{name} has no column for {listing(absent)}; its header is {listing(cells.columns)}. Name the "
            "columns gene_id, chrom, start and end. The name of a BED or GTF file must end in .bed or .gtf."
        )
    return pd.DataFrame({role: cells.iloc[:, column] for role, column in found.items() if column is not None})


def _bed(path: FilePath, strands: bool = False) -> pd.DataFrame:
    rows = {}
    for line, text in enumerate(read_lines(path), 1):
        if text.strip() and not NOT_DATA.match(text):
            rows[line] = [
                cell.strip(' "') for cell in text.split("\t" if "\t" in text else None, 6)[: 4 + 2 * strands]
            ]
    columns = zip_longest(*rows.values(), fillvalue="")
    cells = pd.DataFrame(dict(enumerate(columns)), index=list(rows), dtype=object)
    if cells.shape[1] > 2 and not any(map(is_number, cells.iloc[0, 1:3])):
        cells = cells.iloc[1:]  # A header without its "#".
    found = _bed_columns(cells, str(path))
    return found.assign(strand=cells[5]) if 5 in cells else found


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
