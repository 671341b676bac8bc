"""One regression made ready for the engines, with the way back to the user's units."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hs_ppl.errors import InputError
from hs_ppl.problem.data import Data
from hs_ppl.problem.projection import Projection, is_constant, lengths

FEWEST_ROWS = 2


@dataclass(frozen=True, eq=False)
class Regression:
    """How the user's predictors map to the columns of the working model. Holds no data.

    Identical predictors share one working column and split its coefficient equally.

    Attributes
    ----------
    name, predictors, labels
        The response's name; the name and the group label of every predictor given.
    rows
        The working number of observations, n − k.
    column
        For every predictor given, its working column, or −1 if it was set aside.
    weight
        For every predictor given, its coefficient divided by that of its working column.
    source
        For every working column, the predictor that it was made from.
    x_scale, y_scale
        What the working columns and the response were divided by.
    energy
        The squared length of every working column, before any ``multiplier``. For a binary response it is
        multiplied by that response's variance, so that it is always the information on a coefficient.
    redundant
        Covariates that the intercept and earlier covariates explain.
    has_codata, multiplier
        Whether the data come with co-data; and once that is learnt, what they multiply each working column's
        prior scale by, which is part of ``x_scale``.
    """

    name: str
    predictors: tuple[str, ...]
    labels: tuple[str, ...]
    rows: int
    column: np.ndarray
    weight: np.ndarray
    source: np.ndarray
    x_scale: np.ndarray
    y_scale: float
    energy: np.ndarray
    redundant: tuple[str, ...] = ()
    has_codata: bool = False
    multiplier: np.ndarray | None = None

    def rescaled(self, multiplier: np.ndarray) -> "Regression":
        """With these multipliers in place of any others: a longer column has a wider prior."""
        change = multiplier / (1 if self.multiplier is None else self.multiplier)
        weight = self.weight * change[self.column]
        return replace(self, weight=weight, x_scale=self.x_scale / change, multiplier=multiplier)

    @property
    def information(self) -> np.ndarray:
        """`energy` with the multipliers."""
        return self.energy if self.multiplier is None else self.energy * self.multiplier**2

    @property
    def size(self) -> int:
        """The number of working columns, s."""
        return len(self.source)

    @property
    def fitted(self) -> np.ndarray:
        """Positions of the predictors that were not set aside."""
        return np.flatnonzero(self.column >= 0)

    @property
    def set_aside(self) -> list[str]:
        """Predictors that are constant, or that the covariates explain."""
        return [self.predictors[index] for index in np.flatnonzero(self.column < 0)]

    @property
    def identical(self) -> dict[int, list[str]]:
        """The names in each set of identical predictors, by working column."""
        fitted = self.fitted
        shared = np.bincount(self.column[fitted])[self.column[fitted]] > 1
        sets: dict[int, list[str]] = {}
        for index in fitted[shared]:
            sets.setdefault(int(self.column[index]), []).append(self.predictors[index])
        return sets

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Spread values for working columns (last axis) over the fitted predictors."""
        return values[..., self.column[self.fitted]]

    def to_user(self, coefficients: np.ndarray) -> np.ndarray:
        """Working coefficients (last axis) as those of the fitted predictors, in the user's units."""
        return self.expand(coefficients) * self.weight[self.fitted]

    def fold(self, X: np.ndarray) -> np.ndarray:
        """The matrix whose product with the working coefficients is ``X`` times the user's."""
        folded = np.zeros((self.size, len(X)))
        fitted = self.fitted
        if len(fitted) == self.size:
            return X[:, fitted] * self.weight[fitted]
        np.add.at(folded, self.column[fitted], (X[:, fitted] * self.weight[fitted]).T)
        return folded.T


def require_rows(name: str, samples: int, unshrunk: int) -> None:
    """Refuse a regression whose unshrunk columns leave too few observations."""
    if samples - unshrunk < FEWEST_ROWS:
        raise InputError(
            f"Too few samples for '{name}': it has {samples}, and needs at least {unshrunk + FEWEST_ROWS} "
            f"({FEWEST_ROWS}, and one for the intercept and each independent covariate)."
        )


