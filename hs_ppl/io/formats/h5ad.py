"""AnnData files, through anndata."""

import warnings
from pathlib import Path

import pandas as pd

from hs_ppl.errors import InputError, import_extra, listing
from hs_ppl.io.decoding import FilePath

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUBSET = "Keep fewer cells or genes, such as the most variable."
_BY_HAND = "Or export it with anndata.read_h5ad(FILE).to_df().to_csv(CSV)."


def is_hdf5(path: FilePath) -> bool:
    """Whether a file starts as HDF5 does."""
    location = Path(path).expanduser()
    try:
        if not location.is_file():
            return False
        with location.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:  # Reading it as text then names the fault.
        return False


def read_h5ad(path: FilePath) -> pd.DataFrame:
    """The file's ``X``, with the observations as samples."""
    import h5py

    from hs_ppl.io.hdf5 import datasets, declared_bytes, require_room

    location = Path(path).expanduser()
    try:
        with h5py.File(location, "r") as file:
            if not {"obs", "var"} <= set(file):
                raise InputError(
                    f"{path} is a binary HDF5 file, but not AnnData (.h5ad). Save it as that, or as CSV."
                )
            require_room(sum(map(declared_bytes, datasets(file, path))), path, _SUBSET)
        anndata = import_extra("anndata", "anndata", f"Reading the AnnData file {path}", _BY_HAND)
        with warnings.catch_warnings(action="ignore"):  # It warns of old layouts, and of repeated names.
            data = anndata.read_h5ad(location)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # anndata passes on whatever its parts raise.
        raise InputError(f"{path} is a binary HDF5 file that is damaged or cut short ({error}).") from error
    if data.X is None:
        raise InputError(f"{path} has no X. Save one of its layers ({listing(data.layers)}) as X.")
    require_room(2 * 8 * data.n_obs * data.n_vars, path, _SUBSET)
    table = data.to_df().astype(float).rename_axis(index="sample", columns=None)
    layers = [f"layer {name}" for name in data.layers if name is not None]
    table.attrs.update(format="AnnData's X", set_aside=layers + ["raw"] * (data.raw is not None))
    return table
