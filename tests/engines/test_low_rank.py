import numpy as np
import pandas as pd
import pytest

import hs_ppl as hs
from hs_ppl.engines import job
from hs_ppl.engines.ep import driver, iterates, low_rank


@pytest.fixture(autouse=True)
def small_networks_count_as_large(monkeypatch):
    monkeypatch.setattr(driver, "_MOST_EXACT", 10)
    monkeypatch.setattr(driver, "_SAMPLING_BUDGET", 0)


def errors(net, exact):
    pairs = zip(net.fit.posteriors, exact.fit.posteriors, strict=True)
    return np.array([np.abs(own.mean - other.mean) / other.sd for own, other in pairs])


@pytest.mark.parametrize("samples", [80, 200])
@pytest.mark.parametrize("standardize", [True, False])
def test_shared_algebra_is_close_to_the_exact_sweep(samples, standardize, monkeypatch):
    data = hs.simulate.network("cluster", samples, 120, seed=0).data
    exact = hs.network(data, tau=0.005, tolerance=0.009, standardize=standardize)
    sizes, solve = [], iterates.solve
    monkeypatch.setattr(iterates, "solve", lambda *args: sizes.append(len(args[2])) or solve(*args))
    net = hs.network(data, tau=0.005, standardize=standardize)
    assert sum(sizes) < 60
    assert 0 < np.quantile(errors(net, exact), 0.95) < 0.05
    noise = [[each.noise_sd for each in own.fit.posteriors] for own in (net, exact)]
    assert np.median(np.abs(np.log(np.divide(*noise)))) < 0.01
    found, wanted = (set(map(tuple, own.edges()[["source", "target"]].to_numpy())) for own in (net, exact))
    assert len(found ^ wanted) < 0.06 * len(wanted)
    assert "No gene" in repr(net)


def test_under_ridge_the_common_variance_is_exact():
    data = hs.simulate.network("band", 70, 90, seed=0).data
    fit = hs.network(data, prior="ridge", tau=0.1).fit
    X, y = fit.problem.design(5)
    covariance = np.linalg.inv(X.T @ X + 100 * np.eye(89))
    sd = fit.posteriors[5].noise_sd * np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(fit.posteriors[5].mean, covariance @ X.T @ y, atol=0.03 * sd.min())
    np.testing.assert_allclose(fit.posteriors[5].sd, sd, rtol=1e-6)


def test_a_gene_with_too_many_active_sites_gets_the_exact_sweep(monkeypatch):
    data, left, solve = hs.simulate.network("band", 100, 40, seed=0).data, [], low_rank.solve
    monkeypatch.setattr(low_rank, "_SMALLEST_SIDE", 0)
    monkeypatch.setattr(low_rank, "solve", lambda *args: left.append(solve(*args)) or left[-1])
    net = hs.network(data, tau=0.05)
    assert np.concatenate(left).all()
    assert np.quantile(errors(net, hs.network(data, tau=0.05, tolerance=0.009)), 0.95) < 0.1


def test_a_sample_of_the_genes_gives_nearly_the_same_tau(monkeypatch):
    data = hs.simulate.network("band", 100, 90, seed=0).data
    whole = hs.network(data).fit.scales.tau
    monkeypatch.setattr(job, "_FEWEST_GENES", 30)
    assert 0 < abs(np.log(hs.network(data).fit.scales.tau / whole)).item() < 0.3


@pytest.mark.parametrize("noise", [1.0, 1e-3])
def test_single_precision_changes_no_edge_however_clear(monkeypatch, noise, tmp_path):
    data = hs.simulate.network("band", 600, 40, seed=0).data
    data[:, 0] = data[:, 20] + noise * data[:, 0]
    monkeypatch.setattr("hs_ppl.selection.fdr._KNOTS", 32)
    double = hs.network(data).edges()
    monkeypatch.setattr("hs_ppl.engines.ep.tasks._MOST_DOUBLES", 0)
    net = hs.network(data)
    assert net.fit.posteriors[0].mean.dtype == np.float32 and len(double) > 80
    pd.testing.assert_frame_equal(net.edges(), double, check_dtype=False, rtol=1e-3, atol=1e-4)
    assert np.isfinite(net.fit.summary()[["mean", "sd", "lower", "upper"]]).all(axis=None)
    net.save(tmp_path / "net.nc")
    pd.testing.assert_frame_equal(hs.load(tmp_path / "net.nc").edges(), net.edges())
    net.to_graphml(tmp_path / "net.graphml")
