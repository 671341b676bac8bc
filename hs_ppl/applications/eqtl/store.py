"""A study on disk, from which any thread or worker reads one gene's regression at a time."""

import sys
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.io.temporary import temporary_folder
from hs_ppl.problem.data import Codata, Data
from hs_ppl.problem.matrices import Matrix

INSIDE, OUTSIDE = "inside", "outside"
DISTANCE, SIDE = "distance to the start", "side of the start"

_STEPS = 10_000
"""Dosages are kept to four decimals, in two bytes each."""


class Store(Sequence):
    """The genes' regressions, as `Problem`'s source.

    Fill it with `append` and then `index_genes`. It lives in a temporary folder, removed when this object is
    collected. A pickled copy holds only the folder's path, and leaves the folder alone.
    """

    def __init__(self, covariates: Matrix) -> None:
        self._folder = temporary_folder(self, "hs-ppl-genotypes-")
        self._samples, self._covariate_names = len(covariates.values), covariates.columns
        self._classes: tuple[str, ...] = ()
        self._count = 0
        self._sources: tuple[tuple[str, ...], tuple[tuple[str, ...], ...]] = (), ()
        self._forms: dict[str, tuple[str, tuple[int, ...]]] = {}
        self._write("covariates", covariates.values)

    def append(self, dosages: np.ndarray) -> None:
        """Add (variants, samples) dosages, none missing."""
        try:
            with (self._folder / "dosages").open("ab") as file:
                file.write(np.rint(dosages * _STEPS).astype(np.uint16, order="C").tobytes())
        except OSError as error:
            raise InputError(
                f"Cannot keep the genotypes in {self._folder}: {error.strerror}. Set TMPDIR to a folder with "
                "room for two bytes for each SNP and sample."
            ) from error

    def index_genes(self, variants: pd.DataFrame, genes: pd.DataFrame, expression: np.ndarray) -> None:
        """Say which variants belong to which gene.

        ``variants`` has the columns snp, position, row (in order of appending) and annotation (categorical).
        ``genes`` has gene, start, end, and the range first:last of its variants; ``expression`` is
        (genes, samples).
        """
        names = [f"{name}\n".encode() for name in variants["snp"]]
        (self._folder / "names").write_bytes(b"".join(names))
        arrays = {
            "offsets": np.cumsum([0, *map(len, names)]),
            "variants": np.column_stack(
                [variants["row"], variants["position"], variants["annotation"].cat.codes]
            ),
            "genes": np.array(genes["gene"].tolist(), dtype=str),
            "windows": genes[["first", "last", "start", "end"]].to_numpy(dtype=np.int64),
            "expression": expression,
        }
        for name, array in arrays.items():
            self._write(name, np.asarray(array))
        self._classes, self._count = tuple(variants["annotation"].cat.categories), len(genes)

    def index_codata(self, of_snps: Codata | None, starts: np.ndarray | None) -> None:
        """Add co-data: a row for each variant; and the distance to each gene's (start, direction)."""
        names, levels = (of_snps.names, of_snps.levels) if of_snps else ((), ())
        if of_snps:
            self._write("codata", of_snps.values)
        if starts is not None:
            self._write("starts", starts)
            names, levels = (*names, DISTANCE, SIDE), (*levels, (), ("downstream", "upstream"))
        self._sources = names, levels

    def _codata(self, index: int, first: int, last: int, positions: np.ndarray) -> Codata | None:
        columns = [self._read("codata", first, last)] if "codata" in self._forms else []
        if "starts" in self._forms:
            start, direction = self._read("starts", index, index + 1)[0]
            columns += [np.abs(positions - start), direction * (positions - start) < 0]
        return Codata(np.column_stack(columns).astype(float), *self._sources) if columns else None

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if not self._folder.is_dir():
            raise InputError(
                f"The genotypes in {self._folder} cannot be reached: the result that owned them is gone, or "
                "this is another machine. For a cluster, set TMPDIR to a folder that all workers share."
            )
        index = range(self._count)[index]
        windows, name, y = (
            self._read(own, index, index + 1)[0] for own in ("windows", "genes", "expression")
        )
        first, last, start, end = windows.tolist()
        rows, positions, classes = self._read("variants", first, last).T
        dosages = np.memmap(self._folder / "dosages", np.uint16, "r").reshape(-1, self._samples)[rows]
        begin, stop = self._read("offsets", first, last + 1)[[0, -1]]
        with (self._folder / "names").open("rb") as file:
            file.seek(begin)
            names = file.read(stop - begin).decode().split("\n")[:-1]
        labels = np.array([OUTSIDE, INSIDE, *self._classes], dtype=object)
        inside = (start <= positions) & (positions <= end)
        return Data(
            name=str(name),
            X=(np.asarray(dosages) / _STEPS).T,
            y=y,
            predictors=tuple(map(sys.intern, names)),  # Neighbouring genes then share their SNPs' names.
            groups=tuple(labels[np.where(classes < 0, inside, classes + 2)]),
            covariates=self._read("covariates", 0, self._samples),
            covariate_names=self._covariate_names,
            codata=self._codata(index, first, last, positions),
        )

    def _write(self, name: str, array: np.ndarray) -> None:
        self._forms[name] = array.dtype.str, array.shape[1:]
        array.tofile(self._folder / name)

    def _read(self, name: str, first: int, last: int) -> np.ndarray:
        """Some rows of what `_write` wrote."""
        dtype, shape = np.dtype(self._forms[name][0]), self._forms[name][1]
        width = prod(shape)
        values = np.fromfile(
            self._folder / name, dtype, (last - first) * width, offset=first * width * dtype.itemsize
        )
        return values.reshape(last - first, *shape)
