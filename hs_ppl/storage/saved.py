"""Fits in netCDF files.

The root group is the result's main table, for any netCDF reader, and `draws` adds groups for ArviZ. The group
``state`` holds everything that `load` needs: JSON as the bytes of ``manifest``, and one flat array for each
type of number.
"""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from hs_ppl import __version__, priors
from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.hdf5 import datasets, declared_bytes, require_room
from hs_ppl.problem import Problem
from hs_ppl.problem.shared import OPTIONS, SharedProblem
from hs_ppl.runtime.atomic import atomic
from hs_ppl.runtime.packing import Codec, Packer, unpack
from hs_ppl.storage import migrations
from hs_ppl.storage import tags as records
from hs_ppl.storage.draws import write_draws

if TYPE_CHECKING:
    from hs_ppl.result import Result

FORMAT = "hs-ppl fit"
FORMAT_VERSION = 3

_MOST_COMPRESSION = 1032
"""No data shrink by more than this under gzip."""
_WRITE_BYTES = 2**24
"""Arrays are joined for writing up to this size, so that saving does not double the memory in use."""


class AbsentData(Sequence):
    """Stands in a loaded fit for data that were read from their files regression by regression."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> NoReturn:
        raise InputError(
            "This needs the data, which the saved fit does not hold: they were read from their files as "
            "needed, as genotypes are. The summary and the saved tables are there; for more, fit again."
        )


_PROBLEM_STATE = ("intercept", "standardize", "positions", "regressions", "skipped", "groups")
_SHARED_ARGUMENTS = ("matrix", "names", "classes", "groups", *OPTIONS)


def _problem_apart(problem: Problem) -> dict[str, Any]:
    source = problem.source if isinstance(problem.source, list) else len(problem.source)
    return {"source": source} | {name: getattr(problem, name) for name in _PROBLEM_STATE}


def _problem(state: dict[str, Any]) -> Problem:
    problem = Problem.__new__(Problem)  # Preparing the regressions again would need their data.
    vars(problem).update(state)
    if isinstance(state["source"], int):
        problem.source = AbsentData(state["source"])
    return problem


def _shared_apart(problem: SharedProblem) -> list[Any]:
    return [{name: getattr(problem, name) for name in _SHARED_ARGUMENTS}, np.array(problem.positions)]


def _shared(version: int, parts: list[Any]) -> Problem:
    arguments, positions = parts
    arguments = migrations.upgrade_fields(version, "shared problem", arguments)
    return SharedProblem(**arguments).subset(positions.tolist())


def _record(version: int, tag: str, fields: dict[str, Any]) -> Any:
    return records.class_of(tag)(**migrations.upgrade_fields(version, tag, fields))


def _codecs(version: int) -> dict[str, Codec]:
    return {
        "shared problem": Codec(SharedProblem, _shared_apart, partial(_shared, version)),
        "problem": Codec(Problem, _problem_apart, _problem),
        "prior": Codec(priors.Prior, priors.describe, priors.restore),
    }


def save(
    result: "Result",
    path: FilePath,
    extras: Mapping[str, Any] | None = None,
    table: pd.DataFrame | None = None,
) -> None:
    """Write a fit atomically.

    ``extras`` holds what an application adds, as anything that `Packer` takes, further fits included.
    Its entry ``"kind"`` tells `hs_ppl.load` what to rebuild. ``table`` is the table for other netCDF
    readers, by default the summary.
    """
    extras = {"kind": "fit", **(extras or {})}
    packer = Packer(_codecs(FORMAT_VERSION), records.tag_of)
    packer.pack([result, extras])
    manifest = json.dumps({"objects": packer.objects, "names": list(packer.names)}, separators=(",", ":"))
    with atomic(path) as unfinished, h5netcdf.File(unfinished, "w") as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, hs_ppl_version=__version__, kind=extras["kind"]
        )
        _write_table(file, result.summary() if table is None else table)
        write_draws(file, result)
        state = file.create_group("state")
        _write_flat(state, "manifest", [np.frombuffer(manifest.encode(), np.uint8)], compress=True)
        for dtype, arrays in packer.arrays.items():
            _write_flat(state, dtype, arrays, compress=not dtype.startswith("float"))


def _write_table(file: h5netcdf.File, table: pd.DataFrame) -> None:
    """Names are written as fixed-width characters, which compress, as netCDF strings do not."""
    file.dimensions["row"] = len(table)
    for name, column in table.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            numbers = column.to_numpy(np.int8 if column.dtype == bool else None)
            file.create_variable(name, ("row",), data=numbers)
            continue
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        text = np.array([str(entry).encode() for entry in distinct], dtype=bytes)[codes]
        file.dimensions[f"{name}_length"] = text.itemsize
        variable = file.create_variable(
            name,
            ("row", f"{name}_length"),
            data=text.view("S1").reshape(len(text), text.itemsize),
            compression="gzip",
            compression_opts=1,
        )
        variable.attrs["_Encoding"] = "utf-8"


def _write_flat(group: h5netcdf.Group, name: str, arrays: list[np.ndarray], compress: bool) -> None:
    size = sum(array.size for array in arrays)
    dtype = np.uint8 if name == "bool" else arrays[0].dtype  # netCDF has no booleans.
    group.dimensions[f"{name}_size"] = max(size, 1)  # A size of 0 would mean an unlimited dimension.
    filters = {"compression": "gzip", "compression_opts": 1} if compress else {}
    variable = group.create_variable(name, (f"{name}_size",), dtype, fletcher32=True, **filters)
    start, waiting, held = 0, [], 0
    for position, array in enumerate(arrays, 1):
        waiting.append(array.ravel())
        held += array.size
        if held and (held * array.itemsize >= _WRITE_BYTES or position == len(arrays)):
            variable[start : start + held] = np.concatenate(waiting, dtype=dtype)
            start, waiting, held = start + held, [], 0


def load(path: FilePath) -> tuple["Result", dict[str, Any]]:
    """Read what `save` wrote: the fit, and the extras with their ``"kind"``."""
    location = Path(path).expanduser()
    if not location.is_file():
        hint = f" Did you mean {location / 'fit.nc'}?" if (location / "fit.nc").is_file() else ""
        raise InputError(f"Cannot read {path}: there is no such file.{hint}")
    foreign = InputError(f"{path} is not a saved hs-ppl fit. Give a fit.nc, or a file written by save().")
    try:
        if not h5py.is_hdf5(location):
            raise foreign
        with h5py.File(location, "r") as file:
            if _text(file.attrs.get("format")) != FORMAT:
                raise foreign
            if (found := int(np.squeeze(file.attrs["format_version"]))) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {found}, from hs-ppl {_text(file.attrs['hs_ppl_version'])}; "
                    f"hs-ppl {__version__} reads up to version {FORMAT_VERSION}. Upgrade hs-ppl."
                )
            arrays = _state(file, location)
        manifest = json.loads(arrays.pop("manifest").tobytes())
        arrays = {dtype: array.astype(dtype, copy=False) for dtype, array in arrays.items()}
        objects = migrations.upgrade_objects(found, manifest["objects"])
        result, extras = unpack(objects, manifest["names"], arrays, _codecs(found), partial(_record, found))
        extras = migrations.upgrade_extras(found, result, extras)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"{path} needs more than the memory that is available. Open it where there is more."
        ) from error
    except (
        OSError,
        RuntimeError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        ImportError,
        OverflowError,
    ) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again, or fit again.") from error
    return result, extras


def _state(file: h5py.File, path: Path) -> dict[str, np.ndarray]:
    """The arrays of the group ``state``, read only once their sizes are known to be possible."""
    found = {array.name: array for array in datasets(file, path)}
    state = {name: found[f"/state/{name}"] for name in file["state"] if not name.endswith("_size")}
    for name, array in state.items():
        if array.dtype.kind not in "biuf" or (name != "manifest" and np.dtype(name).kind not in "biuf"):
            raise ValueError(f"'{name}' is not an array of numbers")
    size = sum(map(declared_bytes, state.values()))
    if size > (limit := _MOST_COMPRESSION * path.stat().st_size):
        raise InputError(
            f"{path} declares arrays of {size:,} bytes, and the limit for a file of its size is {limit:,}. "
            "It is damaged: copy it again, or fit again."
        )
    require_room(size, path, "Open it where there is more.")
    return {name: array[...] for name, array in state.items()}


def _text(attribute: Any) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)
