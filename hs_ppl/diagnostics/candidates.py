"""A user's draws, from any tool, as posteriors that can be judged."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl import engines
from hs_ppl.errors import InputError, listing
from hs_ppl.posterior import SampledPosterior
from hs_ppl.posterior.summaries import Batches
from hs_ppl.problem import Problem, Regression
from hs_ppl.problem.matrices import as_frame, is_default, labels

FEWEST_DRAWS = 100
"""With fewer effective draws, the allowance for Monte Carlo error would excuse any answer."""
_ELEMENT = re.compile(r"beta(?:\[(.+)\]|\.(\d+))")


def check_names(candidates: Any, taken: bool) -> dict[str, Any]:
    """The candidates by name. With ``taken``, the engines' names are not theirs to have."""
    if not isinstance(candidates, Mapping) or not all(isinstance(name, str) and name for name in candidates):
        raise InputError(
            'candidates must be a dict by name, such as {"mine": guide} or {"mine": {"beta": draws}}.'
        )
    if used := [name for name in candidates if taken and name in engines.names()]:
        raise InputError(f"{listing(used)}: the name of a method. Give the candidate another.")
    if "beta" in candidates and taken:
        raise InputError('Give the candidate a name: candidates={"mine": {"beta": draws}}.')
    return dict(candidates)


def is_guide(candidate: Any) -> bool:
    """Whether it is a guide, a guide class, or a pair of a guide and its parameters."""
    return callable(candidate[0] if isinstance(candidate, tuple) and len(candidate) == 2 else candidate)


def as_sites(draws: Any) -> Mapping[str, Any] | None:
    """The variables of a DataTree, an InferenceData, a Dataset, a NumPyro MCMC or a dict; else None."""
    if hasattr(draws, "get_samples"):
        return draws.get_samples(group_by_chain=True)
    if hasattr(draws, "to_datatree") and not hasattr(draws, "posterior"):
        draws = draws.to_datatree()
    if not isinstance(draws, pd.DataFrame) and hasattr(draws, "posterior"):
        draws = draws.posterior
    return draws.data_vars if hasattr(draws, "data_vars") else draws if isinstance(draws, Mapping) else None


