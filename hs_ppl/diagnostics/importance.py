"""Pareto k̂ of an engine's approximation (Yao, Vehtari, Simpson and Gelman, arXiv:1802.02538)."""

import numpy as np

from hs_ppl.diagnostics.arviz import pareto_k
from hs_ppl.diagnostics.draws import log_priors
from hs_ppl.posterior import Approximation
from hs_ppl.posterior.marginals import Draws, draw_scales
from hs_ppl.result import Result

_DRAWS, _MOST_VALUES = 4000, 2**23


def of_approximation(result: Result, index: int) -> float:
    """For the joint density of β, σ and τ, with λ integrated out. EP's is that of its Gaussian."""
    posterior, predictor, rng = (
        result.posteriors[index],
        result.predictor(index),
        np.random.default_rng(result.settings.seed),
    )
    assert isinstance(posterior, Approximation)
    frame, linear, likelihood = predictor.frame, predictor.linear, result.likelihood
    count = int(np.clip(_MOST_VALUES // max(frame.X.shape), 500, _DRAWS))
    noise, extra = (
        rng.standard_normal((count, len(posterior.mean))),
        rng.standard_normal((count, len(linear.root))),
    )
    centres = np.append(posterior.tau, posterior.noise_sd)
    shapes = np.append(posterior.tau_shape, np.inf if likelihood.binary else posterior.noise_shape)
    scales = draw_scales(centres, shapes, count, rng)
    draws = Draws(
        posterior.mean + posterior.covariance(linear.X).colour(noise), scales[:, -1], scales[:, :-1]
    )
    unshrunk = linear.baseline - draws.beta @ linear.overlap.T + scales[:, -1:] * extra @ linear.root.T

    random = np.isfinite(shapes)
    ratio = (scales / centres)[:, random]
    log_q = (-(2 * shapes[random] + 1) * np.log(ratio) - shapes[random] * (ratio**-2 - 1)).sum(axis=1)
    log_q -= ((noise**2).sum(axis=1) + (extra**2).sum(axis=1)) / 2 + len(linear.root) * np.log(draws.sigma)
    predicted, priors = frame.linear(draws.beta, unshrunk), log_priors(result, index, draws)
    log_p = (
        likelihood.log_density(frame.y, predicted, scales[:, -1:], frame.weights).sum(axis=1)
        + priors["sigma"]
    )
    log_p += (
        priors["beta"].sum(axis=1)
        + priors["tau"].sum(axis=1)
        - ((unshrunk / likelihood.unshrunk_sd) ** 2).sum(axis=1) / 2
    )
    return pareto_k(log_p - log_q)