def prepare(data: Data, intercept: bool, standardize: bool) -> Regression:
    """Work out the working columns and their scales, or say why the regression cannot be fitted."""
    samples = len(data.y)
    require_rows(data.name, samples, int(intercept))
    if is_constant(data.y[:, None])[0]:
        raise InputError(f"The response '{data.name}' is constant, so there is nothing to explain.")
    if not data.predictors:
        raise InputError(f"The response '{data.name}' has no predictors.")
    projection = Projection.of(data.covariates, intercept, data.weights)
    require_rows(data.name, samples, projection.rank)
    y, _ = projection.residuals(data.y[:, None])
    if not y.any():
        raise InputError(f"The covariates explain the response '{data.name}' exactly; remove its copy.")
    X, spread = projection.residuals(data.X)
    varies = np.asarray(X.any(axis=0))
    if not varies.any():
        raise InputError(f"Every predictor of '{data.name}' is constant or explained by the covariates.")

    x_scale = np.where(varies & standardize, spread / np.sqrt(samples), 1.0)
    # The noise prior is stated for a response of unit variance, except in the paper's own model.
    y_scale = float(lengths(y)[0] / np.sqrt(samples)) if standardize or intercept else 1.0
    if data.unit is not None and (standardize or intercept):
        y_scale = data.unit
    X /= x_scale
    energy = np.einsum("ij,ij->j", X, X) * (
        np.cov(data.y, aweights=data.weights, ddof=0) if data.classes else 1
    )
    leader, sign = _find_identical(X, varies, data.groups)
    source = np.flatnonzero(varies & (leader == np.arange(len(leader))))
    column = np.where(varies, np.searchsorted(source, leader), -1)
    copies = np.bincount(leader, minlength=len(leader))[leader]
    return Regression(
        name=data.name,
        predictors=data.predictors,
        labels=data.groups,
        rows=len(X),
        column=column,
        weight=np.where(varies, sign * y_scale / (x_scale * copies), 0.0),
        source=source,
        x_scale=x_scale[source],
        y_scale=y_scale,
        energy=energy[source],
        redundant=tuple(name for k, name in enumerate(data.covariate_names) if k not in projection.kept),
        has_codata=data.codata is not None,
    )


def working_arrays(data: Data, regression: Regression, intercept: bool) -> tuple[np.ndarray, np.ndarray]:
    """The (n − k, s) design and the response of the working model."""
    projection = Projection.of(data.covariates, intercept, data.weights)
    everything = regression.size == len(data.predictors)
    X, _ = projection.residuals(data.X if everything else data.X[:, regression.source])
    y, _ = projection.residuals(data.y[:, None])
    X /= regression.x_scale
    return X, y[:, 0] / regression.y_scale


@lru_cache(maxsize=8)
def _direction(rows: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(rows)


def _find_identical(
    X: np.ndarray, varies: np.ndarray, labels: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """For every column, the one that stands for all that equal it up to sign, and that sign.

    The column from the smallest group stands for the set: its label is the most specific knowledge.
    """
    leader, sign = np.arange(X.shape[1]), np.ones(X.shape[1])
    fingerprint = _direction(len(X)) @ X
    slack = 1e-10 * lengths(X)
    order = np.flatnonzero(varies)[np.argsort(np.abs(fingerprint[varies]), kind="stable")]
    breaks = np.diff(np.abs(fingerprint[order])) > slack[order[1:]] * np.sqrt(len(X))
    if breaks.all():
        return leader, sign
    group_size = Counter(labels)
    edges = np.flatnonzero(np.concatenate([[True], breaks, [True]]))
    for run in np.flatnonzero(np.diff(edges) > 1):
        rest = sorted(
            order[edges[run] : edges[run + 1]], key=lambda index: (group_size[labels[index]], index)
        )
        while len(rest) > 1:
            first, others = rest[0], np.array(rest[1:])
            signs = np.sign(X[:, first] @ X[:, others])
            same = lengths(X[:, others] * signs - X[:, [first]]) <= slack[first]
            leader[others[same]], sign[others[same]] = first, signs[same]
            rest = list(others[~same])
    return leader, sign
