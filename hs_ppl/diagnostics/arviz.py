"""Every call to ArviZ. Versions 0.8 and 1.x of `arviz_base` and `arviz_stats` take the same path."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from arviz_base import from_dict
from arviz_stats.base import array_stats

from hs_ppl import __version__
from hs_ppl.errors import InputError
from hs_ppl.posterior import SampledPosterior
from hs_ppl.problem.projection import Projection
from hs_ppl.result import Result

if TYPE_CHECKING:
    from xarray import DataTree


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


def to_datatree(result: Result, draws: int = 1000) -> "DataTree":
    """The posterior as ArviZ's DataTree.

    It holds ``beta``, ``sigma``, ``unshrunk`` (the intercept and covariates) in the user's units, and
    ``tau`` of the working model for groups where that is not pinned. One regression's ``beta`` has the
    dimension ``predictor``. Many regressions' lie end to end along ``coefficient``, labelled
    "response ~ predictor", and ``sigma`` and ``tau`` gain the dimension ``response``.
    ``constant_data`` has each coefficient's response and group.

    An approximation gives one chain of ``draws`` independent draws. If any regression was sampled,
    all take the shape of the shortest run.
    """
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws must be a whole number of at least 1; got {draws!r}.")
    problem, rng = result.problem, np.random.default_rng(result.settings.seed)
    runs = [each for each in result.posteriors if isinstance(each, SampledPosterior)]
    shape = min((each.sigma_draws.shape for each in runs), default=(1, draws))
    parts = [_draws(result, index, shape, rng) for index in range(len(problem))]
    labels = [_labels(result, index) for index in range(len(problem))]

    many = len(problem) > 1
    along = "coefficient" if many else "predictor"
    dims = {"beta": [along], "unshrunk": ["term"], "sigma": ["response"] * many}
    dims |= {"tau": [*dims["sigma"], "group"], "y": ["sample"]}
    coords = {
        along: [name for each in labels for name in each["beta"]],
        "term": [name for each in labels for name in each["unshrunk"]],
        "response": [regression.name for regression in problem.regressions],
        "group": [
            group for group, random in zip(problem.groups, result.scales.random, strict=True) if random
        ],
    }
    posterior = {
        name: np.concatenate([part[name] for part in parts], axis=2) for name in ("beta", "unshrunk")
    }
    for name in ("sigma", "tau"):
        posterior[name] = np.stack([part[name] for part in parts], axis=2) if many else parts[0][name]
    groups = {"posterior": {name: values for name, values in posterior.items() if values.size}}
    if result.engine.diverges:
        groups["sample_stats"] = {"diverging": np.any([each.diverging for each in runs], axis=0)}
    if not many:
        groups["observed_data"] = {"y": problem.data(0).y}
    # These are not coordinates of beta, because ArviZ's summary fails on those that only one variable has.
    owners = [
        (each.name, label)
        for each in problem.regressions
        for label in np.take(each.labels, each.fitted).tolist()
    ]
    groups["constant_data"] = dict(zip(("beta_response", "beta_group"), np.array(owners).T, strict=True))
    dims |= {name: [along] for name in groups["constant_data"]}

    tree = from_dict(groups, sample_dims=["chain", "draw"], coords=coords, dims=dims, check_conventions=False)
    tree["posterior"].attrs.update(
        inference_library="hs_ppl", inference_library_version=__version__, method=result.settings.method
    )
    return tree


def _labels(result: Result, index: int) -> dict[str, list[str]]:
    regression = result.problem.regressions[index]
    prefix = f"{regression.name} ~ " * (len(result.problem) > 1)
    return {
        "beta": [prefix + name for name in np.take(regression.predictors, regression.fitted).tolist()],
        "unshrunk": [prefix + name for name in result.predictor(index).unshrunk_names],
    }


def _draws(
    result: Result, index: int, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """One regression's draws in the user's units, with leading axes of this shape."""
    problem, posterior = result.problem, result.posteriors[index]
    regression, data = problem.regressions[index], problem.data(index)
    sample = posterior.sample(problem.design(index)[0], shape[0] * shape[1], rng)
    if isinstance(posterior, SampledPosterior):
        kept = np.arange(shape[1]) * sample.sigma.shape[1] // shape[1]
        beta, sigma, tau = (values[:, kept] for values in sample)
    else:
        beta, sigma, tau = (values.reshape(*shape, *values.shape[2:]) for values in sample)
    beta, sigma = regression.to_user(beta), sigma * regression.y_scale
    # Given β and σ, the unshrunk coefficients are normal around the least-squares fit to y − Xβ.
    solver = Projection(data.covariates, problem.intercept).solver()
    noise = rng.standard_normal((*shape, len(solver))) @ np.linalg.qr(solver.T, mode="r")
    unshrunk = solver @ data.y - beta @ (solver @ data.X[:, regression.fitted]).T + sigma[..., None] * noise
    return {"beta": beta, "unshrunk": unshrunk, "sigma": sigma, "tau": tau[..., result.scales.random]}
