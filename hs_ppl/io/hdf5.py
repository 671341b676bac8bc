"""Checking an HDF5 file before anything is read from it."""

import math
from collections.abc import Iterator

import h5py

from hs_ppl.errors import InputError
from hs_ppl.io.decoding import FilePath
from hs_ppl.runtime.memory import allowed, in_words


def datasets(file: h5py.File, path: FilePath) -> Iterator[h5py.Dataset]:
    """Every array of a file. A link or a store that could lead to another file is refused, not followed."""
    waiting, seen = [file], {file["/"].id}
    while waiting:
        group = waiting.pop()
        for name in group:
            place = f"{group.name.rstrip('/')}/{name}"
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise InputError(
                    f"{path}: '{place}' is a link, which may lead to another file and is not followed."
                )
            member = group[name]
            if isinstance(member, h5py.Dataset):
                if member.is_virtual or member.external:
                    raise InputError(f"{path}: '{place}' is stored in other files, which are not read.")
                yield member
            elif isinstance(member, h5py.Group) and member.id not in seen:
                seen.add(member.id)
                waiting.append(member)


def declared_bytes(array: h5py.Dataset) -> int:
    """The memory that reading an array takes, whatever room it has in the file."""
    return max(math.prod(array.shape or ()), math.prod(array.chunks or ())) * array.dtype.itemsize


def require_room(size: float, path: FilePath, fix: str) -> None:
    """Refuse to read arrays that are larger than the memory that is available."""
    if size > (limit := allowed(None)):
        raise InputError(
            f"{path} declares arrays of {in_words(size)}, and the limit is the {in_words(limit)} of "
            f"memory that is available. {fix}"
        )
