"""featureCounts tables: six columns about each gene, then one for each alignment file."""

import re
from collections.abc import Iterator
from itertools import chain

from hs_ppl.io.cells import Row, extent
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats.known import Known, below_comments

_LEADING = ["geneid", "chr", "start", "end", "strand", "length"]
_ALIGNMENT = re.compile(r".+\.(bam|sam|cram)", re.IGNORECASE)
_STAR_ENDING = re.compile(r"[._/]?Aligned(\.\w+)*\.out\..*$")


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """The samples go by their files' names, less the folders and endings that all of them share."""
    start = below_comments(top)
    if start == len(top) or [cell.lower() for cell in top[start].cells[:6]] != _LEADING:
        return None
    header = top[start].cells[: extent(top[start])]
    files = [name for name in header if _ALIGNMENT.fullmatch(name)]
    samples = dict(zip(files, _sample_names(files), strict=True))
    named = Row(top[start].line, [samples.get(name, name) for name in header])
    # The columns of --extraAttributes stand between Length and the first file.
    first = header.index(files[0]) if files and header[-len(files) :] == files else len(_LEADING)
    rows = chain([named], top[start + 1 :], rest)
    return Known("featureCounts", rows, ids=0, aside=tuple(range(1, first)), genes_in_rows=True)


def _sample_names(files: list[str]) -> list[str]:
    if len(files) < 2:
        return files
    paths = [_STAR_ENDING.sub("", name.replace("\\", "/")) for name in files]
    endings = (paths[0][mark.start() :] for mark in re.finditer("[./]", paths[0]))
    shared = next((ending for ending in endings if all(path.endswith(ending) for path in paths)), "")
    paths = [path.removesuffix(shared) for path in paths]
    for names in ([path.rpartition("/")[2] for path in paths], paths):
        if all(names) and len(set(names)) == len(names):
            return names
    return files
