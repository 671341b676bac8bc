"""Every call to ArviZ. Versions 0.8 and 1.x of `arviz_base` and `arviz_stats` take the same path."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from arviz_base import from_dict
from arviz_stats.base import array_stats
from scipy import special

from hs_ppl import __version__
from hs_ppl.diagnostics.draws import GROUPS, collect, shape_of, widths
from hs_ppl.errors import InputError, require_choice, warn
from hs_ppl.priors.saving import UnsavedPrior
from hs_ppl.result import Result
from hs_ppl.runtime.memory import allowed, in_words

if TYPE_CHECKING:
    from xarray import DataTree

_UNASKED_BYTES = 2**28
"""Beyond this, the groups other than the posterior are made only on request."""
_COPIES = 4
"""The peak memory of making a group, over its size."""


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of (chain, draw, quantity) draws; infinite for chains that never moved."""
    return np.nan_to_num(_call("rhat", draws, method="rank"), nan=np.inf, posinf=np.inf)


def ess(draws: np.ndarray, tail: bool = False) -> np.ndarray:
    """Effective sample size of (chain, draw, quantity) draws, in the bulk or at the 5% and 95% points."""
    options = {"method": "tail", "prob": (0.05, 0.95)} if tail else {"method": "bulk"}
    return np.nan_to_num(_call("ess", draws, **options))


def mcse(draws: np.ndarray, statistic: str | float) -> np.ndarray:
    """Monte Carlo standard error of the "mean", the "sd", or the quantile at a probability."""
    if isinstance(statistic, str):
        # ArviZ takes a quantity whose range is under 1e-15 for a constant.
        spread = np.maximum(draws.std(axis=(0, 1)), np.finfo(float).tiny)
        return spread * _call("mcse", draws / spread, method=statistic)
    return _call("mcse", draws, method="quantile", prob=statistic)


def _call(function: str, draws: np.ndarray, **options: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return getattr(array_stats, function)(np.ascontiguousarray(np.moveaxis(draws, -1, 0)), **options)


def smoothed(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed importance weights, normalised along the last axis, and each k̂."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        log_weights, shape = array_stats.psislw(-log_ratios)  # ArviZ negates its input.
    return special.softmax(log_weights, axis=-1), np.asarray(shape)


def pareto_k(log_ratios: np.ndarray) -> float:
    """k̂ of the log ratios of a target to an approximation, at draws from the latter. −inf if they agree."""
    if not np.isfinite(log_ratios.max()):
        return np.inf
    return -np.inf if np.ptp(log_ratios) < 1e-6 else float(smoothed(log_ratios[None])[1][0])


def to_datatree(
    result: Result, draws: int, groups: Sequence[str] | None, memory_limit: float | str | None
) -> "DataTree":
    """See `hs_ppl.Fit.to_datatree`."""
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws must be a whole number of at least 1; got {draws!r}.")
    shape = shape_of(result, draws)
    sizes = {name: 8 * shape[0] * shape[1] * width for name, width in widths(result).items()}
    if groups is None:
        groups = GROUPS
        if any(isinstance(prior, UnsavedPrior) for prior in result.priors):
            groups = GROUPS[:3]
        elif sum(sizes.values()) > min(_UNASKED_BYTES, allowed(memory_limit) / _COPIES / 2):
            groups = GROUPS[:1]
            warn(
                "Only the posterior was made. The other groups take "
                f"{in_words(sum(sizes.values()) - sizes[GROUPS[0]])}: name those you need in groups."
            )
    groups = [groups] if isinstance(groups, str) else list(groups)
    for name in groups:
        require_choice("group", name, (*GROUPS, "observed_data", "constant_data"))
    needed = _COPIES * sum(sizes.get(name, 0) for name in {GROUPS[0], *groups})
    if needed > (limit := allowed(memory_limit)):
        raise InputError(
            f"Making these groups needs about {in_words(needed)} of memory, and "
            f"the limit is {in_words(limit)}. "
            "Ask for fewer groups or draws, or raise memory_limit."
        )
    found = collect(result, shape, [GROUPS[0], *groups])
    tree = from_dict(
        found.groups,
        sample_dims=["chain", "draw"],
        coords=found.coords,
        dims=found.dims,
        check_conventions=False,
    )
    tree["posterior"].attrs.update(
        inference_library="hs_ppl", inference_library_version=__version__, method=result.settings.method
    )
    return tree


def tree_of_sites(draws: dict[str, np.ndarray]) -> "DataTree":
    """(chain, draw, ...) values as a posterior."""
    return from_dict({"posterior": draws}, sample_dims=["chain", "draw"], check_conventions=False)
