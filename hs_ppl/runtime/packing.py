"""Nested values as JSON and a few flat arrays, and back. Nothing in them is ever run as code.

However many regressions a fit has, all its arrays of one type lie end to end in one array, and the JSON
holds their places. Lists of names are arrays of positions in one list of distinct names.
"""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LONGEST_AXIS = 2**31


class Codec(NamedTuple):
    """How the instances of a class turn into values that can be packed, and back."""

    kind: type
    take_apart: Callable[[Any], Any]
    rebuild: Callable[[Any], Any]


def _path_of(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _from_path(path: str, entries: dict[str, Any]) -> Any:
    module, _, name = path.rpartition(".")
    kind = getattr(import_module(module), name) if _is_own(module) else None
    if kind is None or not _is_record(kind):
        raise ValueError(f"{path} is not one of the package's records")
    return kind(**entries)


def _column_apart(values: pd.Series | pd.Index) -> dict[str, Any]:
    numeric = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
    cells = values.to_numpy() if numeric else values.tolist()
    dtype = values.dtype if isinstance(values.dtype, pd.CategoricalDtype) else str(values.dtype)
    return {"name": values.name, "dtype": dtype, "cells": cells}


def _index_apart(index: pd.Index) -> list[dict[str, Any]]:
    return [_column_apart(index.get_level_values(level)) for level in range(index.nlevels)]


def _narrow(dtype: Any) -> Any:
    """A stored type without a declared width or shape, so that the cells alone decide an array's size."""
    if not isinstance(dtype, str):
        return dtype
    if re.match(r"[<>|=]?[\d(]|[<>|=]?[Va]\d", dtype) or ("," in dtype and "[" not in dtype):
        raise ValueError(f"'{dtype}' is not a type of cell")
    return re.sub(r"^([<>|=]?[US])\d+$", r"\1", dtype)


def _column(parts: dict[str, Any]) -> pd.Series:
    return pd.Series(parts["cells"], dtype=_narrow(parts["dtype"]), name=parts["name"])


def _index(levels: list[dict[str, Any]]) -> pd.Index:
    columns = [_column(level) for level in levels]
    return pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])


def _frame_apart(frame: pd.DataFrame) -> list[Any]:
    columns = [_column_apart(column) for _, column in frame.items()]
    return [columns, _index_apart(frame.index), _index_apart(frame.columns)]


def _frame(parts: list[Any]) -> pd.DataFrame:
    columns, index, names = parts
    frame = pd.DataFrame(dict(enumerate(map(_column, columns))), index=range(len(index[0]["cells"])))
    return frame.set_axis(_index(index)).set_axis(_index(names), axis=1)


_PANDAS = {
    "categories": Codec(
        pd.CategoricalDtype,
        lambda dtype: [dtype.categories.tolist(), dtype.ordered],
        lambda parts: pd.CategoricalDtype(*parts),
    ),
    "table": Codec(pd.DataFrame, _frame_apart, _frame),
    "series": Codec(
        pd.Series,
        lambda series: [_column_apart(series), _index_apart(series.index)],
        lambda parts: _column(parts[0]).set_axis(_index(parts[1])),
    ),
}


