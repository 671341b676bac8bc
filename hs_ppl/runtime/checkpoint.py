"""A folder of packed values that changes in whole steps, so that a kill at any moment leaves it readable.

Values lie in ``.npz`` files that are written once. The manifest names those that count, and replacing it
is the one step that commits a change.
"""

import json
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from hs_ppl import __version__
from hs_ppl.errors import InputError
from hs_ppl.runtime.atomic import atomic
from hs_ppl.runtime.packing import Packer, unpack

_MANIFEST = "checkpoint.json"
_OWN = re.compile(r"checkpoint-[0-9a-f]{32}\.npz|\.partial-\w{8}")
_DAMAGE = (OSError, EOFError, BadZipFile, LookupError, ValueError, TypeError, AttributeError, ImportError)


class Folder:
    """A checkpoint's files. Nothing is created before the first `write`, and other files are left alone."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._writer = uuid4().hex
        self._found: dict[str, Any] | None = None

    def exists(self) -> bool:
        """Whether the folder holds a checkpoint."""
        return (self.path / _MANIFEST).is_file()

    def require_writable(self) -> None:
        """Refuse now a place where the first `write` would fail."""
        nearest = next(path for path in (self.path, *self.path.parents) if os.path.exists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise InputError(f"Cannot keep a checkpoint in {self.path}: {nearest} is not a writable folder.")

    def read(self) -> dict[str, Any]:
        """The committed values by file name, in the order of the commit."""
        try:
            self._found = manifest = self._manifest()
            if manifest["version"] != __version__:
                raise InputError(
                    f"The checkpoint in {self.path} is from hs-ppl {manifest['version']}, and this is "
                    f"{__version__}. Resume with that version, or delete the folder to start again."
                )
            return {name: self._load(name) for name in manifest["files"]}
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"The checkpoint in {self.path} is damaged ({error}). Delete the folder to start again."
            ) from error

    def write(self, value: Any) -> str:
        """Put a value in a new file, which counts once `commit` names it."""
        self._require_ours()
        packer, name = Packer({}), f"checkpoint-{uuid4().hex}.npz"
        packer.pack([value])
        layout = json.dumps([packer.objects, list(packer.names)]).encode()
        arrays: dict[str, Any] = {
            dtype: np.concatenate([array.ravel() for array in each]) for dtype, each in packer.arrays.items()
        }
        with atomic(self.path / name) as partial:
            np.savez(partial, layout=np.frombuffer(layout, np.uint8), **arrays)
        return name

    def commit(self, names: Sequence[str]) -> None:
        """Make these files the checkpoint, and delete the rest."""
        self._require_ours()
        with atomic(self.path / _MANIFEST) as partial:
            partial.write_text(json.dumps({"version": __version__, "writer": self._writer, "files": names}))
        self._delete_all_but(names)

    def remove(self) -> None:
        """Delete the checkpoint, unless another run has taken it over, and the folder if it is then empty."""
        with suppress(InputError, OSError):
            self._require_ours()
            (self.path / _MANIFEST).unlink(missing_ok=True)
            self._delete_all_but(())
            self.path.rmdir()

    def _manifest(self) -> dict[str, Any]:
        return json.loads((self.path / _MANIFEST).read_text())

    def _load(self, name: str) -> Any:
        with (self.path / name).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file)
        objects, names = json.loads(arrays.pop("layout").tobytes())
        return unpack(objects, names, arrays, {})[0]

    def _require_ours(self) -> None:
        if self.exists() and (now := self._manifest()) != self._found and now["writer"] != self._writer:
            raise InputError(f"Another run is writing to {self.path}. Give each run a folder of its own.")

    def _delete_all_but(self, names: Sequence[str]) -> None:
        for name in set(filter(_OWN.fullmatch, os.listdir(self.path))).difference(names):
            if (self.path / name).is_dir():
                shutil.rmtree(self.path / name, ignore_errors=True)
            else:
                (self.path / name).unlink(missing_ok=True)
