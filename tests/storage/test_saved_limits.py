import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hs_ppl as hs
from hs_ppl.io import hdf5
from hs_ppl.runtime.packing import unpack


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(Path(__file__).parents[1] / "saved" / "v1_vb.nc", tmp_path / "fit.nc"))


def virtual(state, other):
    layout = h5py.VirtualLayout(state.file["moved"].shape, float)
    layout[:] = h5py.VirtualSource(other, "state/float64", layout.shape)
    state.create_virtual_dataset("float64", layout)


CHANGES = {
    "declares arrays of 8,000,": lambda state, _: state.create_dataset(
        "float64", (10**9,), float, chunks=True
    ),
    "declares arrays of": lambda state, _: state.create_dataset(
        "float64", (2**40, 2**20), float, chunks=(1, 8)
    ),
    "'/state/float64' is a link": lambda state, other: state.update(
        float64=h5py.ExternalLink(other, "state/float64")
    ),
    "is a link": lambda state, _: state.update(float64=h5py.SoftLink("/moved")),
    "stored in other files": lambda state, other: state.create_dataset(
        "float64", (9,), float, external=other
    ),
    "in other files": virtual,
    "not an array of numbers": lambda state, _: state.create_dataset("U99999999", data=np.zeros(99)),
}


@pytest.mark.parametrize("message", CHANGES)
def test_huge_arrays_and_other_files_are_never_read(path, message):
    other = str(shutil.copy(path, path.with_name("other.nc")))
    with h5py.File(path, "r+") as file:
        file.move("state/float64", "moved")
        CHANGES[message](file["state"], other)
    with pytest.raises(hs.InputError, match=message):
        hs.load(path)


def test_a_fit_larger_than_memory_is_refused(path, monkeypatch):
    monkeypatch.setattr(hdf5, "allowed", lambda _: 100)
    with pytest.raises(hs.InputError, match="memory that is available"):
        hs.load(path)


def test_the_manifest_cannot_declare_a_huge_array():
    cells = json.loads('[["list", ["ab", "c"]], ["cells", [[0], "<U400000000", [2]]]]')
    assert unpack(cells, [], {}, {}).nbytes == 16
    with pytest.raises(ValueError, match="limit"):
        unpack([["array", ["float64", 0, [0, 10**12]]]], [], {"float64": np.zeros(1)}, {})
