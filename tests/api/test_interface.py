"""What editors, type checkers and `help` see of the package."""

import doctest
import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from examples import sparse_regressions

import hs_ppl as hs
from hs_ppl.runtime.execution import Execution
from hs_ppl.settings import Settings

FUNCTIONS = ["fit", "validate", "compare_priors", "network", "eqtl"]
SCRIPT = """
import numpy as np
import hs_ppl as hs

X, y = np.ones((4, 2)), np.ones(4)
fit = hs.fit(X, y, method="vb", tau={"all": 0.1}, prior=hs.priors.Laplace(), checkpoint="folder")
fit.summary()
hs.fit(X, y, methdo="vb")
fit.sumary()
hs.netwrok(X)
hs.network(X, workers="two")
"""


def test_mypy_catches_typos_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    # Only the package itself is read, which keeps this quick.
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(hs.__file__).parents[1]}\nno_site_packages = True\n"
        "ignore_missing_imports = True\nfollow_imports = silent\n"
    )
    found = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    errors = [line for line in found.stdout.splitlines() if ": error: " in line]
    assert [line.split(":")[1] for line in errors] == ["8", "9", "10", "11"], found.stdout


def test_every_public_name_loads_and_importing_loads_none():
    assert sorted(hs.__all__) == sorted([*hs._MODULES, *hs._HOMES])
    assert all(getattr(hs, name) for name in hs.__all__)
    code = "import sys, hs_ppl; sys.exit(bool({'jax', 'numpy', 'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_option_is_a_keyword_with_its_default(name):
    parameters = inspect.signature(getattr(hs, name)).parameters
    assert all(each.kind is not each.VAR_KEYWORD for each in parameters.values())
    for field in (*fields(Settings), *fields(Execution)):
        if field.name != "method" and (name, field.name) != ("compare_priors", "prior"):
            by_the_data = name == "validate" or (name, field.name) == ("fit", "prior")
            assert parameters[field.name].default == (None if by_the_data else field.default)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_misspelt_keyword_is_refused_with_the_nearest(name):
    with pytest.raises(hs.InputError, match="Did you mean 'method'"):
        getattr(hs, name)(None, None, methdo="vb")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *FUNCTIONS,
        "load",
        "read_table",
        "shrinkage",
        "check_prior",
        "PIncRegressor",
        "Gibbs",
        "PIncClassifier",
        "GibbsStep",
        "validate_model",
    ],
)
def test_the_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(hs, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_warnings_point_to_the_users_line():
    X, y = (part[0] for part in sparse_regressions(1))
    X[:, 5] = 1
    with pytest.warns(hs.DataWarning) as caught:
        hs.fit(X, y, method="ep")
        hs.network(X)
    assert len(caught) >= 2 and {each.filename for each in caught} == {__file__}
