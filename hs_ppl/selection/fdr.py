"""q-values of coefficients and of edges, from EP's cavities.

A cavity says what the data know of one coefficient once all others are allowed for, and is free of that
coefficient's own shrinkage. Its z-score is referred to a t distribution with the degrees of freedom that
the fit leaves for σ, which is what keeps the rate at small n.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from hs_ppl.engines import EP
from hs_ppl.errors import NumericalError
from hs_ppl.fitting import fit_problem
from hs_ppl.posterior import EPPosterior
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.result import Result
from hs_ppl.result.prediction import working_design
from hs_ppl.runtime.execution import Execution
from hs_ppl.scales.limits import census, expected_signals
from hs_ppl.selection import edge_prior
from hs_ppl.selection.pairs import both_ways
from hs_ppl.selection.refitting import closed_form_priors

_CANDIDATE = 1.5
"""A |z| below this is not worth testing against rival predictors, and gets p = 1."""
_KNOTS = 256
_EVEN_SHARE = 0.1
"""The part of each pair's weight that does not depend on the learned prior."""


def coefficient_q_values(result: Result, execution: Execution) -> list[np.ndarray]:
    """Benjamini-Hochberg over all the coefficients of all the regressions.

    A coefficient must stay significant whichever one other predictor is left unshrunk beside it, so a
    predictor that merely stands in for a correlated one is not a discovery.
    """
    p_values = [
        2
        * special.stdtr(
            2 * each.noise_shape, -_against_rivals(each, result, index) * _deflation(each, result, index)
        )
        for index, each in enumerate(_cavities(result, execution)[0])
    ]
    return np.split(
        benjamini_hochberg(np.concatenate(p_values)), np.cumsum([len(each) for each in p_values])[:-1]
    )


def edge_statistics(result: Result, execution: Execution) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's score and q-value, in the order of `numpy.triu_indices`.

    The score is the log odds of an edge. The q-value is Benjamini-Hochberg's on the mean of the pair's two
    z-scores, weighted by the prior probability of an edge that `edge_prior` learns from the other pairs.
    """
    problem, (posteriors, tau) = cast(SharedProblem, result.problem), _cavities(result, execution)
    upper = np.triu(np.ones(problem.classes.shape, bool), 1)
    normals = (
        _as_normal(own.z * _deflation(own, result, k), 2 * own.noise_shape)
        for k, own in enumerate(posteriors)
    )
    dtype = posteriors[0].mean.dtype  # Single precision in a large network, whose pairs fill the memory.
    normal = both_ways(normals, dtype).mean(axis=0)
    blend = _blend(both_ways((each.z for each in posteriors), dtype).mean(axis=0), problem.working, upper)
    sizes = census(problem)
    fractions = expected_signals(tau, sizes, result.priors) / np.maximum(sizes.typical_counts, 1e-300)
    log_odds = edge_prior.from_classes(blend, problem.classes[upper], fractions)
    log_odds = edge_prior.from_structure(edge_prior.log_bayes_factor(normal), log_odds, upper)
    weight = special.expit(log_odds)
    weight = _EVEN_SHARE + (1 - _EVEN_SHARE) * weight / weight.mean()
    log_odds += edge_prior.log_bayes_factor(blend)
    del blend
    if not np.isfinite(log_odds).all():
        raise NumericalError("The edges' scores are not all finite. The data may be on an extreme scale.")
    return log_odds, benjamini_hochberg(special.ndtr(-np.abs(normal), dtype=float) * 2 / weight)


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """The smallest false discovery rate at which each would be selected."""
    # SciPy's version takes half a second to import, and six copies of the p-values.
    order = np.argsort(p_values)[::-1]
    rates = p_values[order] * len(order)
    rates /= np.arange(len(order), 0, -1)
    found = np.empty(len(order))
    found[order] = np.minimum.accumulate(rates, out=rates)
    return np.minimum(found, 1, out=found)


def _cavities(result: Result, execution: Execution) -> tuple[list[EPPosterior], np.ndarray]:
    """EP's posteriors and τ, computed now for the regressions that another engine answered."""
    posteriors, settings, tau = list(result.posteriors), result.settings, result.scales.tau
    if others := [index for index, each in enumerate(posteriors) if not isinstance(each, EPPosterior)]:
        changes: dict[str, Any] = {
            "method": EP.name,
            "schedule": "default",
            "tolerance": None,
            "prior": closed_form_priors(result),
        }
        if result.scales.half_cauchy:
            changes |= {"hyperparameters": None, "expected_signals": None, "scale": "pooled"}
        elif settings.schedule == "default" or result.engine.cavities:
            changes |= {"hyperparameters": result.scales, "tau": None, "expected_signals": None}
        refit = fit_problem(result.problem.subset(others), replace(settings, **changes), execution)
        for index, posterior in zip(others, refit.posteriors, strict=True):
            posteriors[index] = posterior
        tau = refit.scales.tau
    return cast(list[EPPosterior], posteriors), tau


