from collections import UserList

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hs_ppl as hs
from hs_ppl.fitting import fit_problem
from hs_ppl.problem import Problem
from hs_ppl.problem.inputs import regressions
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.settings import Settings
from hs_ppl.storage import saved

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.DataWarning", "ignore::hs_ppl.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((20, 5)), columns=["β/1", "=b", "c", "d", "e"])
X = X.assign(copy=X["c"], flat=1.0)
Y = 3 * X["β/1"].rename("y") + RNG.standard_normal(20)
COVARIATES = pd.DataFrame({"site": list("uv") * 10})


def fitted(**options):
    return hs.fit(X, Y, list("gghhhhh"), COVARIATES, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(prior={"g": hs.priors.Ridge(), "h": "horseshoe"})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def assert_same(loaded, fit):
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.status(), fit.status(), check_exact=True)
    assert repr(loaded) == repr(fit) and loaded.problem.notes == fit.problem.notes


@pytest.mark.parametrize("method", ["vb", "ep", "gibbs"])
def test_a_loaded_fit_answers_as_the_fit_did(method, path):
    fit = fitted(method=method, tau={"g": 1.0, "h": 0.1}, warmup=20, draws=20)
    fit.save(path)
    loaded = hs.load(path)
    assert type(loaded) is hs.Fit and loaded.settings == fit.settings and loaded.priors == fit.priors
    assert_same(loaded, fit)
    pd.testing.assert_frame_equal(*(each.predict(X, COVARIATES, interval="mean") for each in (loaded, fit)))
    xr.testing.assert_allclose(*(each.to_datatree(10)["posterior"].dataset for each in (loaded, fit)))


def test_a_loaded_fit_selects_and_is_saved_again(fit, path):
    fit.save(path)
    hs.load(path).save(path)
    pd.testing.assert_frame_equal(hs.load(path).select(), fit.select())


def test_xarray_reads_the_coefficients(fit, path):
    fit.save(path)
    table = xr.load_dataset(path).to_dataframe()
    assert table.to_dict("list") == fit.summary().to_dict("list")


@pytest.mark.parametrize("rows", [0, 2])
def test_an_application_chooses_the_table(fit, path, rows):
    table = pd.DataFrame({"source": ["a", "bb"], "score": [0.5, 2], "selected": [True, False]}).iloc[:rows]
    saved.save(fit, path, table=table)
    assert xr.load_dataset(path).to_dataframe().to_dict("list") == table.to_dict("list")


def test_many_regressions_with_shared_and_skipped_data(path):
    fit = hs.fit(X, pd.DataFrame({"u": Y, "flat": 0.0, "v": -Y}), tau=0.5)
    fit.save(path)
    loaded = hs.load(path)
    assert_same(loaded, fit)
    assert loaded.problem.data(0).X is loaded.problem.data(1).X


def test_a_shared_matrix_and_extras(fit, path):
    problem = SharedProblem(X.to_numpy()[:, :5], X.columns[:5]).subset([3, 1])
    result = fit_problem(problem, Settings(tau=0.5))
    saved.save(result, path, {"kind": "other", "fits": [fit, result], "table": fit.hyperparameters})
    loaded, extras = saved.load(path)
    assert isinstance(loaded.problem, SharedProblem) and extras["fits"][1] is loaded
    assert_same(loaded, result)
    assert_same(extras["fits"][0], fit)
    pd.testing.assert_frame_equal(extras["table"], fit.hyperparameters)
    with pytest.raises(hs.InputError, match="unknown kind 'other'"):
        hs.load(path)


def test_data_that_were_read_as_needed_are_left_out(path):
    fit = hs.Fit.of(fit_problem(Problem(UserList(regressions(X, Y))), Settings(tau=0.5)))
    fit.save(path)
    loaded = hs.load(path)
    assert_same(loaded, fit)
    with pytest.raises(hs.InputError, match="does not hold"):
        loaded.predict(X)


def test_a_newer_format_is_refused(fit, path):
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = saved.FORMAT_VERSION + 1
    with pytest.raises(hs.InputError, match="Upgrade"):
        hs.load(path)


def test_cut_and_altered_files_are_refused(fit, path):
    fit.save(path)
    content = path.read_bytes()
    number = fit.posteriors[0].log_l[0].tobytes()
    for damaged in (content[: len(content) // 2], content.replace(number, bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(hs.InputError, match="damaged or cut short"):
            hs.load(path)


def test_foreign_and_absent_files_are_refused(path):
    with pytest.raises(hs.InputError, match="no such file"):
        hs.load(path)
    for write in (X.to_csv, lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")):
        write(path)
        with pytest.raises(hs.InputError, match="not a saved hs-ppl fit"):
            hs.load(path)
