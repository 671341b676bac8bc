"""The corrections in their order. The data decide the amount of each, so clean data pass unchanged."""

from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.cleaning.factors import remove_factors
from hs_ppl.cleaning.outliers import Outliers, find_outliers, fitted
from hs_ppl.cleaning.record import Cleaning
from hs_ppl.cleaning.replicates import find_replicates
from hs_ppl.errors import InputError
from hs_ppl.problem.data import numbered_rows
from hs_ppl.problem.matrices import Matrix
from hs_ppl.problem.projection import Projection, lengths
from hs_ppl.problem.transforms import rank_normal

FEWEST_ROWS = 20
"""With fewer samples, beyond the covariates, an outlier cannot be told from chance."""
_MOST_SKEW, _MOST_KURTOSIS = 0.3, 0.1
"""Of the median gene, beyond three standard errors."""
_MOST_TIED = 0.5
_NAMED_GENES = 5


class Cleaned(NamedTuple):
    """The genes and the covariates of the merged samples; their weights, if those differ; and the record."""

    genes: Matrix
    covariates: Matrix
    weights: np.ndarray | None
    record: Cleaning


def check_factors(factors: object, rows: int, genes: int) -> None:
    """Refuse a number of factors that would leave too little."""
    most = max(min(rows, genes) - 2, 0)
    if isinstance(factors, bool) or not (isinstance(factors, Integral) and 0 <= int(factors) <= most):
        raise InputError(f"factors must be a whole number from 0 to {most} for these data; got {factors!r}.")


def clean(genes: Matrix, covariates: Matrix, intercept: bool, robust: bool, factors: int | None) -> Cleaned:
    """Correct finite (n, p) data. Without ``robust``, only a given number of ``factors`` is removed."""
    names = np.array(genes.samples or numbered_rows(len(genes.values)), object)
    values, extra, sets = genes.values, covariates.values, []
    unshrunk = unshrunk_columns(extra, intercept)
    robust = robust and len(values) - unshrunk.shape[1] >= FEWEST_ROWS
    if robust:
        label = find_replicates(_unit(values - fitted(values, unshrunk, np.ones(len(values)))))
        if unshrunk.shape[1] + 2 < label.max() + 1 < len(label):
            sets = [list(own) for _, own in pd.Series(names).groupby(label) if len(own) > 1]
            values, extra = (
                pd.DataFrame(own).groupby(label).mean().to_numpy(float) for own in (values, extra)
            )
            names, unshrunk = (
                names[np.unique(label, return_index=True)[1]],
                unshrunk_columns(extra, intercept),
            )
    rows = len(values) - unshrunk.shape[1]
    if factors is not None:
        check_factors(factors, rows, values.shape[1])
    found, ranked = Outliers(values, np.zeros(values.shape, bool), np.ones(len(values)), 0.0), False
    if robust and rows >= FEWEST_ROWS:
        if ranked := _is_skewed(values - fitted(values, unshrunk, found.weights)):
            values = rank_normal(values)
        found = _outliers(values, unshrunk)

    root = np.sqrt(found.weights)[:, None]
    centred = root * (found.values - fitted(found.values, unshrunk, found.weights))
    size = np.maximum(lengths(centred), 1e-300)
    scores, rest = remove_factors(centred / size, rows, factors if robust else factors or 0)
    removed = (centred - rest * size) / root if scores.size else 0.0
    columns, (sample, gene) = np.array(genes.columns, object), np.nonzero(found.stray)
    cells = {"value": values[found.stray], "replacement": found.values[found.stray]}
    table = _factor_table((scores.T @ centred / size) ** 2, columns)
    record = Cleaning(
        sets,
        pd.Series(found.weights, pd.Index(names, name="sample"), name="weight"),
        pd.DataFrame({"sample": names[sample], "gene": columns[gene], **cells}),
        table,
        pd.DataFrame(scores * np.sqrt(len(scores)), pd.Index(names, name="sample"), table["factor"].tolist()),
        ranked,
        _doubts(found.kurtosis, *values.shape),
    )
    samples = tuple(names) if genes.samples else None
    return Cleaned(
        genes._replace(values=found.values - removed, samples=samples),
        covariates._replace(values=extra, samples=samples),
        None if (found.weights == 1).all() else found.weights,
        record,
    )


def unshrunk_columns(covariates: np.ndarray, intercept: bool) -> np.ndarray:
    """The intercept, if any, and the independent covariates."""
    projection = Projection(covariates, intercept)
    return projection.unshrunk(projection.centre(covariates))


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(lengths(columns), 1e-300)


def _outliers(values: np.ndarray, unshrunk: np.ndarray) -> Outliers:
    """Genes with mostly one value are left as they are: all their other values would count as stray."""
    free = np.flatnonzero((values == np.median(values, axis=0)).mean(axis=0) <= _MOST_TIED)
    result, stray, size = values.copy(), np.zeros(values.shape, bool), lengths(values[:, free])
    if len(free) < 2:
        return Outliers(result, stray, np.ones(len(values)), np.inf)
    found = find_outliers(values[:, free] / size, unshrunk)
    result[:, free], stray[:, free] = np.where(found.stray, found.values * size, values[:, free]), found.stray
    return Outliers(result, stray, found.weights, found.kurtosis if 2 * len(free) > len(stray.T) else np.inf)


def _is_skewed(centred: np.ndarray) -> bool:
    """By the asymmetry of each gene's deciles, which outliers leave alone, scaled as a third moment."""
    low, middle, high = np.quantile(centred, [0.1, 0.5, 0.9], axis=0)
    skew = 4.7 * (high + low - 2 * middle) / np.maximum(high - low, 1e-300)
    return bool(abs(np.median(skew)) > _MOST_SKEW + 3 * 6 / np.sqrt(len(centred) * min(len(skew), 25)))


def _factor_table(shares: np.ndarray, genes: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "factor": [f"factor {number + 1}" for number in range(len(shares))],
            "share": shares.mean(axis=1),
            "genes": [", ".join(genes[np.argsort(-own)[:_NAMED_GENES]]) for own in shares],
        }
    )


def _doubts(kurtosis: float, samples: int, genes: int) -> tuple[str, ...]:
    if kurtosis < _MOST_KURTOSIS + 3 * np.sqrt(24 / (samples * genes)):
        return ()
    cause = f"have heavy tails (excess kurtosis {kurtosis:.2f})" if kurtosis < np.inf else "are mostly tied"
    return (
        f"Even after the corrections the genes' values {cause}, so false edges may be two or three times as "
        "common as the q-values say. Transform 'rank-normal' may help; for many zeros, keep the genes that "
        "most samples express.",
    )
