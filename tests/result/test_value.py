"""With the ridge prior and τ fixed the posterior is known, so the way to the user's units can be checked."""

import jax
import numpy as np
import pandas as pd
import pytest
from examples import sparse_regressions
from scipy import stats

import hs_ppl as hs


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 16)) * np.geomspace(1e-3, 1e3, 16) + rng.normal(size=16)
    covariates = rng.normal(3, 1, (40, 2))
    return X, 50 + 300 * X[:, 0] + covariates[:, 0] + rng.normal(size=40), covariates


def test_ridge_matches_its_closed_form_in_the_users_units(data):
    X, y, covariates = data
    fit = hs.fit(X, y, covariates=covariates, prior="ridge", tau=0.3)

    full = np.column_stack([np.ones(40), covariates, X])
    penalty = np.array([0, 0, 0, *(X.var(axis=0) / 0.3**2)])
    inverse = np.linalg.inv(full.T @ full + np.diag(penalty))
    mean = inverse @ full.T @ y
    unit = np.linalg.lstsq(full[:, :3], y)[1].item() / 40
    noise = (((y - full @ mean) ** 2).sum() + penalty @ mean**2 + 0.002 * unit) / (37 + 0.002)
    found = pd.concat([fit.unshrunk(), fit.summary()])
    np.testing.assert_allclose(found["mean"], mean, rtol=1e-6)
    np.testing.assert_allclose(found["sd"], np.sqrt(noise * np.diag(inverse)), rtol=1e-6)

    new = full[:5] * [1, *[1.1] * 18]
    exact = stats.t(37, new @ mean, np.sqrt(noise * (1 + np.diag(new @ inverse @ new.T))))
    predicted = fit.predict(new[:, 3:], new[:, 1:3], interval="prediction", level=0.9)
    np.testing.assert_allclose(predicted[["lower", "upper"]].T, exact.interval(0.9), rtol=1e-6)
    np.testing.assert_allclose(fit.predict(new[:, 3:], new[:, 1:3]), exact.mean())
    density = fit.predictor(0).spread(new[:, 3:], new[:, 1:3], noise=True).log_density(y[:5])
    np.testing.assert_allclose(density, exact.logpdf(y[:5]), rtol=1e-5)


@pytest.mark.parametrize("factor", [1e-170, 1e170])
def test_units_do_not_matter(data, factor):
    X, y, _ = data
    plain, scaled = hs.fit(X, y).summary(), hs.fit(X * factor, y * factor).summary()
    np.testing.assert_allclose(scaled[["mean", "sd"]], plain[["mean", "sd"]], rtol=1e-4)


def test_redundant_covariates_cost_nothing(data):
    X, y, covariates = data
    more = np.column_stack([covariates, covariates.sum(axis=1) + 1, np.full(40, 7.0)])
    with pytest.warns(hs.DataWarning, match="Left out 2 covariate"):
        fit = hs.fit(X, y, covariates=more)
    assert fit.elbo == pytest.approx(hs.fit(X, y, covariates=covariates).elbo)


def test_constant_predictors_are_set_aside_and_identical_ones_share_their_effect(data):
    X, y, _ = data
    plain = hs.fit(X, y)
    wider = np.column_stack([X, np.full(40, 0.1), 3 - 2 * X[:, 0]])
    with pytest.warns(hs.DataWarning) as caught:
        fit = hs.fit(wider, y)
    assert "'x16'" in str(caught[0].message)
    assert "x0 = x17" in str(caught[1].message)
    table, whole = fit.summary().set_index("predictor"), plain.summary()["mean"][0]
    assert "x16" not in table.index
    assert list(table["identical"][["x0", "x1", "x17"]]) == ["x0, x17", "", "x0, x17"]
    np.testing.assert_allclose(table["mean"][["x0", "x17"]], [whole / 2, -whole / 4])
    assert (table["lower"] < table["upper"]).all()
    np.testing.assert_allclose(fit.predict(wider), plain.predict(X))


def test_one_unfit_regression_among_many_is_skipped():
    X, y = sparse_regressions(7)
    y[2] = np.ones(40)
    with pytest.warns(hs.DataWarning, match="'y2' is constant"):
        fit = hs.fit(X, y)
    assert list(fit.status()["method"]) == ["vb"] * 6 + ["skipped"]
    np.testing.assert_array_equal(fit.predict(X)[2], fit.predict(X[3], response="y3"))
    with pytest.raises(hs.InputError, match="'y2' was skipped"):
        fit.predict(X[2], response="y2")


def test_new_covariates_are_joined_by_sample_id(data):
    ids = [f"s{k}" for k in range(40)]
    X, y, covariates = (
        pd.DataFrame(each, ids).add_prefix(name) for each, name in zip(data, "xyz", strict=True)
    )
    fit = hs.fit(X, y, covariates=covariates)
    np.testing.assert_array_equal(fit.predict(X, covariates[::-1]), fit.predict(X, covariates))
    with pytest.raises(hs.InputError, match="lack the samples 's0'"):
        fit.predict(X, covariates[1:])
    with pytest.raises(hs.InputError, match="give them too"):
        fit.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gibs"}, "Did you mean 'gibbs'"),
        ({"drawz": 5}, "Did you mean 'draws'"),
        ({"tau": -1}, "tau must be a positive"),
        ({"tau": float("nan")}, "tau must be a positive"),
        ({"tau": [1, 2]}, "2 values"),
        ({"tau": 1, "expected_signals": 2}, "give one of them"),
        ({"expected_signals": 16}, "below the number of predictors"),
        ({"scale": "half-cauchy"}, "needs method 'gibbs' or 'nuts'"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"hyperparameters": 3}, "must be a table"),
    ],
)
def test_bad_settings_are_refused(data, options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(*data[:2], **options)


def test_unusable_data_are_refused(data):
    X, y, covariates = data
    for arguments, message in [
        ((X, np.full(40, 0.1)), "is constant"),
        ((X[:2], y[:2]), "Too few samples"),
        ((X[:4], y[:4], None, covariates[:4]), "needs at least 5"),
        ((np.ones((40, 2)), y), "Every predictor"),
        ((X, y, None, 2 * y[:, None]), "explain the response"),
        ((print, y), "see hs.validate_model"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            hs.fit(*arguments)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_breakdown_names_its_regression():
    X, y = sparse_regressions()
    X[4] *= 1e200
    with pytest.raises(hs.NumericalError, match="for 'y4'"):
        hs.fit(X, y, tau=1, standardize=False)


def test_a_fit_points_to_validate_and_leaves_jax_alone(data):
    before = jax.config.jax_enable_x64
    fit = hs.fit(*data[:2])
    assert "validate" in repr(fit)
    assert fit.posteriors[0].mean.dtype == np.float64
    assert jax.config.jax_enable_x64 == before
