"""`hs_ppl.check_prior`: one prior on every engine, against answers found another way."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size

from hs_ppl import engines
from hs_ppl.api.fitting import Fit, fit
from hs_ppl.diagnostics.exact import ExactPosterior, exact_posterior
from hs_ppl.diagnostics.plain_vb import plain_vb
from hs_ppl.errors import ConvergenceWarning, InputError
from hs_ppl.posterior import SampledPosterior, VBPosterior
from hs_ppl.priors import Prior, resolve, tau_from_signals

_ENGINES = ("vb", "ep", "gibbs", "nuts")
_SAMPLES = 40
_CODES = np.zeros(2, dtype=int)
_STANDARD_ERRORS = 4.5

Check = tuple[str, float, float]
"""What was compared, the error, and the largest error that passes."""


def check_prior(
    prior: str | Prior, *, methods: str | Sequence[str | engines.Engine] = _ENGINES, seed: int = 0
) -> pd.DataFrame:
    """Fit a small problem under one prior with every engine, and compare with independent answers.

    The problem has two correlated predictors and a fixed τ, so quadrature gives its exact posterior.
    The samplers must match that within Monte Carlo error, and EP closely. VB is not meant to match it:
    it must match a plain solution of its own equations, and its bound must not exceed the evidence.

    Parameters
    ----------
    prior
        A name or an object from `hs_ppl.priors`.
    methods
        The engines to check.
    seed
        For the samplers.

    Returns
    -------
    pandas.DataFrame
        A row for each check: method, check, error, tolerance, passed.

    Examples
    --------
    >>> import hs_ppl as hs
    >>> bool(hs.check_prior("laplace", methods=["vb", "ep"])["passed"].all())
    True
    """
    names = [engines.name_of(each) for each in ([methods] if isinstance(methods, str) else methods)]
    if not names:
        raise InputError("methods is empty; name at least one engine to check.")
    (prior,) = resolve(prior, ["all"])
    if prior.slab_df:
        raise InputError(f"The prior '{prior.name}' has a sampled slab, which this quadrature lacks.")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((_SAMPLES, 2)) @ [[1.0, 0.4], [0.0, 0.9]]
    y = 0.7 * X[:, 0] + rng.standard_normal(_SAMPLES)
    tau = tau_from_signals(1, predictors=2, samples=_SAMPLES, prior=prior)

    rows = []
    for method in names:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The table has a row for it.
            result = fit(
                X, y, prior=prior, tau=tau, method=method, intercept=False, standardize=False, seed=seed
            )
        engine, exact = result.engine, exact_posterior(X, y, _CODES, result.priors, result.scales)
        checks = (_sampled if engine.samples else _variational if engine.variational else _close)(
            result, exact
        )
        rows += [(method, *check) for check in [("not converged", float(not result.converged), 0.0), *checks]]
    table = pd.DataFrame(rows, columns=["method", "check", "error", "tolerance"])
    return table.assign(passed=table["error"] <= table["tolerance"])


def _variational(result: Fit, exact: ExactPosterior) -> Iterator[Check]:
    (posterior,) = result.posteriors
    assert isinstance(posterior, VBPosterior)
    # Started anywhere else, the plain iteration could rightly end at another local optimum.
    start = posterior.mean**2 + posterior.sd**2
    solution, bound = plain_vb(*result.problem.design(0), _CODES, result.priors, result.scales, start)
    sd = np.linalg.norm(solution.scale_tril, axis=1)
    yield "mean against plain VB, in sds", np.max(np.abs(posterior.mean - solution.mean) / sd), 1e-3
    yield "sd against plain VB, relative", np.max(np.abs(posterior.sd / sd - 1)), 1e-3
    yield "bound against plain VB, in nats", abs(posterior.elbo - bound), 1e-5
    yield "bound minus exact log evidence", posterior.elbo - exact.log_evidence, 0.0


def _close(result: Fit, exact: ExactPosterior) -> Iterator[Check]:
    (posterior,) = result.posteriors
    yield "mean against quadrature, in sds", np.max(np.abs(posterior.mean - exact.mean) / exact.sd), 0.1
    yield "sd against quadrature, relative", np.max(np.abs(posterior.sd / exact.sd - 1)), 0.15


def _sampled(result: Fit, exact: ExactPosterior) -> Iterator[Check]:
    (posterior,) = result.posteriors
    assert isinstance(posterior, SampledPosterior)
    for name, draws, expected in [
        ("mean", posterior.beta_draws, exact.mean),
        ("variance", (posterior.beta_draws - exact.mean) ** 2, exact.sd**2),
        ("noise precision", posterior.sigma_draws**-2, exact.noise_precision),
    ]:
        error = draws.std(axis=(0, 1)) / np.sqrt(effective_sample_size(draws))
        distance = np.max(np.abs(draws.mean(axis=(0, 1)) - expected) / error)
        yield f"{name} against quadrature, in standard errors", distance, _STANDARD_ERRORS
