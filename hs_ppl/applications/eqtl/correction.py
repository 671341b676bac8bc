"""Protecting an eQTL map from outlying expression and from hidden factors."""

from numbers import Integral

import numpy as np
from scipy import special

from hs_ppl.cleaning.factors import leading_directions
from hs_ppl.cleaning.outliers import fitted, spread
from hs_ppl.cleaning.pipeline import check_factors, unshrunk_columns
from hs_ppl.errors import DataWarning, InputError, listing, warn
from hs_ppl.problem.matrices import Matrix
from hs_ppl.problem.projection import lengths

_CLIP_RATE = 0.01
"""The chance that a gene with normal residuals has any value clipped."""
_PERMUTATIONS, _MOST_SHARE, _MOST_GENES = 20, 1 / 5, 5000


def check_choice(factors: object) -> None:
    """Refuse what is neither a count nor "auto"."""
    if factors != "auto" and (
        isinstance(factors, bool) or not isinstance(factors, Integral) or int(factors) < 0
    ):
        raise InputError(f"factors must be a number of principal components, or 'auto'; got {factors!r}.")


def winsorised(expression: Matrix, covariates: Matrix) -> tuple[Matrix, int]:
    """With each residual on the covariates clipped at what chance allows; and how many were."""
    values, weights = expression.values, np.ones(len(expression.values))
    unshrunk, middle = unshrunk_columns(covariates.values, True), np.median(values, axis=0)
    reach = -special.ndtri(_CLIP_RATE / (2 * len(values)))
    # A wild value would drag the fit of the covariates, so that is made to values clipped on their own.
    limit = reach * spread(values - middle, floor=False)
    residual = values - fitted(np.clip(values, middle - limit, middle + limit), unshrunk, weights)
    limit = reach * spread(residual, floor=False)
    excess = np.where(limit > 1e-6 * lengths(residual), residual - np.clip(residual, -limit, limit), 0)
    if count := np.count_nonzero(excess):
        worst = np.argsort(-np.abs(excess / np.maximum(limit, 1e-300)), axis=None)[: min(count, 3)]
        places = "; ".join(expression.place(*divmod(int(cell), values.shape[1])) for cell in worst)
        warn(
            f"{expression.what}: {count:,} outlying value(s) were clipped at "
            f"{reach:.1f} sds, first at {places}.",
            DataWarning,
        )
    return expression._replace(values=values - excess), int(count)


def with_components(expression: Matrix, covariates: Matrix, factors: int | str) -> Matrix:
    """The covariates, and the leading principal components of the standardised residuals on them."""
    unshrunk = unshrunk_columns(covariates.values, True)
    residual = expression.values - fitted(expression.values, unshrunk, np.ones(len(unshrunk)))
    size, rows = lengths(residual), len(unshrunk) - unshrunk.shape[1]
    varies = size > 1e-9 * lengths(expression.values)
    unit = residual[:, varies] / size[varies]
    count = _beyond_chance(unit, rows) if isinstance(factors, str) else factors
    check_factors(count, rows - 1, unit.shape[1])
    if count == 0:
        return covariates
    names = tuple(f"expression PC{number + 1}" for number in range(count))
    if clash := set(names).intersection(covariates.columns):
        raise InputError(
            f"The covariates already have {listing(sorted(clash))}. Rename them, or leave factors out."
        )
    if count > _MOST_SHARE * unit.shape[1]:
        warn(
            f"With {count} components of only {unit.shape[1]:,} genes, each gene's own eQTL goes into them.",
            DataWarning,
        )
    values = np.hstack([covariates.values, leading_directions(unit, count)[1]])
    return covariates._replace(values=values, columns=covariates.columns + names)


def _beyond_chance(unit: np.ndarray, rows: int) -> int:
    """Buja and Eyuboglu's number: the components larger than in every copy with each gene permuted."""
    most, rng = int(_MOST_SHARE * min(rows, unit.shape[1])), np.random.default_rng(0)
    if most == 0:
        return 0
    unit = unit[:, :: -(-unit.shape[1] // _MOST_GENES)]
    # The covariates confine the real data to fewer directions than a permuted copy has.
    confined = ((1 + np.sqrt(unit.shape[1] / rows)) / (1 + np.sqrt(unit.shape[1] / (len(unit) - 1)))) ** 2
    chance = [leading_directions(rng.permuted(unit, axis=0), most)[0] for _ in range(_PERMUTATIONS)]
    return int(np.cumprod(leading_directions(unit, most)[0] > confined * np.max(chance, axis=0)).sum())
