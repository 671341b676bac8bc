"""GMT gene sets, as from MSigDB: a set's name, its description and its genes on each line."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import sparse

from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.io.decoding import FilePath, read_lines


def read_gmt(path: FilePath, genes: Collection[str]) -> pd.DataFrame:
    """An edge for each pair of these genes that share a set."""
    sets = []
    for line, text in enumerate(read_lines(path), 1):
        if text.strip() and not text.startswith("#"):
            cells = [cell.strip(' "') for cell in text.split("\t")]
            if len(cells) < 2 or (cells[1] in genes and cells[1] != cells[0]):
                raise InputError(
                    f"{path}, line {line} is not GMT: that has a set's name, a description, "
                    "which may be empty, and then the genes, with tabs between."
                )
            # Enrichr's libraries write a weight after each gene.
            sets.append([cell if cell in genes else cell.partition(",")[0] for cell in cells[2:] if cell])
    codes, names = pd.factorize(np.array([name for members in sets for name in members], dtype=object))
    known = np.array([name in genes for name in names], dtype=bool)
    owners = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
    members = sparse.csr_array((np.ones(len(codes)), (codes, owners)), shape=(len(names), len(sets)))[known]
    pairs = sparse.triu(members @ members.T, k=1).tocoo()
    if not pairs.nnz:
        raise InputError(
            f"{path}: no set holds two genes of the data; its genes are {listing(names, 4)}. "
            "Use the same kind of identifier in both."
        )
    if not known.all():
        message = (
            f"{path}: {np.sum(~known):,} of {len(names):,} names match no gene: {listing(names[~known])}."
        )
        warn(message, DataWarning)
    return pd.DataFrame({"source": names[known][pairs.row], "target": names[known][pairs.col]})
