"""Many regressions that share their groups."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial

import numpy as np

from hs_ppl.errors import InputError, listing
from hs_ppl.problem.data import Data, checksum
from hs_ppl.problem.frame import Frame
from hs_ppl.problem.regression import Regression, prepare, working_arrays

_PARTS = (
    "names",
    "groups",
    "predictors' values",
    "responses' values",
    "covariates' values",
    "weights",
    "co-data",
)


class Problem:
    """Regressions ready for the engines.

    Parameters
    ----------
    source
        The data. A ``list`` is held in memory; any other sequence may read each regression when it is
        indexed, and is indexed again whenever the data are needed.
    intercept, standardize
        As in `hs_ppl.fit`.
    groups
        The group labels in order; by default, in order of first appearance.
    mapper
        Applies a function to every position in ``source``, like `map`; it may do so in parallel.

    Attributes
    ----------
    regressions
        Those that can be fitted.
    skipped
        For each of the others, by name, the reason.
    is_network
        Whether all regressions take their X and y from the columns of one matrix.
    """

    is_network = False

    def __init__(
        self,
        source: Sequence[Data],
        *,
        intercept: bool = True,
        standardize: bool = True,
        groups: Sequence[str] | None = None,
        mapper: Callable[..., Iterable] = map,
    ) -> None:
        outcomes = list(mapper(partial(_try_prepare, source, intercept, standardize), range(len(source))))
        self.source, self.intercept, self.standardize = source, intercept, standardize
        self.positions = [index for index, outcome in enumerate(outcomes) if isinstance(outcome, Regression)]
        self.regressions: list[Regression] = [outcomes[index] for index in self.positions]
        self.skipped: dict[str, str] = dict(each for each in outcomes if not isinstance(each, Regression))
        if not self.regressions:
            reason = next(iter(self.skipped.values()), "No data were given.")
            raise InputError(reason if len(source) <= 1 else f"No regression can be fitted. {reason}")
        if groups is None:
            groups = list(dict.fromkeys(label for each in self.regressions for label in each.labels))
        self.groups = tuple(groups)

    def __len__(self) -> int:
        return len(self.regressions)

    def data(self, index: int) -> Data:
        """A regression in the user's units."""
        return self.source[self.positions[index]]

    def design(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A regression's working X and y."""
        return working_arrays(self.data(index), self.regressions[index], self.intercept)

    def frame(self, index: int) -> Frame:
        """A regression in working units, with nothing projected out."""
        return Frame(self.data(index), self.regressions[index], self.intercept, self.standardize)

    @property
    def awaits_codata(self) -> bool:
        """Whether it has co-data whose multipliers are yet to be learnt."""
        return self.regressions[0].has_codata and self.regressions[0].multiplier is None

    def rescaled(self, multipliers: Iterable[np.ndarray]) -> "Problem":
        """With each regression's `Regression.multiplier`."""
        new = copy(self)
        new.regressions = [
            each.rescaled(own) for each, own in zip(self.regressions, multipliers, strict=True)
        ]
        return new

    def columns(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """`design` as a block stores it."""
        return self.design(index)

    def column_codes(self, index: int) -> np.ndarray:
        """`codes` for `columns`, where −1 marks a column that is not used."""
        return self.codes(index)

    @property
    def is_lazy(self) -> bool:
        """Whether each regression is read when it is needed."""
        return not isinstance(self.source, list)

    @property
    def held_bytes(self) -> int:
        """The size of the data that stay in memory."""
        return 0 if self.is_lazy else sum({id(data.X): data.X.nbytes for data in self.source}.values())

    def checksums(self, mapper: Callable[..., Iterable]) -> dict[str, int]:
        """One for each part of the data. ``mapper`` makes the pass over a lazy source."""
        each = list((mapper if self.is_lazy else map)(partial(_checksums, self.source), self.positions))
        return dict(zip(_PARTS, map(checksum, np.array(each, np.uint32).T), strict=True))

    def codes(self, index: int) -> np.ndarray:
        """For each working column of a regression, the position of its group in `groups`."""
        regression = self.regressions[index]
        if len(self.groups) == 1:
            return np.zeros(regression.size, np.int32)
        code = {label: position for position, label in enumerate(self.groups)}
        return np.array([code[label] for label in regression.labels], dtype=np.int32)[regression.source]

    def index(self, response: str | int | None) -> int:
        """The position of a regression given by name or position; ``None`` is the only one."""
        names = [regression.name for regression in self.regressions]
        if response is None and len(names) == 1:
            return 0
        if str(response) in names:
            return names.index(str(response))
        if isinstance(response, int | np.integer) and 0 <= response < len(names):
            return int(response)
        if str(response) in self.skipped:
            raise InputError(f"'{response}' was skipped. {self.skipped[str(response)]}")
        raise InputError(f"response must name one of {listing(names)}; got {response!r}.")

    def subset(self, indices: Sequence[int]) -> "Problem":
        """Some of the regressions, with the same groups and no reference to the others' arrays."""
        part = copy(self)
        part.regressions = [self.regressions[index] for index in indices]
        part.positions = [self.positions[index] for index in indices]
        part.skipped = {}
        if isinstance(self.source, list):
            part.source = [self.source[position] for position in part.positions]
            part.positions = list(range(len(indices)))
        return part

    @property
    def notes(self) -> list[str]:
        """What was skipped, set aside or tied, in words."""
        notes = []
        if self.skipped:
            first = next(iter(self.skipped.values()))
            notes.append(f"Skipped {len(self.skipped)} regression(s): {listing(self.skipped)}. {first}")
        found = {
            "Set aside {} predictor(s) that are constant or explained by the covariates: {}.": (
                name for each in self.regressions for name in each.set_aside
            ),
            "Found {} set(s) of identical predictors; each is fitted as one and shares its effect: {}.": (
                _join(names) for each in self.regressions for names in each.identical.values()
            ),
            "Left out {} covariate(s) that the intercept and the other covariates explain: {}.": (
                name for each in self.regressions for name in each.redundant
            ),
        }
        for message, names in found.items():
            if distinct := list(dict.fromkeys(names)):
                notes.append(message.format(len(distinct), listing(distinct, 5)))
        return notes


def _checksums(source: Sequence[Data], position: int) -> list[int]:
    data = source[position]
    parts = (
        (data.name, *data.predictors),
        data.groups,
        data.X,
        data.y,
        data.covariates,
        data.weights,
        data.codata and data.codata.values,
    )
    return [checksum(part) for part in parts]


def _join(names: list[str]) -> str:
    return " = ".join(names[:3]) + (" = ..." if len(names) > 3 else "")


def _try_prepare(
    source: Sequence[Data], intercept: bool, standardize: bool, index: int
) -> Regression | tuple[str, str]:
    data = source[index]
    try:
        return prepare(data, intercept, standardize)
    except InputError as error:
        return data.name, str(error)
