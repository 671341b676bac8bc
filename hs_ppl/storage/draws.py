"""The groups of a saved fit that ArviZ reads. `load` does not need them."""

import h5netcdf
import h5py
import numpy as np

from hs_ppl.diagnostics.draws import collect, shape_of, widths
from hs_ppl.result import Result

_GROUPS = ("posterior", "log_likelihood")
_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 1000, 100, 2**22


def write_draws(file: h5netcdf.File, result: Result) -> None:
    """Up to 1,000 draws, within 32 MB. A network, an eQTL map or a fit that would get under 100 has none."""
    if result.problem.is_network or result.problem.is_lazy:
        return
    chains, length = shape_of(result, _DRAWS)
    count = min(_DRAWS, _MOST_VALUES // sum(widths(result)[name] for name in _GROUPS))
    if count < _FEWEST_DRAWS:
        return
    tree = collect(result, (chains, min(length, -(-count // chains))), _GROUPS)
    for name in (*_GROUPS, "observed_data"):
        group = file.create_group(name)
        for variable, values in tree.groups[name].items():
            dims = ["chain", "draw"] * (name in _GROUPS) + tree.dims[variable]
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in group.dimensions:
                    group.dimensions[dim] = size
                    _write_labels(group, dim, tree.coords.get(dim) or list(range(size)))
            group.create_variable(variable, dims, data=values)


def _write_labels(group: h5netcdf.Group, dim: str, labels: list) -> None:
    if isinstance(labels[0], str):
        text = [label.encode(errors="backslashreplace").decode().replace("\0", "") for label in labels]
        group.create_variable(dim, (dim,), h5py.string_dtype(), data=np.array(text, object))
    else:
        group.create_variable(dim, (dim,), data=np.array(labels))
