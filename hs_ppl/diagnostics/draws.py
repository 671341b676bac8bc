"""A fit as the groups of named arrays that ArviZ reads. It needs neither ArviZ nor xarray."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hs_ppl.posterior import SampledPosterior
from hs_ppl.posterior.marginals import Draws, draw_scales
from hs_ppl.priors.conditional import draw_from_prior, log_marginal
from hs_ppl.priors.scales import NOISE_RATE, NOISE_SHAPE, Scales
from hs_ppl.result import Result
from hs_ppl.result.shrinkage import local_scales

GROUPS = ("posterior", "log_likelihood", "posterior_predictive", "prior", "log_prior", "sample_stats")
"""Those with draws. ``observed_data`` and ``constant_data`` are small, and always there."""
_ALONG = {"beta": "predictor", "lambda": "predictor", "unshrunk": "term", "y": "observation"}
_OF_THE_WHOLE = ("lp", "diverging", "energy")


class Tree(NamedTuple):
    """Each group's variables; each variable's dimensions after chain and draw; each dimension's labels."""

    groups: dict[str, dict[str, np.ndarray]]
    dims: dict[str, list[str]]
    coords: dict[str, list[Any]]


def shape_of(result: Result, draws: int) -> tuple[int, int]:
    """One chain of so many draws; or, if any regression was sampled, the shape of the shortest run."""
    runs = (each.sigma_draws.shape for each in result.posteriors if isinstance(each, SampledPosterior))
    chains, length = min(runs, default=(1, draws))
    return chains, length


def widths(result: Result) -> dict[str, int]:
    """About how many numbers each group holds for one draw."""
    size = sum(len(each.fitted) for each in result.problem.regressions)
    rows = sum(each.rows + 1 for each in result.problem.regressions)
    return dict(zip(GROUPS, (2 * size, rows, rows, 2 * size, size, 3), strict=True))


def collect(result: Result, shape: tuple[int, int], groups: Sequence[str]) -> Tree:
    """These groups with draws of this shape. Many regressions lie end to end, labelled "response ~ name"."""
    problem, rng, many = result.problem, np.random.default_rng(result.settings.seed), len(result.problem) > 1
    parts = [_one(result, index, shape, groups, rng) for index in range(len(problem))]
    rename = {"predictor": "coefficient"} if many else {}
    dims = {name: [rename.get(along, along)] for name, along in _ALONG.items()}
    dims |= {"sigma": ["response"] * many, "tau": ["response"] * many + ["group"]}
    dims |= dict.fromkeys(("beta_response", "beta_group"), dims["beta"])
    coords: dict[str, list[Any]] = {
        rename.get(along, along): [
            f"{regression.name} ~ {label}" if many else label
            for regression, (_, labels) in zip(problem.regressions, parts, strict=True)
            for label in labels[along]
        ]
        for along in parts[0][1]
    }
    coords |= {"response": [each.name for each in problem.regressions], "group": list(problem.groups)}

    def joined(group: str, name: str) -> np.ndarray:
        values = [own[group][name] for own, _ in parts if name in own[group]]
        if name in _OF_THE_WHOLE:
            return np.sum(values, axis=0).astype(values[0].dtype)
        if name in ("sigma", "tau"):
            return np.stack(values, axis=2) if many else values[0]
        return np.concatenate(values, axis=-1)

    found = {group: {name: joined(group, name) for name in own} for group, own in parts[0][0].items()}
    return Tree(
        {group: {name: own for name, own in each.items() if own.size} for group, each in found.items()},
        dims,
        coords,
    )


