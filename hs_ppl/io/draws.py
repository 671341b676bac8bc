"""Reading another tool's posterior draws."""

from io import StringIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats.h5ad import is_hdf5
from hs_ppl.io.hdf5 import datasets, declared_bytes, require_room
from hs_ppl.io.tables import read_table


def read_draws(path: FilePath) -> Any:
    """ArviZ's netCDF, NumPy's .npy or .npz, or a table with a row for each draw, such as CmdStan's."""
    location = Path(path).expanduser()
    if not location.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    try:
        if is_hdf5(location):
            return _posterior(location)
        if location.suffix.lower() == ".npy":
            return np.array(np.load(location, mmap_mode="r", allow_pickle=False))
        if location.suffix.lower() == ".npz":
            with np.load(location, allow_pickle=False) as arrays:
                require_room(
                    sum(each.file_size for each in arrays.zip.infolist()), location, "Keep fewer draws."
                )
                return dict(arrays)
        with location.open("rb") as file:
            if file.read(1) == b"#" and b"\nlp__," in (text := file.read()):
                return pd.read_csv(StringIO("#" + text.decode(errors="replace")), comment="#")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, MemoryError) as error:
        raise InputError(f"Cannot read the draws in {path}: {error}") from error
    return read_table(path, False, missing_codes=[])


def _posterior(path: Path) -> Any:
    import h5py
    import xarray

    with h5py.File(path, "r") as file:
        require_room(sum(map(declared_bytes, datasets(file, path))), path, "Keep fewer draws.")
        group = "posterior" if "posterior" in file else None
    return xarray.load_dataset(path, group=group, engine="h5netcdf")
