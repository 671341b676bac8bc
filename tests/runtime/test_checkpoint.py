import numpy as np
import pytest

from hs_ppl.errors import InputError
from hs_ppl.runtime import checkpoint
from hs_ppl.runtime.checkpoint import Folder

VALUE = {(1, 2): (np.arange(6.0).reshape(2, 3), np.array([True]), -np.inf, None, "text")}


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "checkpoint")
    folder.commit([folder.write(VALUE)])
    return folder


def test_only_committed_values_are_read(folder):
    folder.write("not committed")
    np.testing.assert_equal(list(Folder(folder.path).read().values()), [VALUE])


def test_other_files_survive_commits_and_removal(folder):
    (folder.path / "notes.npz").write_text("mine")
    folder.commit([folder.write(1)])
    assert len(list(folder.path.iterdir())) == 3
    folder.remove()
    assert [path.name for path in folder.path.iterdir()] == ["notes.npz"]


def test_another_version_is_refused(folder, monkeypatch):
    monkeypatch.setattr(checkpoint, "__version__", "99.0")
    with pytest.raises(InputError, match=r"is from hs-ppl .*, and this is 99\.0"):
        Folder(folder.path).read()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:-20],
        lambda content: b"",
        lambda content: content.replace(np.float64(5).tobytes(), np.float64(6).tobytes()),
    ],
    ids=["cut short", "empty", "one number changed"],
)
def test_damage_is_noticed(folder, damage):
    (file,) = folder.path.glob("*.npz")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match="is damaged"):
        Folder(folder.path).read()


def test_a_run_whose_folder_was_taken_over_neither_writes_nor_deletes(folder):
    successor = Folder(folder.path)
    successor.commit([*successor.read(), successor.write("more")])
    with pytest.raises(InputError, match="Another run is writing"):
        folder.write("late")
    folder.remove()
    assert len(Folder(folder.path).read()) == 2
