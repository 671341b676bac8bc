import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from hs_ppl.posterior.convergence import shortfall
from hs_ppl.posterior.summaries import Batches, Estimates, Thinned


def chains(length, correlation, quantities=40):
    noise = np.random.default_rng(0).normal(size=(length + 200, 4, quantities))
    return 1e6 + lfilter([1], [1, -correlation], noise, axis=0)[200:]


def summarise(values):
    batches = Batches.around(values[0])
    for start in range(0, len(values), 61):
        batches = batches.add(values[start : start + 61])
    return batches


@pytest.mark.parametrize(("length", "correlation"), [(400, 0.5), (4096, 0.0), (4096, 0.95)])
def test_estimates_match_arviz(length, correlation):
    values = chains(length, correlation)
    found, axes = summarise(values).estimates(), {"chain_axis": 1, "draw_axis": 0}
    np.testing.assert_allclose(found.r_hat, array_stats.rhat(values, method="split", **axes), rtol=1e-8)
    ratio = np.log(found.ess / array_stats.ess(values, method="mean", **axes))
    # Two noisy estimates of one number: alike on average, and never far apart.
    assert abs(ratio.mean()) < 0.05 and np.abs(ratio).max() < 0.35


def test_moments_use_every_iteration_in_bounded_memory():
    values = chains(5003, 0.8)
    batches = summarise(values)
    found = batches.estimates()
    assert sum(map(len, batches.sums)) <= 512
    np.testing.assert_allclose(found.mean, values.mean(axis=(0, 1)), rtol=1e-13)
    np.testing.assert_allclose(found.sd, values.std(axis=(0, 1), ddof=1), rtol=1e-9)
    assert found.ess.mean() == pytest.approx(4 * 5003 * (1 - 0.8) / (1 + 0.8), rel=0.05)


def test_a_chain_in_another_mode_is_seen():
    values = chains(1000, 0.0, quantities=3)
    values[:, 2, 0] += 2
    index = np.arange(3)[:, None]
    assert "disagree about a coefficient" in shortfall(summarise(values).estimates(), *index)
    assert "disagree about a fitted value" in shortfall(summarise(values).estimates(), *index[::-1])


@pytest.mark.parametrize(("lagging", "ess", "passes"), [(4, 150, True), (6, 150, False), (1, 90, False)])
def test_a_few_coefficients_may_lag_a_little(lagging, ess, passes):
    ones, index = np.ones(100), np.arange(100)
    estimates = Estimates(ones, ones, ones, np.where(index < lagging, ess, 1000))
    assert (shortfall(estimates, index, index[-1:], index[-1:]) == "") == passes


def test_thinned_draws_span_a_run_of_unknown_length():
    thinned = Thinned(keep=50)
    for start in range(0, 3000, 60):
        thinned = thinned.add(np.arange(start, start + 60)[:, None])
        assert sum(map(len, thinned.kept)) < 100
    draws = thinned.draws()[0]
    assert (
        len(draws) == 50 and 0 < np.diff(draws, prepend=-1, append=3000).min() <= np.diff(draws).max() <= 120
    )
    assert draws[0] < 120 and draws[-1] > 2880
