import numpy as np
import pytest
from scipy import special, stats

import hs_ppl as hs

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning", "ignore::hs_ppl.DataWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 1))
Y = 3 + 0.6 * X[:, 0] + RNG.standard_t(4, 40) + 60 * (np.arange(40) == 0)
WEIGHTS = RNG.uniform(0.5, 1.5, 40)
WEIGHTS /= WEIGHTS.mean()
OPTIONS = {"likelihood": "student-t", "tau": 0.5, "standardize": False, "weights": WEIGHTS}


def quadrature():
    """The means and sds of the intercept and the slope, and σ's geometric mean."""
    axes = np.linspace(1.8, 4.2, 41), np.sinh(np.linspace(-6, 6, 90)) / 100, np.geomspace(0.4, 2.5, 31)
    level, slope, sigma = np.meshgrid(*axes, indexing="ij")
    scale = sigma[..., None] / np.sqrt(WEIGHTS)
    log_mass = stats.t.logpdf(Y, 4, level[..., None] + slope[..., None] * X[:, 0], scale).sum(axis=-1)
    square = (slope / (0.5 * sigma)) ** 2 / 2
    mass = np.exp(log_mass + square) * special.exp1(square) / sigma * np.gradient(axes[1])[:, None]
    mean = np.array([np.average(own, weights=mass) for own in (level, slope, np.log(sigma))])
    sd = np.sqrt(
        [np.average((own - at) ** 2, weights=mass) for own, at in zip((level, slope), mean, strict=False)]
    )
    return mean[:2], sd, np.exp(mean[2])


@pytest.mark.parametrize(("method", "allowed"), [("vb", 0.3), ("ep", 0.1), ("gibbs", 0.1), ("nuts", 0.1)])
def test_the_engines_match_quadrature(method, allowed):
    mean, sd, sigma = quadrature()
    fit = hs.fit(X, Y, method=method, warmup=300, **OPTIONS)
    found = np.vstack([table[["mean", "sd"]] for table in (fit.unshrunk(), fit.summary())])
    assert fit.converged and (np.abs(found[:, 0] - mean) < allowed * sd).all()
    # VB's intervals are too narrow under any likelihood.
    np.testing.assert_allclose(found[:, 1] / sd, 0.8 if method == "vb" else 1, atol=min(allowed, 0.2))
    assert fit.status()["noise_sd"][0] == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("method", ["vb", "ep"])
def test_the_size_of_an_outlier_and_the_unit_hardly_matter(method):
    fit = hs.fit(X, Y, method=method, **OPTIONS)
    wild = hs.fit(X, 1e-3 * np.where(np.arange(40) == 0, 1e9, Y), method=method, **OPTIONS)
    assert 1e3 * wild.summary()["mean"][0] == pytest.approx(fit.summary()["mean"][0], abs=0.01)
    assert wild.converged


def test_prediction_intervals_hold_new_responses():
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(6000, 5))
    y = 2 * rows[:, 0] + rng.standard_t(4, 6000)
    fit = hs.fit(rows[:2000], y[:2000], likelihood="student-t", method="ep")
    table = fit.predict(rows[2000:], interval="prediction", level=0.99)
    assert np.mean((table["lower"] < y[2000:]) & (y[2000:] < table["upper"])) == pytest.approx(
        0.99, abs=0.005
    )
    assert stats.kstest(fit.loo()["pit"], "uniform").pvalue > 0.01
    assert fit.select("fdr").query("selected")["predictor"].tolist() == ["x0"]
