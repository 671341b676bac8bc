"""Each sample's prediction from the others, without refitting.

A sampler's draws are reweighted by Pareto-smoothed importance sampling. For an approximation the sample's
term is taken out of EP's solution. VB's own would not do: its prior variances were tuned to that very sample.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from hs_ppl.diagnostics.draws import thinned
from hs_ppl.engines.codata import Rounds
from hs_ppl.likelihoods import Linearisable
from hs_ppl.posterior import Approximation, EPPosterior, Posterior, SampledPosterior
from hs_ppl.priors.saving import UnsavedPrior
from hs_ppl.result import Result
from hs_ppl.result.prediction import Predictor, Spread
from hs_ppl.runtime.execution import Execution

LARGEST_K = 0.7
_MOST_VALUES = 2**23


def leave_one_out(result: Result, indices: Sequence[int] | None = None) -> pd.DataFrame:
    """See `hs_ppl.Fit.loo`. ``indices`` are the regressions to take."""
    problem = result.problem
    posteriors: dict[int, Posterior] = {
        index: result.posteriors[index] for index in indices or range(len(problem))
    }
    others = [
        index for index, own in posteriors.items() if not isinstance(own, EPPosterior | SampledPosterior)
    ]
    if others and not any(isinstance(prior, UnsavedPrior) for prior in result.priors):
        found = Rounds(result.settings, result.priors, result.scales, Execution()).cavities(
            problem.subset(others)
        )
        posteriors |= dict(zip(others, found, strict=True))
    parts = []
    for index, posterior in posteriors.items():
        predictor, data = Predictor(problem, index, posterior, result.likelihood), problem.data(index)
        columns = (
            _by_weights(result, index) if isinstance(posterior, SampledPosterior) else _by_cavities(predictor)
        )
        frame = predictor.frame
        columns["predicted"] = frame.origin + frame.unit * columns["predicted"]
        columns["log_density"] -= np.log(frame.unit)
        parts.append(
            pd.DataFrame({"response": data.name, "sample": data.sample_names, "observed": data.y, **columns})
        )
    return pd.concat(parts, ignore_index=True)


def _by_cavities(predictor: Predictor) -> dict[str, np.ndarray]:
    posterior, frame, likelihood, terms = (
        predictor.posterior,
        predictor.frame,
        predictor.likelihood,
        predictor.linear.terms,
    )
    assert isinstance(posterior, Approximation)
    by_ep, sigma = isinstance(posterior, EPPosterior), posterior.noise_sd
    centres = posterior.site_mean if isinstance(posterior, EPPosterior) else np.zeros(len(posterior.mean))
    residual, leverage = predictor.linear.fit(centres, posterior.prior_variance)
    reliable = (leverage >= 0) & (leverage < 1 - 1e-9) & (by_ep and posterior.converged)
    leverage = np.clip(leverage, 1e-12, 1 - 1e-9)
    fitted_variance = sigma**2 * leverage / terms.precision
    mean, variance = terms.target - residual / (1 - leverage), fitted_variance / (1 - leverage)  # (G2)
    influence = np.abs(residual) * leverage / (1 - leverage) / np.sqrt(fitted_variance)
    if isinstance(likelihood, Linearisable):
        log_density = likelihood.tilted(frame.y, frame.weights, mean, variance, sigma)[0]
        mean, pit = likelihood.predicted(frame.y, frame.weights, mean, variance, sigma)
    else:
        # σ is estimated again without the sample, which an outlier would otherwise inflate.
        degrees, square = (
            max(len(frame.y) - frame.unshrunk.shape[1] - 1, 1),
            variance + sigma**2 / frame.weights,
        )
        kept = np.maximum(degrees + 1 - (frame.y - mean) ** 2 / square, 1e-6) / degrees
        spread = Spread(mean, np.sqrt(square * kept), degrees)
        log_density, pit = (
            spread.log_density(frame.y),
            special.stdtr(degrees, (frame.y - mean) / spread.scale),
        )
    return {
        "predicted": mean,
        "log_density": log_density,
        "pit": pit,
        "influence": influence,
        "reliable": reliable,
    }


def _by_weights(result: Result, index: int) -> dict[str, np.ndarray]:
    from hs_ppl.diagnostics.arviz import smoothed

    posterior, frame, likelihood = result.posteriors[index], result.problem.frame(index), result.likelihood
    assert isinstance(posterior, SampledPosterior)
    (chains, length), rng = posterior.sigma_draws.shape, np.random.default_rng(result.settings.seed)
    draws, unshrunk = thinned(
        result, index, (chains, min(length, max(_MOST_VALUES // (chains * len(frame.y)), 100))), rng
    )
    linear = frame.linear(draws.beta, unshrunk).reshape(-1, len(frame.y))
    sigma = draws.sigma.reshape(-1, 1)
    log_likelihood = likelihood.log_density(frame.y, linear, sigma, frame.weights)
    if len(linear) < 100:
        weights, shape = special.softmax(-log_likelihood, axis=0).T, np.full(len(frame.y), np.inf)
    else:
        weights, shape = smoothed(-log_likelihood.T)
    mean = (weights.T * linear).sum(axis=0)
    lower = likelihood.draw(rng, linear, sigma, frame.weights) < frame.y
    return {
        "predicted": (weights.T * special.expit(linear)).sum(axis=0) if likelihood.binary else mean,
        "log_density": special.logsumexp(log_likelihood, axis=0, b=weights.T),
        "pit": np.full(len(mean), np.nan) if likelihood.binary else (weights.T * lower).sum(axis=0),
        "influence": np.abs(mean - linear.mean(axis=0)) / np.maximum(linear.std(axis=0), 1e-300),
        "reliable": (shape < LARGEST_K) & posterior.converged,
    }