def by_chain(values: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    """Finite (chain, draw, elements) values of a variable of this shape, given with chains or without."""
    if {"chain", "draw"} <= set(getattr(values, "dims", ())):
        values = values.transpose("chain", "draw", ...)
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers; got a {type(values).__name__}.") from error
    leading = array.ndim - len(shape)
    if leading not in (1, 2) or array.shape[leading:] != shape:
        own = "".join(f", {size}" for size in shape)
        raise InputError(
            f"{what} must have the shape (draws{own}) or (chains, draws{own}); it has {array.shape}."
        )
    array = array.reshape(-1, array.shape[leading - 1], int(np.prod(shape)))
    if array.shape[0] * array.shape[1] < FEWEST_DRAWS or array.shape[1] < 4:
        raise InputError(
            f"{what} has {array.shape[0]} chain(s) of {array.shape[1]} draws; give "
            f"at least {FEWEST_DRAWS} draws."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{what} has {np.sum(~np.isfinite(array)):,} missing or infinite values.")
    return array


def as_posterior(
    name: str, draws: np.ndarray, like: SampledPosterior | None = None, fault: str = ""
) -> SampledPosterior:
    """From (chain, draw, quantity) values. σ and τ, which are not judged, are those of ``like``."""
    values = draws.swapaxes(0, 1)
    estimates, shape = Batches.around(values[0]).add(values).estimates(), draws.shape[:2]
    sigma, tau = (like.noise_sd, like.tau) if like else (1.0, np.zeros(0))
    if not fault and (least := estimates.ess.min()) < FEWEST_DRAWS / 2:
        fault = f"its draws are worth only {least:.0f} independent ones, too few to judge it by"
    return SampledPosterior(
        method=name,
        converged=not fault,
        reason=fault,
        sweeps=0,
        mean=estimates.mean,
        sd=np.maximum(estimates.sd, 1e-150),
        noise_sd=sigma,
        tau=tau,
        beta_draws=draws,
        sigma_draws=np.full(shape, sigma),
        tau_draws=np.tile(tau, (*shape, 1)),
        r_hat=estimates.r_hat,
        ess=estimates.ess,
        diverging=np.zeros(shape, bool),
        compile_seconds=0.0,
        run_seconds=0.0,
    )


def coefficient_draws(name: str, given: Any, problem: Problem) -> dict[str, np.ndarray]:
    """By response, working (chain, draw, s) draws from those in the user's units."""
    what, found = f"The candidate '{name}'", {}
    sites = as_sites(given)
    for regression in problem.regressions:
        own = given if sites is None else sites.get("beta") if "beta" in sites else sites.get(regression.name)
        if own is not None and (inner := as_sites(own)) is not None:
            own = inner.get("beta")
        if own is None and (
            sites is None or "beta" in sites or len(problem) == 1 or regression.name in sites
        ):
            raise InputError(f"{what} has no variable 'beta'; it has {listing(sites or ())}.")
        alone = len(problem) == 1 or (sites is not None and "beta" not in sites)
        if own is not None and (draws := _coefficients(what, as_frame(own), regression, alone)) is not None:
            found[regression.name] = draws
    return found


def _coefficients(what: str, values: Any, regression: Regression, alone: bool) -> np.ndarray | None:
    """None if the values are those of several regressions, and this one is not among them."""
    wanted, names = [regression.predictors[index] for index in regression.fitted], None
    if isinstance(values, pd.DataFrame) and not is_default(values.columns):
        names = labels(values.columns)
    elif (
        hasattr(values, "dims")
        and len(along := [own for own in values.dims if own not in ("chain", "draw")]) == 1
    ):
        names = labels(values[along[0]].values.tolist()) if values[along[0]].dtype.kind in "OU" else None
    if names is None:
        if not alone:
            raise InputError(f"{what} has one array for many regressions. Give a dict of them by response.")
        whole = np.shape(values)[-1:] == (len(regression.predictors),)
        draws = by_chain(values, (len(regression.predictors if whole else wanted),), what)
        draws = draws[..., regression.fitted] if whole else draws
    else:
        place = _places(names, regression, alone)
        if not alone and not place:
            return None
        if absent := [name for name in wanted if name not in place]:
            raise InputError(
                f"{what} has no draws for {listing(absent)}; its columns are {listing(names, 5)}."
            )
        columns = [place[name] for name in wanted]
        chosen = (
            values.iloc[:, columns] if isinstance(values, pd.DataFrame) else values.isel({along[0]: columns})
        )
        draws = by_chain(chosen, (len(wanted),), what)
    working, column = np.zeros((regression.size, *draws.shape[:2])), regression.column[regression.fitted]
    np.add.at(working, column, np.moveaxis(draws / regression.weight[regression.fitted], -1, 0))
    return np.moveaxis(working, 0, -1) / np.bincount(column)


def _places(names: tuple[str, ...], regression: Regression, alone: bool) -> dict[str, int]:
    """Each predictor's column: "response ~ name", its own name, ``beta[name]``, or ``beta``'s in order."""
    prefix = f"{regression.name} ~ "
    if (
        found := {name.removeprefix(prefix): at for at, name in enumerate(names) if name.startswith(prefix)}
    ) or not alone:
        return found
    elements = {
        match[1] or match[2]: at for at, name in enumerate(names) if (match := _ELEMENT.fullmatch(name))
    }
    if (
        len(elements) == len(regression.predictors)
        and all(map(str.isdecimal, elements))
        and set(elements) != set(regression.predictors)
    ):
        return dict(
            zip(regression.predictors, (elements[key] for key in sorted(elements, key=int)), strict=True)
        )
    return elements | {name: at for at, name in enumerate(names)}
