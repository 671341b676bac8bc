import json
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hs_ppl as hs
from comparisons import dirt, graphs
from hs_ppl.cleaning.outliers import _Ridge
from hs_ppl.cli import main

TRUTH = hs.simulate.network("band", 150, 60, seed=11)
DATA = TRUTH.data / TRUTH.data.std(axis=0)


def network(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return hs.network(data, **options)


def false_share(net):
    return 1 - TRUTH.graph[np.triu(graphs.pair_matrix(net, "selected")) > 0].mean()


def spoilt():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(dirt.hidden_factors(DATA, rng), [f"s{k}" for k in range(150)]).add_prefix("g")
    table.loc["s3"] += 4 * rng.normal(size=60)
    table.loc["s9", "g5"] = 30.0
    table.loc["again"] = table.loc["s20"] + 0.01 * rng.normal(size=60)
    return table


def test_the_ridge_residuals_are_those_of_refits_without_the_sample():
    data = np.random.default_rng(0).normal(size=(400, 5)) @ np.triu(np.ones((5, 5)))
    data -= data.mean(axis=0)
    X, y = data[1:, 1:], data[1:, 0]
    slopes = np.linalg.solve(X.T @ X + 0.1 * 400 * np.eye(4), X.T @ y)
    assert _Ridge(data).residuals(0.1)[0, 0] == pytest.approx(data[0, 0] - data[0, 1:] @ slopes, rel=0.01)


def test_clean_data_give_the_plain_fit():
    robust, plain = network(DATA), network(DATA, robust=False)
    assert robust.cleaning.summary == "" and plain.cleaning is None and not robust.doubts
    pd.testing.assert_frame_equal(robust.edges(), plain.edges())


@pytest.mark.parametrize(
    "spoil", [*dirt.DESIGNED_FOR, dirt.repeats, dirt.skew], ids=lambda each: each.__name__
)
def test_false_edges_stay_rare(spoil):
    data = spoil(DATA, np.random.default_rng(1))
    net = network(data)
    assert len(net.edges()) > 60
    assert false_share(net) < min(0.13, false_share(network(data, robust=False)))


def test_a_hub_is_not_a_factor_unless_it_is_unmeasured():
    rng = np.random.default_rng(2)
    hub = rng.normal(size=(150, 1))
    data = np.hstack([hub, hub * rng.uniform(0.6, 1, 59) + rng.normal(size=(150, 59))])
    net = network(data)
    assert net.cleaning.factors.empty and net.hubs().query("degree > 45")["gene"].tolist() == ["x0"]
    hidden = network(data[:, 1:])
    assert abs(np.corrcoef(hidden.cleaning.scores["factor 1"], hub[:, 0])[0, 1]) > 0.95
    assert len(hidden.edges()) < 3


def test_what_was_corrected_is_named_everywhere(tmp_path):
    spoilt().to_csv(tmp_path / "e.csv")
    done = CliRunner().invoke(main, ["network", str(tmp_path / "e.csv"), "--out", str(tmp_path)])
    record = json.loads((tmp_path / "run.json").read_text())["cleaning"]
    assert record["replicates"] == [["s20", "again"]] and list(record["down_weighted_samples"]) == ["s3"]
    assert ("s9", "g5") in [(cell["sample"], cell["gene"]) for cell in record["stray_cells"]]
    assert len(record["factors"]) == 2 and "removed 2 hidden factor(s)" in done.output
    page, net = (tmp_path / "report.html").read_text(), hs.load(tmp_path / "fit.nc")
    assert all(text in page for text in ("s20 = again", "<td>s3</td>", "<td>g5</td>", "factor 2"))
    assert net.cleaning.down_weighted.index.tolist() == ["s3"] and net.fit.problem.weights.min() < 0.5


def test_the_unit_does_not_matter():
    table = spoilt()
    scaled = network(table * np.geomspace(1e-6, 1e6, 60) + 1)
    np.testing.assert_allclose(scaled.edges()["score"], network(table).edges()["score"], rtol=1e-3, atol=1e-3)


def test_tails_that_remain_are_warned_of():
    counts = np.random.default_rng(0).poisson(0.3 * np.exp(DATA / 2))
    with pytest.warns(hs.ConvergenceWarning, match="false edges may be"):
        assert hs.network(counts).doubts


def test_the_number_of_factors_can_be_given():
    assert len(network(DATA, robust=False, factors=3).cleaning.factors) == 3
    assert network(spoilt(), factors=0).cleaning.factors.empty
    for factors in (-1, 59, 1.5, "two"):
        with pytest.raises(hs.InputError, match="factors must be a whole number from 0 to 58"):
            hs.network(DATA, factors=factors)
