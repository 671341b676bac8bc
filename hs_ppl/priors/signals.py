"""The scale τ from the number of signals that the user expects (Piironen and Vehtari 2017)."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hs_ppl.errors import InputError
from hs_ppl.priors.base import Prior
from hs_ppl.priors.choice import per_group, resolve
from hs_ppl.priors.sampled import is_sampled


def tau_from_signals(
    expected_signals: float, *, predictors: int, samples: int, prior: str | Prior = "horseshoe"
) -> float:
    """Find the τ at which the prior expects that many coefficients to escape shrinkage.

    Parameters
    ----------
    expected_signals
        The expected number of signals, strictly between 0 and ``predictors``.
    predictors, samples
        The size of the regression. Predictors are taken to be standardised.
    prior
        The local prior. For the horseshoe, τ = signals / ((predictors − signals) √samples).
    """
    if not (isinstance(samples, Real) and 0 < float(samples) < np.inf):
        raise InputError(f"samples must be a positive number; got {samples!r}.")
    groups = ("all",)
    return group_taus(expected_signals, groups, [predictors], np.sqrt(samples), resolve(prior, groups)).item()


def group_taus(
    expected_signals: Any,
    groups: Sequence[str],
    sizes: ArrayLike,
    column_norm: ArrayLike,
    priors: Sequence[Prior],
) -> np.ndarray:
    """As `tau_from_signals`, for each group.

    Parameters
    ----------
    expected_signals
        A number for a whole regression, which groups share in proportion to their sizes; or one for
        each group, as a mapping or a sequence.
    groups, priors
        The groups' names and priors.
    sizes
        The number of predictors in each group, averaged over the regressions.
    column_norm
        The typical length of a predictor's column, overall or in each group.
    """
    fractions = _fractions(expected_signals, groups, sizes)
    scales = [prior.scale_for_fraction(fraction) for prior, fraction in zip(priors, fractions, strict=True)]
    return np.array(scales) / np.asarray(column_norm)


def expecting(
    expected_signals: Any, groups: Sequence[str], sizes: ArrayLike, priors: Sequence[Prior]
) -> tuple[Prior, ...]:
    """The priors, with any shape that the number of signals decides. The arguments are as in `group_taus`."""
    if expected_signals is None or is_sampled(expected_signals):
        return tuple(priors)
    fractions = _fractions(expected_signals, groups, sizes)
    return tuple(prior.expecting(fraction) for prior, fraction in zip(priors, fractions, strict=True))


def _fractions(expected_signals: Any, groups: Sequence[str], sizes: ArrayLike) -> list[float]:
    sizes = np.asarray(sizes, dtype=float)
    if isinstance(expected_signals, Mapping | list | tuple) or np.ndim(expected_signals):
        counts = per_group("expected_signals", expected_signals, groups)
        return [
            _fraction(count, size, f" in group '{group}'")
            for count, size, group in zip(counts, sizes, groups, strict=True)
        ]
    return [_fraction(expected_signals, sizes.sum(), "")] * len(groups)


def _fraction(count: Any, size: float, place: str) -> float:
    count = count.item() if getattr(count, "shape", None) == () else count
    if isinstance(count, bool) or not isinstance(count, Real) or not 0 < float(count) < size:
        raise InputError(
            f"expected_signals{place} must be above 0 and below the number of predictors, {size:g}; "
            f"got {count}. A fraction such as 0.5 is allowed."
        )
    return float(count) / size
