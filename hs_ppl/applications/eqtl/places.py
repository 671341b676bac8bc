"""Finding each expressed gene's one place in a table of genes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.chromosomes import is_primary, usual_name
from hs_ppl.problem.matrices import Matrix

_VERSION = re.compile(r"^(ENS[A-Z]*\d+|[NX][MR]_\d+)\.\d+(_\d+)?$")


def _one_copy(rows: Sequence[int], chromosomes: np.ndarray) -> Sequence[int]:
    """Of a gene's places, those that genotypes use: no patches, and X for a pseudo-autosomal gene."""
    rows = [row for row in rows if is_primary(chromosomes[row])] or rows
    names = [usual_name(chromosomes[row], plink_numbers=False) for row in rows]
    return [rows[names.index("X")]] if sorted(names) == ["X", "Y"] else rows


def place_genes(expression: Matrix, bounds: pd.DataFrame) -> pd.DataFrame:
    """The bounds of each expressed gene, found by its id, its id without a version, or its symbol."""

    def unversioned(names: Sequence[str]) -> list[str]:
        return [_VERSION.sub(r"\1", name) for name in names]

    names = expression.columns
    matches: list[Sequence[int]] = [()] * len(names)
    for asked, known in (
        (names, bounds["gene"]),
        (unversioned(names), unversioned(bounds["gene"])),
        (names, bounds["symbol"]),
    ):
        rows = bounds.groupby(np.array(known, dtype=object)).indices
        matches = [
            found if len(found) else rows.get(name, ()) for found, name in zip(matches, asked, strict=True)
        ]
    several, chromosomes = [len(found) > 1 for found in matches], bounds["chromosome"].to_numpy(object)
    matches = [_one_copy(found, chromosomes) if len(found) > 1 else found for found in matches]
    if copied := [
        name for name, had, found in zip(names, several, matches, strict=True) if had and len(found) == 1
    ]:
        message = (
            f"{len(copied)} gene(s) have a copy on Y or on a patch, which was not used: {listing(copied)}."
        )
        warn(message, DataWarning)
    reasons = {0: "It is not in the table of genes.", 1: ""}
    reason = [
        reasons.get(len(found), "The table of genes gives it more than one place.") for found in matches
    ]
    if all(reason):
        raise InputError(
            f"No gene of {expression.what} ({listing(names, 3)}) has one place in the table of genes "
            f"({listing(bounds['gene'], 3)}). Use the same ids in both, with one row for each gene."
        )
    table = bounds.reindex([found[0] if len(found) == 1 else -1 for found in matches]).reset_index(drop=True)
    table = table.fillna({"symbol": "", "chromosome": ""}).astype({"start": "Int64", "end": "Int64"})
    return table.assign(gene=names, reason=reason)
