"""The keywords that `PIncModel` and `shrinkage` share, checked and turned into codes and scales."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, require_choice
from hs_ppl.priors import Horseshoe, Prior
from hs_ppl.priors.choice import PriorChoice, per_group, resolve
from hs_ppl.priors.sampled import is_sampled
from hs_ppl.priors.scales import SCALES, Scales
from hs_ppl.priors.signals import expecting, group_taus
from hs_ppl.problem.matrices import labels


def encode(label_lists: Sequence[Any]) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """The groups, in the order that `hs_ppl.fit` gives them, and the codes of each list of labels."""
    named = []
    for given in label_lists:
        if isinstance(given, jax.core.Tracer):
            raise InputError("groups decides the model's structure and cannot be traced; pass a NumPy array.")
        values = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
        if values.ndim != 1 or not values.size or pd.isna(values).any():
            raise InputError("groups must be a sequence with one label for each predictor, none missing.")
        named.append(labels(values))
    groups = tuple(dict.fromkeys(label for names in named for label in names))
    return groups, [np.array([groups.index(label) for label in names]) for names in named]


def choose_scales(
    groups: Sequence[str],
    priors: Sequence[Prior],
    codes: Sequence[np.ndarray],
    *,
    scale: str | None,
    tau: Any,
    shape: Any,
    expected_signals: Any,
    standard_error: Any,
) -> Scales:
    """The prior on τ that the keywords describe. ``codes`` is empty if the predictors are not yet known."""
    if scale is None:
        scale = "gamma" if shape is not None else "half-cauchy" if tau is None else "pooled"
    require_choice("scale", scale, SCALES)
    if scale == "gamma" and shape is None:
        raise InputError(
            "scale='gamma' needs shape, the a of τ⁻² ~ Gamma(a, a tau²). "
            "To estimate it from data, use hs.fit and take the fit's model."
        )
    if scale != "gamma" and shape is not None:
        raise InputError(f"shape belongs to scale='gamma'; scale='{scale}' does not use it.")
    if expected_signals is not None:
        if tau is not None:
            raise InputError("tau and expected_signals each set the group scales; give one of them.")
        tau = _from_signals(expected_signals, groups, priors, codes, standard_error)
    if tau is None and scale == "pooled":
        raise InputError("scale='pooled' needs tau or expected_signals. To estimate τ from data, use hs.fit.")
    tau = _one_each("tau", 1.0 if tau is None else tau, groups)
    shape = _one_each("shape", np.inf if shape is None else shape, groups)
    return Scales(
        require_positive("tau", tau), require_positive("shape", shape, True), scale == "half-cauchy"
    )


def require_positive(what: str, value: Any, infinite: bool = False) -> Any:
    """Return the value as an array of positive numbers. A traced value cannot be checked."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, dtype=float)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.all((array > 0) & (infinite | np.isfinite(array))):
        raise InputError(f"{what} must be positive{'' if infinite else ' and finite'}; got {value}.")
    return array.astype(float)


def check_standard_error(standard_error: Any, size: int | None) -> Any:
    """One standard error or one for each predictor. Infinity stands for a predictor with no information."""
    if standard_error is None:
        return None
    standard_error = require_positive("standard_error", standard_error, infinite=True)
    if size is not None and standard_error.shape not in ((), (size,)):
        raise InputError(
            f"standard_error must be one number or one for each of the {size} predictors; "
            f"its shape is {standard_error.shape}."
        )
    return standard_error


def _one_each(what: str, value: Any, groups: Sequence[str]) -> Any:
    if not isinstance(value, jax.Array):
        return per_group(what, value, groups)
    if value.shape[-1:] not in ((), (1,), (len(groups),)):
        raise InputError(
            f"The last axis of {what} must run over the {len(groups)} groups; got {value.shape}."
        )
    return jnp.broadcast_to(value, (*value.shape[:-1], len(groups)))


def _from_signals(
    expected_signals: Any,
    groups: Sequence[str],
    priors: Sequence[Prior],
    codes: Sequence[np.ndarray],
    standard_error: Any,
) -> Any:
    if standard_error is None:
        raise InputError(
            "expected_signals needs standard_error, the size that a coefficient must exceed to count as a "
            "signal. For standardised predictors: 1/√n in a linear model, about 2/√n in a logistic one."
        )
    if not codes:
        raise InputError(
            "expected_signals needs the number of predictors. Give groups, or "
            "tau=hs.priors.tau_from_signals(...) with scale='half-cauchy'."
        )
    if any(prior.sampled and not isinstance(prior, Horseshoe) for prior in priors):
        raise InputError(
            "expected_signals cannot set τ under a prior whose shape is sampled. Give tau, as from "
            "hs.priors.tau_from_signals at a typical shape."
        )
    sizes, typical_error = group_sizes(groups, codes), (standard_error**-2).mean() ** -0.5
    if not is_sampled(expected_signals):
        return group_taus(expected_signals, groups, sizes, 1.0, priors) * typical_error
    counts, log_scales = (
        jnp.asarray(_one_each("expected_signals", expected_signals, groups)),
        np.arange(-25, 25, 0.05),
    )
    fractions = counts / (
        sizes
        if isinstance(expected_signals, Mapping | list | tuple) or np.ndim(expected_signals)
        else sizes.sum()
    )
    found = [
        jnp.interp(jnp.log(fractions[code]), np.log(prior.signal_fraction(np.exp(log_scales))), log_scales)
        for code, prior in enumerate(priors)
    ]
    return jnp.exp(jnp.stack(found)) * typical_error


def group_sizes(groups: Sequence[str], codes: Sequence[np.ndarray]) -> np.ndarray:
    """The mean size of each group."""
    return np.mean([np.bincount(each, minlength=len(groups)) for each in codes], axis=0)


def choose_priors(
    prior: PriorChoice, groups: Sequence[str], codes: Sequence[np.ndarray], expected_signals: Any
) -> tuple[Prior, ...]:
    """Each group's prior, with any shape that the number of signals decides."""
    priors = resolve(prior, groups)
    return expecting(expected_signals, groups, group_sizes(groups, codes), priors) if codes else priors