def thinned(
    result: Result, index: int, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """`Predictor.sample` with leading axes of this shape."""
    draws, unshrunk = result.predictor(index).sample(shape[0] * shape[1], rng)
    if isinstance(result.posteriors[index], SampledPosterior):
        *parts, unshrunk = (_evenly(own, shape) for own in (*draws, unshrunk))
    else:
        *parts, unshrunk = (own.reshape(*shape, *own.shape[2:]) for own in (*draws, unshrunk))
    return Draws(*parts), unshrunk


def prior_scales(
    result: Result, index: int, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of each group's τ and each working column's λ from their priors."""
    scales, codes, count = result.scales, result.problem.codes(index), shape[0] * shape[1]
    if scales.half_cauchy:
        tau = scales.tau * np.abs(rng.standard_cauchy((count, len(scales.tau))))
    else:
        tau = draw_scales(scales.tau, scales.shape, count, rng)
    local = np.empty((*shape, len(codes)))
    for code, prior in enumerate(result.priors):
        local[..., codes == code] = draw_from_prior(prior, (*shape, int(np.sum(codes == code))), rng)
    return tau.reshape(*shape, -1), local


def log_priors(result: Result, index: int, draws: Draws) -> dict[str, np.ndarray]:
    """Up to constants, the log densities of the working β with λ integrated out, of σ and of τ."""
    codes, found = result.problem.codes(index), np.empty(draws.beta.shape)
    relative, tau = draws.beta / draws.sigma[..., None], draws.tau[..., codes]
    for code, prior in enumerate(result.priors):
        found[..., codes == code] = log_marginal(prior, (relative / tau)[..., codes == code])
    found -= np.log(tau * draws.sigma[..., None]) + relative**2 * _slab_precision(result, index) / 2
    noise = -(2 * NOISE_SHAPE + 1) * np.log(draws.sigma) - NOISE_RATE / draws.sigma**2
    return {"beta": found, "sigma": noise, "tau": _log_prior_of_tau(result.scales, draws.tau)}


def _log_prior_of_tau(scales: Scales, tau: np.ndarray) -> np.ndarray:
    ratio, shape = tau / scales.tau, np.where(np.isfinite(scales.shape), scales.shape, 1.0)
    if scales.half_cauchy:
        return -np.log1p(ratio**2)
    return np.where(scales.random, -(2 * shape + 1) * np.log(ratio) - shape * (ratio**-2 - 1), 0)


def _slab_precision(result: Result, index: int) -> np.ndarray:
    likelihood = result.likelihood
    shared = 0.0 if likelihood.conjugate else likelihood.slab_precision(result.problem.frame(index))
    return np.array([prior.slab_scale**-2.0 for prior in result.priors])[result.problem.codes(index)] + shared


def _evenly(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return values[:, np.arange(shape[1]) * values.shape[1] // shape[1]]


def _one(
    result: Result, index: int, shape: tuple[int, int], groups: Sequence[str], rng: np.random.Generator
) -> tuple[dict[str, dict[str, np.ndarray]], dict[str, list[Any]]]:
    """One regression's groups in the user's units, and its labels."""
    problem, posterior, likelihood = result.problem, result.posteriors[index], result.likelihood
    regression, data, frame, codes = (
        problem.regressions[index],
        problem.data(index),
        problem.frame(index),
        problem.codes(index),
    )
    draws, unshrunk = thinned(result, index, shape, rng)
    sigma, noise = (
        draws.sigma[..., None] * frame.unit,
        {} if likelihood.binary else {"sigma": draws.sigma * frame.unit},
    )
    found = {
        "observed_data": {"y": data.y.astype(np.int8) if likelihood.binary else data.y},
        # Not coordinates of beta, because ArviZ's summary fails on those that only one variable has.
        "constant_data": {
            "beta_response": np.full(len(regression.fitted), regression.name),
            "beta_group": np.take(regression.labels, regression.fitted),
        },
    }
    if "posterior" in groups:
        local = regression.expand(local_scales(posterior, draws, codes, result.priors, rng))
        found["posterior"] = {
            "beta": regression.to_user(draws.beta),
            "unshrunk": frame.to_user(draws.beta, unshrunk),
            **noise,
            "tau": draws.tau,
            **({"lambda": local} if np.isfinite(local).all() else {}),
        }
    if {"log_likelihood", "posterior_predictive", "sample_stats"}.intersection(groups):
        linear = frame.origin + frame.unit * frame.linear(draws.beta, unshrunk)
        found["log_likelihood"] = {"y": likelihood.log_density(data.y, linear, sigma, frame.weights)}
    if "posterior_predictive" in groups:
        new = likelihood.draw(rng, linear, sigma, frame.weights)
        found["posterior_predictive"] = {"y": new.astype(np.int8) if likelihood.binary else new}
    if "prior" in groups:
        tau, local = prior_scales(result, index, shape, rng)
        variance = 1 / ((tau[..., codes] * local) ** -2 + _slab_precision(result, index))
        beta = regression.to_user(
            draws.sigma[..., None] * np.sqrt(variance) * rng.standard_normal(local.shape)
        )
        found["prior"] = {"beta": beta, "tau": tau, "lambda": regression.expand(local)}
    if "log_prior" in groups or "sample_stats" in groups:
        own = log_priors(result, index, draws)
        shares = np.bincount(regression.column[regression.fitted])
        found["log_prior"] = {
            "beta": regression.expand(own["beta"] / shares),
            **{name: own[name] for name in noise},
        }
        found["log_prior"] |= {"tau": own["tau"]} if result.scales.random.any() else {}
    if "sample_stats" in groups:
        terms = (
            found["log_likelihood"]["y"],
            own["beta"],
            own["tau"],
            -((unshrunk / likelihood.unshrunk_sd) ** 2) / 2,
        )
        found["sample_stats"] = {"lp": own["sigma"] + sum(each.sum(axis=-1) for each in terms)}
        if result.engine.diverges and isinstance(posterior, SampledPosterior):
            stats = {"diverging": posterior.diverging, "energy": posterior.energy}
            found["sample_stats"] |= {
                name: _evenly(each, shape) for name, each in stats.items() if each is not None
            }
    labels: dict[str, list[Any]] = {
        "predictor": np.take(regression.predictors, regression.fitted).tolist(),
        "term": frame.unshrunk_names,
        "observation": list(data.samples or range(len(data.y))),
    }
    return {name: each for name, each in found.items() if name in groups or name not in GROUPS}, labels
