import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hs_ppl as hs
from hs_ppl.cli import main

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((20, 5)), [f"s{row}" for row in range(20)], list("abcde"))
Y = 3 * X["a"].rename("y") + RNG.standard_normal(20)
SITE = pd.DataFrame({"site": list("uv") * 10}, X.index)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("X.csv")
    Y.to_csv("y.csv")


def run(arguments, code=0):
    outcome = CliRunner().invoke(main, arguments.split(), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def record(folder="hs-ppl-out"):
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)


def python(*arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True, check=True)


def test_fit_gives_the_numbers_of_python_and_records_the_run():
    X.T.to_csv("X.csv", sep=";", decimal=",")
    Y.iloc[::-1].to_csv("y.csv")
    SITE.to_csv("site.csv")
    Path("groups.csv").write_text("predictor,group\ne,h\nd,h\nc,h\nb,g\na,g\n")
    shown = run(
        "fit X.csv y.csv --transpose --groups groups.csv --covariates site.csv --tau g=1,h=0.1 --seed 3"
    )
    with pytest.warns(hs.DataWarning):
        expected = hs.fit(X, Y, list("gghhh"), SITE, tau={"g": 1, "h": 0.1})
    pd.testing.assert_frame_equal(pd.read_csv("hs-ppl-out/coefficients.csv"), expected.summary())
    assert sorted(os.listdir("hs-ppl-out")) == ["coefficients.csv", "fit.nc", "report.html", "run.json"]
    written = record()
    assert written["seed"] == 3 and written["converged"] is True
    assert [group["tau"] for group in written["hyperparameters"]] == [1, 0.1]
    assert [each["message"] for each in written["warnings"]] == [
        line.removeprefix("Warning: ") for line in shown.stderr.splitlines()
    ]
    assert (
        "another order" in shown.stderr and "'site' was coded" in shown.stderr and "validate" in shown.stdout
    )

    run("report hs-ppl-out/fit.nc --out again")
    assert Path("again/report.html").read_bytes() == Path("hs-ppl-out/report.html").read_bytes()


def test_one_table_and_a_run_that_does_not_converge():
    X.assign(y=Y).to_excel("all.xlsx")
    shown = run("fit all.xlsx --response y --tau 0.1 --max-sweeps 1")
    assert pd.read_csv("hs-ppl-out/coefficients.csv")["predictor"].tolist() == list("abcde")
    assert (
        "Not converged" in shown.stderr and record()["converged"] is False and "y" in record()["unconverged"]
    )


def test_validate_from_tables_and_from_its_saved_fit():
    options = "--methods vb,gibbs --warmup 100 --draws 500"
    run(f"validate X.csv y.csv --tau 0.3 {options} --out first")
    run(f"validate first/fit.nc {options} --out second")
    tables = [pd.read_csv(f"{folder}/comparison.csv") for folder in ("first", "second")]
    pd.testing.assert_frame_equal(*tables)
    check = hs.load("first/fit.nc")
    assert (
        isinstance(check, hs.Validation) and record("first")["verdict"]["headline"] == check.verdict.headline
    )
    np.testing.assert_allclose(check.comparison["sd_ratio"], tables[0]["sd_ratio"])


def test_demo_validates_the_diabetes_data(monkeypatch):
    def stop(X, y, groups, seed, **_):
        raise hs.NumericalError(f"{X.shape} {len(y)} {groups.nunique()} {seed}")

    monkeypatch.setattr(hs, "validate", stop)
    assert "Error: (442, 64) 442 3 7" in run("demo --seed 7", code=1).stderr


def test_compare_priors():
    run("compare-priors X.csv y.csv --priors horseshoe,ridge --folds 2 --method vb --tau 0.3")
    table = pd.read_csv("hs-ppl-out/priors.csv")
    assert set(table["prior"]) == {"horseshoe", "ridge"}
    pd.testing.assert_frame_equal(table, hs.load("hs-ppl-out/fit.nc").summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit X.csv", "--response"),
        ("fit X.csv --response aa", "Did you mean 'a'"),
        ("fit X.csv y.csv --method vbb", "Did you mean 'vb'"),
        ("fit X.csv y.csv --prior horshoe", "Did you mean 'horseshoe'"),
        ("fit X.csv y.csv --out y.csv/results", "Cannot write into"),
        ("fit X.csv coefficients.csv --out .", "would replace an input"),
        ("report X.csv", "not a saved"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(arguments, message):
    Y.to_csv("coefficients.csv")
    (line,) = run(arguments, code=2).stderr.splitlines()
    assert line.startswith("Error: ") and message in line and not Path("hs-ppl-out").exists()


def test_a_value_by_group_must_name_each_group_once():
    assert "once for each group" in run("fit X.csv y.csv --tau g=1,g=2", code=2).stderr


def test_help_imports_nothing_heavy():
    shown = python("-X", "importtime", "-m", "hs_ppl", "--help")
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in shown.stderr.splitlines()}
    assert "validate" in shown.stdout and "click" in imported
    assert not imported & {"jax", "numpyro", "arviz_base", "arviz_stats", "pandas", "matplotlib"}


@pytest.mark.parametrize(("home", "cached"), [("cache", True), ("X.csv", False)])
def test_compilations_are_cached_where_that_is_possible(home, cached):
    script = "from hs_ppl.cli.run import cache_compilations as on; on(); import jax; jax.jit(abs)(1.0)"
    assert "Warning" not in python("-c", script, XDG_CACHE_HOME=home).stderr
    assert any(Path().glob("*/hs-ppl/jax/*")) is cached
