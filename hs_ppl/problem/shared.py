"""Every column of one matrix regressed on all the others."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.errors import InputError, listing
from hs_ppl.problem.collection import Problem
from hs_ppl.problem.data import Data, checksum
from hs_ppl.problem.projection import Projection
from hs_ppl.problem.regression import Regression, require_rows

OPTIONS = ("covariates", "covariate_names", "intercept", "standardize", "scale_responses", "weights")
"""The keywords of `SharedProblem`, which are its attributes too."""


class _Columns(NamedTuple):
    names: tuple[str, ...]
    groups: tuple[str, ...]
    classes: np.ndarray
    x_scale: np.ndarray
    y_scale: np.ndarray
    energy: np.ndarray
    order: np.ndarray


class _Node(Regression):
    """A node's regression. Its long fields are made at each use, since p of each would take p² numbers."""

    _columns: _Columns
    _node: int

    def __init__(self, columns: _Columns, node: int, rows: int, redundant: tuple[str, ...]) -> None:
        own = {"name": columns.names[node], "y_scale": float(columns.y_scale[node]), "redundant": redundant}
        vars(self).update(
            own, rows=rows, column=columns.order, source=columns.order, _columns=columns, _node=node
        )

    def __getattr__(self, name: str) -> Any:
        if name not in ("predictors", "labels", "weight", "x_scale", "energy"):
            raise AttributeError(name)
        columns, node = self._columns, self._node
        if name == "predictors":
            return columns.names[:node] + columns.names[node + 1 :]
        if name == "labels":
            return tuple(np.array(columns.groups, dtype=object)[np.delete(columns.classes[node], node)])
        return self.y_scale / self.x_scale if name == "weight" else np.delete(getattr(columns, name), node)

    @property
    def identical(self) -> dict[int, list[str]]:
        return {}


class SharedProblem(Problem):
    """The regressions of a network, which hold their data once.

    Parameters
    ----------
    matrix, names
        The (n, p) data and the names of its columns. None may be constant; identical ones are not tied.
    classes, groups
        A (p, p) integer matrix whose entry (i, t) is the position in ``groups`` of predictor t's group
        in regression i. By default there is one group.
    covariates, covariate_names
        Unshrunk columns of every regression.
    scale_responses
        Whether each response is divided by its sd, so that the noise prior suits its unit. By default it
        is, unless ``intercept`` and ``standardize`` are both off.
    weights
        Each sample's precision.

    Attributes
    ----------
    working
        The (n − k, p) matrix of the working model.
    response_factor
        What each column of it is multiplied by as a response.
    positions
        The column that each regression explains.
    """

    is_network = True
    is_lazy = False

    def __init__(
        self,
        matrix: np.ndarray,
        names: Sequence[str],
        classes: np.ndarray | None = None,
        groups: Sequence[str] = ("all",),
        *,
        covariates: np.ndarray | None = None,
        covariate_names: Sequence[str] = (),
        intercept: bool = True,
        standardize: bool = True,
        scale_responses: bool | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        samples, count = matrix.shape
        self.matrix, self.names, self.groups = matrix, tuple(names), tuple(groups)
        self.classes = np.zeros((count, count), np.int8) if classes is None else classes
        self.covariates = np.zeros((samples, 0)) if covariates is None else covariates
        self.covariate_names = tuple(covariate_names)
        self.intercept, self.standardize, self.weights = intercept, standardize, weights
        self.scale_responses = intercept or standardize if scale_responses is None else scale_responses
        self.source, self.skipped, self.positions = (), {}, list(range(count))

        require_rows(self.names[0], samples, int(intercept))
        projection = Projection(self.covariates, intercept, weights)
        require_rows(self.names[0], samples, projection.rank)
        working, spread = projection.residuals(matrix)
        if len(flat := np.flatnonzero(~working.any(axis=0))):
            raise InputError(
                f"Constant, or explained by the covariates: {listing(self.names[k] for k in flat)}. "
                "Remove them."
            )
        scale = spread / np.sqrt(samples) if standardize else np.ones(count)
        y_scale = spread / np.sqrt(samples) if self.scale_responses else scale
        self.working, self.response_factor = working / scale, scale / y_scale
        redundant = tuple(name for k, name in enumerate(self.covariate_names) if k not in projection.kept)
        energy = np.einsum("ij,ij->j", self.working, self.working)
        columns = _Columns(
            self.names, self.groups, self.classes, scale, y_scale, energy, np.arange(count - 1)
        )
        self.regressions = [_Node(columns, node, len(working), redundant) for node in range(count)]

    def with_classes(self, classes: np.ndarray, groups: Sequence[str]) -> "SharedProblem":
        """The same data in other groups."""
        options = {name: getattr(self, name) for name in OPTIONS}
        return SharedProblem(self.matrix, self.names, classes, groups, **options)

    def data(self, index: int) -> Data:
        """A regression in the user's units."""
        regression, node = self.regressions[index], self.positions[index]
        return Data(
            regression.name,
            np.delete(self.matrix, node, axis=1),
            self.matrix[:, node],
            regression.predictors,
            regression.labels,
            self.covariates,
            self.covariate_names,
            weights=self.weights,
        )

    def design(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A regression's working X and y."""
        return np.delete(self.working, self.positions[index], axis=1), self.response(index)

    def response(self, index: int) -> np.ndarray:
        """A regression's working y."""
        return self.working[:, self.positions[index]] * self.response_factor[self.positions[index]]

    def columns(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The whole matrix, of which the response's own column is not used."""
        return self.working, self.response(index)

    def column_codes(self, index: int) -> np.ndarray:
        codes = self.classes[self.positions[index]].astype(np.int32)
        codes[self.positions[index]] = -1
        return codes

    @property
    def held_bytes(self) -> int:
        return self.matrix.nbytes + self.working.nbytes + self.classes.nbytes

    def checksums(self, mapper: Callable[..., Iterable]) -> dict[str, int]:
        return {
            "names": checksum(self.names, np.array(self.positions)),
            "groups": checksum(self.groups, self.classes),
            "nodes' values": checksum(self.matrix, self.weights),
            "covariates' values": checksum(self.covariates),
        }

    def codes(self, index: int) -> np.ndarray:
        """For each working column of a regression, the position of its group in `groups`."""
        node = self.positions[index]
        return np.delete(self.classes[node], node).astype(np.int32)
