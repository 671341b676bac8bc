"""From a fit to NumPyro's objects, and from their working units back to the user's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hs_ppl.errors import InputError
from hs_ppl.fitting import fit_problem
from hs_ppl.guide import MeanFieldGuide, Solution
from hs_ppl.model import PIncModel
from hs_ppl.posterior import VBPosterior
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions
from hs_ppl.result import Result
from hs_ppl.settings import Settings


def model_of(result: Result) -> PIncModel:
    """The model at the fit's hyperparameters."""
    problem, likelihood = result.problem, result.likelihood
    codes = _unwrap([problem.codes(index) for index in range(len(problem))])
    model = PIncModel.from_codes(codes, problem.groups, result.priors, result.scales)
    model.likelihood = likelihood
    if not likelihood.conjugate:
        model.own_likelihoods = [likelihood.on(problem.frame(index)) for index in range(len(problem))]
    return model


def arguments_of(result: Result) -> tuple[Any, ...]:
    """The model's arguments for the fitted data."""
    indices = range(len(result.problem))
    if result.likelihood.conjugate:
        rows: list[tuple] = [result.problem.design(index) for index in indices]
    else:
        rows = [(own.X, own.y, own.unshrunk, own.weights) for own in map(result.problem.frame, indices)]
    return tuple(_unwrap(list(each)) for each in zip(*rows, strict=True))


def new_arguments(result: Result, X: Any, covariates: Any) -> tuple[Any, ...]:
    """The model's arguments for predicting at new rows."""
    found = []
    for index in range(len(result.problem)):
        predictor = result.predictor(index)
        rows, unshrunk = predictor.frame.rows(*result.new_rows(index, X, covariates))
        found.append(
            (rows - unshrunk @ predictor.linear.overlap if result.likelihood.conjugate else rows, unshrunk)
        )
    rows, unshrunk = (_unwrap(list(each)) for each in zip(*found, strict=True))
    return (rows,) if result.likelihood.conjugate else (rows, None, unshrunk)


def to_user(result: Result, samples: Mapping[str, Any], X: Any, covariates: Any) -> dict[str, np.ndarray]:
    """See `hs_ppl.Fit.to_user`."""
    found, rng = (
        {name: np.asarray(own) for name, own in samples.items()},
        np.random.default_rng(result.settings.seed),
    )
    for index, regression in enumerate(result.problem.regressions):
        predictor, prefix = result.predictor(index), f"{index}/" * (len(result.problem) > 1)
        beta, sigma, unshrunk, y = (found.get(prefix + name) for name in ("beta", "sigma", "unshrunk", "y"))
        frame, linear = predictor.frame, predictor.linear
        if y is not None and result.likelihood.conjugate:
            if X is None:
                raise InputError(
                    "To convert y, give the X, and any covariates, that model_args_at was given."
                )
            columns = frame.rows(*result.new_rows(index, X, covariates))[1]
            noise = rng.standard_normal((*y.shape[:-1], len(linear.root))) @ linear.root.T
            y = y + (linear.baseline + predictor.posterior.noise_sd * noise) @ columns.T
        converted = {"y": None if y is None else frame.origin + frame.unit * y}
        converted["sigma"] = None if sigma is None else sigma * frame.unit
        if beta is not None:
            if unshrunk is None:
                spread = np.full(beta.shape[:-1], predictor.posterior.noise_sd) if sigma is None else sigma
                unshrunk = predictor.unshrunk_given(beta, spread, rng)
            converted |= {"beta": regression.to_user(beta), "unshrunk": frame.to_user(beta, unshrunk)}
        found |= {prefix + name: own for name, own in converted.items() if own is not None and own.size}
    return found


def guide_of(result: Result, model: PIncModel, listed: bool = False) -> MeanFieldGuide:
    """The guide that holds a VB fit's solution."""
    solutions = []
    for index, each in enumerate(result.posteriors):
        if not isinstance(each, VBPosterior):
            raise InputError(
                f"Only a fit by method 'vb' has a guide; this one is by '{result.settings.method}'."
            )
        linear = result.predictor(index).linear
        gammas = (
            each.tau_shape,
            each.tau_shape * each.tau**2,
            each.noise_shape,
            each.noise_shape * each.noise_sd**2,
        )
        apart = len(linear.root) and not result.likelihood.conjugate
        unshrunk = (linear.baseline, linear.overlap, linear.root) if apart else None
        solutions.append(
            Solution(each.mean, each.covariance(linear.X).cholesky(), each.log_l, *gammas, unshrunk)
        )
    return MeanFieldGuide(model, solutions if listed else _unwrap(solutions))


def solved_guide(model: PIncModel, X: Any, y: Any) -> MeanFieldGuide:
    """See `MeanFieldGuide.from_data`."""
    if not isinstance(model, PIncModel) or model.scales.half_cauchy:
        raise InputError("The closed-form guide needs a PIncModel whose τ is fixed or gamma: give it tau.")
    listed = isinstance(X, list | tuple) and np.ndim(X[0]) == 2
    source = []
    for index, (design, response) in enumerate(zip(X, y, strict=True) if listed else [(X, y)]):
        (data,) = regressions(
            np.asarray(design, float), np.asarray(response, float), binary=model.likelihood.binary
        )
        groups = tuple(model.groups[code] for code in model.codes(len(data.predictors), index))
        source.append(replace(data, name=f"y{index}", groups=groups))
    problem = Problem(source, intercept=False, standardize=False, groups=model.groups)
    if problem.notes:
        raise InputError(f"The guide needs every column of X to be distinct and not zero. {problem.notes[0]}")
    priors = dict(zip(model.groups, model.priors, strict=True))
    options: dict[str, Any] = {"schedule": "bound", "likelihood": model.likelihood.name}
    result = fit_problem(problem, Settings(priors, hyperparameters=model.scales, **options))
    result.warn()
    return guide_of(result, model, listed)


def _unwrap(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