class Packer:
    """Turns values into JSON's types, setting their arrays and names aside.

    It takes numbers, text, arrays, containers, pandas tables, the package's own dataclasses and named
    tuples, and whatever ``codecs`` describes. An object that occurs twice is stored once. ``tag_of`` names a
    record's class: by default with its import path, which serves only the version of the code that wrote it.

    Attributes
    ----------
    arrays
        For each type of number, the arrays in order.
    names
        The position of each distinct name.
    objects
        The packed objects, which refer to earlier ones by position.
    """

    def __init__(self, codecs: Mapping[str, Codec], tag_of: Callable[[type], str] = _path_of) -> None:
        self.arrays: dict[str, list[np.ndarray]] = defaultdict(list)
        self.names: dict[str, int] = {}
        self.objects: list[list[Any]] = []
        self._codecs, self._tag_of = {**_PANDAS, **codecs}, tag_of
        self._filled: dict[str, int] = defaultdict(int)
        # Holding each object keeps its id from being reused.
        self._seen: dict[int, tuple[Any, int]] = {}

    def pack(self, value: Any) -> Any:
        """A number, text or None as itself; anything else as a list of its position in `objects`."""
        if isinstance(value, np.generic):
            value = value.item()
        if (
            value is None
            or isinstance(value, str | int)
            or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if value is pd.NA:
            return None
        if id(value) not in self._seen:
            self.objects.append(self._packed(value))
            self._seen[id(value)] = value, len(self.objects) - 1
        return [self._seen[id(value)][1]]

    def _packed(self, value: Any) -> list[Any]:
        if isinstance(value, float):
            return ["float", str(value)]
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "biuf":
                return ["array", self._place(value)]
            return ["cells", [self.pack(value.ravel().tolist()), value.dtype.str, value.shape]]
        for tag, codec in self._codecs.items():
            if isinstance(value, codec.kind):
                return [tag, self.pack(codec.take_apart(value))]
        kind = type(value)
        if _is_record(kind):
            keys = (
                [field.name for field in fields(value) if field.init]
                if is_dataclass(value)
                else value._fields
            )
            entries = {key: self.pack(getattr(value, key)) for key in keys}
            return ["record", [self._tag_of(kind), entries]]
        if isinstance(value, Mapping):
            return ["dict", [[self.pack(key), self.pack(entry)] for key, entry in value.items()]]
        if isinstance(value, list | tuple | range):
            tag = "tuple" if isinstance(value, tuple) else "list"
            if len(value) > 3 and all(isinstance(entry, str) for entry in value):
                codes = [self.names.setdefault(str(entry), len(self.names)) for entry in value]
                return [f"{tag} of names", self._place(np.array(codes, dtype=np.int32))]
            return [tag, [self.pack(entry) for entry in value]]
        if hasattr(value, "__array__"):
            return self._packed(np.asarray(value))
        raise TypeError(f"A {kind.__name__} cannot be saved.")

    def _place(self, array: np.ndarray) -> list[Any]:
        dtype = array.dtype.name
        self.arrays[dtype].append(array)
        self._filled[dtype] += array.size
        return [dtype, self._filled[dtype] - array.size, array.shape]


def unpack(
    objects: list[list[Any]],
    names: list[str],
    arrays: Mapping[str, np.ndarray],
    codecs: Mapping[str, Codec],
    build: Callable[[str, dict[str, Any]], Any] = _from_path,
) -> Any:
    """Rebuild the last object that a `Packer` packed, given its arrays joined end to end.

    ``build`` makes a record from its tag and its fields.
    """
    built: list[Any] = []
    name_at = np.array(names, dtype=object)

    def value(packed: Any) -> Any:
        return built[packed[0]] if isinstance(packed, list) else packed

    def array(place: list[Any]) -> np.ndarray:
        dtype, start, shape = place
        if not all(isinstance(length, int) for length in shape) or max(shape, default=0) > _LONGEST_AXIS:
            raise ValueError(
                f"it declares an array of shape {shape}, and the limit is {_LONGEST_AXIS:,} a side"
            )
        return arrays[dtype][start : start + math.prod(shape)].reshape(shape)

    def record(parts: list[Any]) -> Any:
        tag, entries = parts
        return build(tag, {key: value(entry) for key, entry in entries.items()})

    builders: dict[str, Callable[[Any], Any]] = {
        "float": float,
        "array": array,
        "cells": lambda parts: np.array(value(parts[0]), dtype=_narrow(parts[1])).reshape(parts[2]),
        "record": record,
        "dict": lambda pairs: {value(key): value(entry) for key, entry in pairs},
        "list": lambda entries: list(map(value, entries)),
        "tuple": lambda entries: tuple(map(value, entries)),
        "list of names": lambda place: name_at[array(place)].tolist(),
        "tuple of names": lambda place: tuple(name_at[array(place)]),
    }
    codecs = {**_PANDAS, **codecs}
    for tag, content in objects:
        built.append(codecs[tag].rebuild(value(content)) if tag in codecs else builders[tag](content))
    return built[-1]


def _is_own(module: str) -> bool:
    return module.startswith("hs_ppl.")


def _is_record(kind: Any) -> bool:
    return (
        isinstance(kind, type)
        and _is_own(kind.__module__)
        and (is_dataclass(kind) or hasattr(kind, "_fields"))
    )
