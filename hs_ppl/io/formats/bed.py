"""The expression BED of FastQTL, tensorQTL and QTLtools: a gene's place and id, then its samples."""

from collections.abc import Iterator, Sequence
from itertools import chain

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.cells import ID_HEADING, Row, extent
from hs_ppl.io.decoding import FilePath, suffix
from hs_ppl.io.formats.known import Known, below_comments
from hs_ppl.io.genome import CHROMOSOME_HEADINGS
from hs_ppl.io.numbers import is_missing, is_number
from hs_ppl.io.sheets import find_column
from hs_ppl.problem.annotations import GENE_HEADING, is_annotation, names_ids

NAME = "expression BED"
GENE = 3
"""The column of the genes' ids."""
_PHENOTYPE_HEADINGS = ("id", "pid", "phenotype_id", "targetid")


def is_bed(header: Sequence[str], first: Sequence[str]) -> bool:
    """Whether a header and the first row below it are those of an expression BED."""
    placed = min(len(header), len(first)) > 4 and all(map(is_number, first[1:3]))
    return placed and find_column(header[:1], CHROMOSOME_HEADINGS) is not None


def first_sample(header: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """The first sample's column. QTLtools has a group and a strand before it, which some files lack."""
    if len(header) > 6 and (rows[0][5] in ("+", "-") or header[5].lower() == "strand"):
        return 6
    for column in range(GENE + 1, len(header)):
        cells = [row[column] for row in rows if len(row) > column]
        text = not any(map(is_number, cells)) and (set(cells) == {"."} or not any(map(is_missing, cells)))
        if not (text or is_annotation(header[column]) or header[column].lower() in ("score", "group_id")):
            return column
    return len(header)


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """The genes go by the fourth column."""
    below = below_comments(top)
    starts = [start for start in (below, below - 1) if 0 <= start < len(top) - 1]
    start = next((start for start in starts if is_bed(top[start].cells, top[start + 1].cells)), None)
    if start is None:
        return None
    line, body = top[start].line, [row.cells for row in top[start + 1 :]]
    header = top[start].cells[: extent(top[start])]
    of_genes = GENE_HEADING.fullmatch(header[GENE]) or header[GENE].lower() in _PHENOTYPE_HEADINGS
    marked = (
        header[0].startswith("#") or suffix(path) == ".bed" or bool(of_genes and is_annotation(header[1]))
    )
    if not marked and not is_annotation(header[1]):
        return None
    header[0] = header[0].lstrip("# ")
    lacking = extent(top[start + 1]) - len(header)
    if lacking in (1, 2) and not is_number(body[0][GENE + lacking]):
        header[GENE + 1 : GENE + 1] = ["gid", "strand"][-lacking:]
        message = f"{path}, line {line} lacks {lacking} name(s): those of the text after the genes' ids."
        warn(message, DataWarning)
    named = ID_HEADING.fullmatch(header[GENE]) or is_annotation(header[GENE]) or names_ids(header[GENE])
    if not named and all(is_number(row[GENE]) for row in body if len(row) > GENE):
        if not marked:
            return None
        raise InputError(
            f"{path}: column 4, '{header[GENE]}', holds numbers where an expression BED has the genes' ids. "
            "Add that column; if these are ids, head it 'gene_id'."
        )
    aside = tuple(column for column in range(first_sample(header, body)) if column != GENE)
    rows = chain([Row(line, header)], top[start + 1 :], rest)
    return Known(NAME, rows, ids=GENE, aside=aside, genes_in_rows=marked)
