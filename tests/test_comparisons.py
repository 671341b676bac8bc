"""The comparison scripts, in their quick modes."""

import shutil

import numpy as np
import pandas as pd
import pytest

from comparisons import ep_checks, paper_applications, paper_mcmc, paper_tables, prediction


def run(script, folder, *flags):
    script.main(["--quick", "--out", str(folder), *map(str, flags)])
    return pd.read_csv(folder / f"{script.__name__.split('.')[-1]}.csv")


def test_the_simulation_tables(tmp_path):
    table = run(paper_tables, tmp_path, "--replicates", 1)
    assert set(table["table"]) == {1, 2, 3, 4}
    assert np.isfinite(table[["published", "paper_schedule", "default_schedule"]]).all(axis=None)
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.thorough
def test_the_comparison_with_mcmc(tmp_path):
    mass = run(paper_mcmc, tmp_path, "--replicates", 1).set_index("method")["mcmc_mass"]
    assert set(mass.index) == {"vb", "gibbs", "nuts", "ep", "AutoNormal"}
    # Gibbs's own intervals hold 95% of its draws by construction, so only the others say anything.
    assert mass["vb"] < 0.9 < mass["ep"] < 0.99


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the lasso is R's glmnet")
def test_the_applications(tmp_path, shared_data):
    table = run(paper_applications, tmp_path, "--data", shared_data)
    assert len(table) == 6
    assert (table[["inside", "outside"]] > 0).all(axis=None)


def test_the_prediction_comparison(tmp_path):
    table = run(prediction, tmp_path).set_index(["data", "method"])
    assert (table.loc["pure noise", "over_mean"] < 1.05).all()
    assert (table.loc["3 effects of 1.2", "over_mean"].drop("mean") < 0.5).all()


def test_the_measurement_of_eps_checks(tmp_path):
    total = run(ep_checks, tmp_path).set_index("data").loc["all"]
    assert total["regressions"] == total["settled"] == 4 and total["silent"] == 0
