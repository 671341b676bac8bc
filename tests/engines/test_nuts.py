from functools import partial
from itertools import count

import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size

from hs_ppl import priors
from hs_ppl.diagnostics.exact import exact_posterior
from hs_ppl.engines.nuts import sampler as nuts
from hs_ppl.priors.scales import Scales
from hs_ppl.result import doubts

rng = np.random.default_rng(0)
X = rng.normal(size=(20, 2)) @ [[1, 0.7], [0, 1]]
y = X[:, 0] + rng.normal(size=20)
MIXED = (priors.Horseshoe(), priors.Ridge())
GAMMA = Scales(np.array([0.3, 0.2]), np.array([2.0, 1e10]))


@pytest.mark.parametrize(
    ("codes", "local", "scales"),
    [
        ([1, 0], MIXED, GAMMA),
        ([0, 0], MIXED[:1], Scales(np.array([0.3]), np.array([np.inf]), half_cauchy=True)),
    ],
)
def test_matches_quadrature(codes, local, scales):
    posterior = nuts.sample(X, y, np.array(codes), local, scales, warmup=300, draws=1500)
    exact = exact_posterior(X, y, codes, local, scales)
    for draws, expected in [
        (posterior.beta_draws, exact.mean),
        (posterior.beta_draws**2, exact.mean**2 + exact.sd**2),
        (posterior.sigma_draws**-2, exact.noise_precision),
        (np.log(posterior.tau_draws[..., codes]), exact.log_tau),
    ]:
        error = draws.std(axis=(0, 1)) / np.sqrt(effective_sample_size(draws))
        assert np.all(np.abs(draws.mean(axis=(0, 1)) - expected) < 4 * error)
    assert posterior.converged, posterior.reason


def test_one_compilation_serves_other_data_and_seeds_repeat(
    monkeypatch,
):
    def run(X, codes, seed):
        return nuts.sample(X, y, np.array(codes), MIXED, GAMMA, chains=2, warmup=300, draws=10, seed=seed)

    first = run(X, [1, 0], 1)
    compiled = nuts._compile.cache_info().misses
    np.testing.assert_array_equal(run(X, [1, 0], 1).beta_draws, first.beta_draws)
    assert not np.array_equal(run(X, [1, 0], 2).beta_draws, first.beta_draws)
    assert not np.array_equal(*first.beta_draws)
    assert np.isfinite(run(X * [1, 0], [0, 1], 1).mean).all()
    assert not first.converged and "more draws" in first.reason
    # On a clock that advances by a second at each reading, the pilot stops after three iterations.
    with monkeypatch.context() as patch:
        patch.setattr(nuts, "perf_counter", count().__next__)
        patch.setattr(nuts, "cores", lambda: 2)
        estimate = partial(nuts.estimate_seconds, X, y, np.array([1, 0]), MIXED, GAMMA, warmup=300)
        base = estimate(chains=2, draws=10)
        assert 310 * 0.1 < base < 310 * 4
        assert estimate(chains=1, draws=10) == base
        assert estimate(chains=5, draws=320) == pytest.approx(3 * 2 * base)
    assert nuts._compile.cache_info().misses == compiled


@pytest.mark.parametrize("count", [3, 41])
def test_divergences_are_reported(count):
    draws = rng.normal(size=(4, 1000, 2))
    diverging = np.arange(4000).reshape(4, -1) < count
    trace = nuts._Trace(
        draws, np.exp(draws[..., 0]), np.ones((4, 1000, 1)), diverging, None, draws[..., :0], None
    )
    posterior = nuts._posterior(trace, X, np.array([False]), 8000, 0.0, 0.0)
    assert posterior.converged == (count == 3)
    said = posterior.reason or doubts.divergences([posterior])[0]
    assert said.startswith(f"{count} of ") and "trajectories diverged" in said


@pytest.mark.parametrize("fault", ["apart", "stuck", "all stuck"])
def test_chains_that_have_not_mixed_are_reported(fault):
    draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
    beta = {"apart": draws + (np.arange(4) == 3)[:, None, None], "stuck": draws[:, :1] + 0 * draws}.get(
        fault, 0 * draws
    )
    trace = nuts._Trace(
        beta,
        np.exp(draws[..., 0]),
        np.ones((4, 1000, 1)),
        np.zeros((4, 1000), bool),
        None,
        draws[..., :0],
        None,
    )
    posterior = nuts._posterior(trace, X, np.array([False]), 8000, 0.0, 0.0)
    assert not posterior.converged and "R-hat" in posterior.reason