def _deflation(posterior: EPPosterior, result: Result, index: int) -> float:
    """EP's σ over the residuals' own estimate of it, if that is larger, as it is when τ is too large."""
    if not result.likelihood.conjugate:
        return 1.0
    mean, variance = posterior.mean, posterior.noise_sd**2
    # n σ² is yᵀ(y − Xβ), and Xᵀ(y − Xβ) can be read from the cavities.
    misfit = result.problem.regressions[index].rows * variance - mean @ (
        posterior.cavity_shift - posterior.cavity_precision * mean
    )
    return max(misfit / (2 * posterior.noise_shape * variance), 1) ** -0.5


def _as_normal(z: np.ndarray, degrees: float) -> np.ndarray:
    """The normal deviates with the same tail probabilities as these t statistics."""
    size = np.abs(z, dtype=float)  # In single precision a clear edge's tail would underflow.
    # The t distribution is slow to evaluate, and the map is so smooth that it can be interpolated.
    knots = np.sinh(np.linspace(0, np.arcsinh(size.max()), _KNOTS)) if len(z) > _KNOTS else size
    normal = -special.ndtri(np.maximum(special.stdtr(degrees, -knots), 1e-300))
    return np.sign(z) * (normal if knots is size else np.interp(size, knots, normal))


def _against_rivals(posterior: EPPosterior, result: Result, index: int) -> np.ndarray:
    """Each candidate's smallest |z| when one other coefficient's site is removed too; 0 if its sign turns."""
    z, smallest = posterior.z, np.zeros(len(posterior.mean))
    if not len(candidates := np.flatnonzero(np.abs(z) > _CANDIDATE)):
        return smallest
    covariance = posterior.covariance(working_design(result.problem, index, posterior, result.likelihood))
    precision, shift, site = posterior.cavity_precision, posterior.cavity_shift, 1 / posterior.prior_variance
    variance = 1 / (precision + site)
    for t in candidates:
        row = covariance.row(int(t)) / posterior.noise_sd**2
        # Removing u's site is a rank-one change to the Gaussian, after which t's cavity is read off again.
        change = row * (precision + site) / precision
        own_variance = variance[t] + change * row * site
        own_mean = posterior.mean[t] + row / variance * (shift / precision - posterior.mean)
        left = 1 / own_variance - site[t]
        rival = (own_mean / own_variance - posterior.mean[t] / variance[t] + shift[t]) / np.sqrt(
            np.maximum(left, 1e-9 * precision[t])
        )
        rival = np.where(left > 1e-6 * precision[t], rival * np.sign(z[t]) / posterior.noise_sd, 0)
        rival[t] = abs(z[t])
        smallest[t] = max(rival.min(), 0)
    return smallest


def _blend(z: np.ndarray, working: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The statistic for ranking: the z-score, moved towards a ridge partial correlation when n is small.

    With few samples a sparse fit lets one neighbour hide another, and near-marginal correlation ranks better.
    """
    rows, unit = len(working), working / np.linalg.norm(working, axis=0)
    penalty, narrow = max(1000 / rows, 1.5), rows < len(upper)
    inverse = np.linalg.inv((unit @ unit.T if narrow else unit.T @ unit) + penalty * np.eye(min(unit.shape)))
    if narrow:  # Woodbury's identity, up to a factor
        inverse = -unit.T.astype(z.dtype) @ (inverse @ unit).astype(z.dtype)
        inverse[np.diag_indices(len(upper))] += 1
    scale = np.diagonal(inverse) ** -0.5
    inverse *= scale
    inverse *= -scale[:, None]
    ridge = inverse[upper].astype(z.dtype, copy=False)
    spread, ridge_spread = (
        max(float(np.median(np.abs(each)) / special.ndtri(0.75)), 1e-12) for each in (z, ridge)
    )
    share = 100 / (100 + rows)
    return ((1 - share) * z / spread + share * ridge / ridge_spread) * max(spread, 1)
