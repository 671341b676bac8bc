"""PLINK's tables of samples: phenotypes, covariates, .eigenvec, .fam, .psam and .raw."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from hs_ppl.errors import DataWarning, warn
from hs_ppl.io.cells import ID_HEADING, Row, extent, is_header
from hs_ppl.io.decoding import FilePath, suffix
from hs_ppl.io.formats.known import Known
from hs_ppl.io.numbers import is_missing, is_number
from hs_ppl.problem.annotations import is_annotation

NAME = "PLINK"
_MISSING = (-9.0,)
_RELATIVES = ("FID", "SID", "PAT", "MAT")
_COLUMNS = {
    ".eigenvec": "PC", ".cov": "COVAR", ".covar": "COVAR", ".qcovar": "COVAR",
    ".phe": "PHENO", ".phen": "PHENO", ".pheno": "PHENO", ".fam": "PHENO",
}  # fmt: skip
_ONE_OR_TWO = re.compile(r"SEX|PHENO(TYPE|\d*)", re.IGNORECASE)


def recognise(top: list[Row], rest: Iterator[Row], path: FilePath) -> Known | None:
    """The samples go by their individual id, and -9 is missing."""
    top = [row for row in top if not row.cells[0].startswith("##")]
    if not top:
        return None
    header = [top[0].cells[0].lstrip("#"), *top[0].cells[1:]]
    upper = [name.upper() for name in header]
    if upper[:2] == ["FID", "IID"] or upper[0] == "IID":
        body = top[1:]
    elif _is_bare(top, path):
        header, body = _bare_header(extent(top[0]), suffix(path)), top
        upper = header
    else:
        return None
    aside = [column for column, name in enumerate(upper) if name in _RELATIVES and column < 5]
    if "PAT" in upper[:5] and "PHENOTYPE" in upper[:7]:
        # In a .raw, the pedigree's sex and phenotype stand before the genotypes.
        unset = [
            column
            for column, name in enumerate(upper[:7])
            if name in ("SEX", "PHENOTYPE") and all(_is_unset(row.cells[column:][:1]) for row in body)
        ]
        aside += unset
        if kept := [
            name for name in ("SEX", "PHENOTYPE") if name in upper and upper.index(name) not in unset
        ]:
            message = f"{path}: {' and '.join(kept)} from the pedigree were read with the genotypes."
            warn(message, DataWarning)
    rows = chain([Row(top[0].line, header)], body, rest)
    return Known(NAME, rows, ids=upper.index("IID"), aside=tuple(aside), missing_codes=_MISSING)


def _is_unset(cells: list[str]) -> bool:
    return all(cell in ("0", "-9") or is_missing(cell) for cell in cells)


def _is_bare(top: list[Row], path: FilePath) -> bool:
    """Whether the rows are a family id, an individual id and values, without a header, as from PLINK 1."""
    rows = [row.cells for row in top]
    if min(map(len, rows)) < 3 or len(rows) < 2 or extent(top[0]) < 3:
        return False
    if any(ID_HEADING.fullmatch(name) or is_annotation(name) for name in rows[0][:2]):
        return False
    families, people = ([row[column] for row in rows] for column in (0, 1))
    if len(set(people)) < len(people) or any(is_number(name) and not name.isdigit() for name in people):
        return False
    if suffix(path) == ".fam":
        return extent(top[0]) == 6
    if not any(map(is_number, rows[0][2:])) or is_header(rows[0][2:], [row[2:] for row in rows[1:]]):
        return False
    if suffix(path) in _COLUMNS or families == people:
        return True
    return not any(map(is_number, people)) and all(people) and any("." in cell for cell in rows[0][2:])


def _bare_header(width: int, ending: str) -> list[str]:
    if ending == ".fam":
        return ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
    return ["FID", "IID", *(f"{_COLUMNS.get(ending, 'V')}{number}" for number in range(1, width - 1))]


def unknown_zeros(values: np.ndarray, names: list) -> np.ndarray:
    """Where a sex or a case-control status, coded 1 and 2, has the 0 that stands for unknown."""
    unknown = np.zeros(values.shape, dtype=bool)
    for column, name in enumerate(names):
        if _ONE_OR_TWO.fullmatch(name):
            cells = values[:, column]
            if set(cells[np.isfinite(cells)].tolist()) - set(_MISSING) == {0, 1, 2}:
                unknown[:, column] = cells == 0
    return unknown
