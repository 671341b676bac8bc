"""One regression as the user gave it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np


class Codata(NamedTuple):
    """(s, sources) values, NaN where missing. A source with ``levels`` holds positions among them."""

    values: np.ndarray
    names: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class Data:
    """Aligned, finite float64 arrays in the user's units.

    Attributes
    ----------
    name
        The response's name.
    X, y
        The (n, s) predictors and the (n,) response.
    predictors, groups
        A name and a group label for each column of ``X``.
    covariates, covariate_names
        The (n, k) unshrunk columns, without the intercept; k may be 0.
    weights
        Each sample's positive weight, if they differ.
    samples
        Their ids, if they have any.
    classes
        If the response is binary, the labels that its 0 and its 1 stand for.
    unit
        What the working model divides the response by, if not by its sd.
    codata
        What is known of each predictor.
    """

    name: str
    X: np.ndarray
    y: np.ndarray
    predictors: tuple[str, ...]
    groups: tuple[str, ...]
    covariates: np.ndarray
    covariate_names: tuple[str, ...]
    weights: np.ndarray | None = None
    samples: tuple[str, ...] | None = None
    classes: tuple[str, ...] = ()
    unit: float | None = None
    codata: Codata | None = None

    @property
    def sample_names(self) -> tuple[str, ...]:
        """The ids, or else "row 1", "row 2" and so on."""
        return self.samples or numbered_rows(len(self.y))

    def rows(self, index: np.ndarray) -> "Data":
        """The same regression on some of its samples."""
        return replace(
            self,
            X=self.X[index],
            y=self.y[index],
            covariates=self.covariates[index],
            weights=None if self.weights is None else self.weights[index],
            samples=self.samples and tuple(np.array(self.samples, object)[index]),
        )


def numbered_rows(count: int) -> tuple[str, ...]:
    """What samples without ids are called."""
    return tuple(f"row {row + 1}" for row in range(count))


def checksum(*values: Any) -> int:
    """A number that tells these arrays and plain values from others."""
    total = 0
    for value in values:
        if isinstance(value, np.ndarray):
            total = crc32(np.ascontiguousarray(value).ravel().data, crc32(str(value.shape).encode(), total))
        else:
            total = crc32(ascii(value).encode(), total)
    return total
