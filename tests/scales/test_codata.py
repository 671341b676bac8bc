import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import integrate, stats

import hs_ppl as hs
from comparisons import graphs
from hs_ppl.cli import main
from hs_ppl.io.codata import read_codata
from hs_ppl.problem.codata import match_codata
from hs_ppl.scales.codata import Cavities, _derivatives

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning", "ignore::hs_ppl.DataWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 200)), [f"s{k}" for k in range(60)]).add_prefix("g")
BETA = 0.7 * (np.arange(200) < 12)
Y = X @ BETA + RNG.normal(size=60)
CODATA = pd.DataFrame(
    {
        "p": stats.norm.sf(3 * (BETA > 0) + RNG.normal(size=200)),
        "length": RNG.exponential(size=200),
        "kind": RNG.choice(list("abc"), 200),
    },
    X.columns,
)


def error(fit):
    return 1 + ((fit.summary()["mean"] - BETA) ** 2).sum()


def test_the_derivatives_are_those_of_the_normaliser():
    signal, mass = np.array([0.01, 1.0, 30.0]), np.array([0.7, 0.2, 0.1])

    def log_normaliser(shift):
        densities = (
            lambda b, v=v: stats.norm.pdf(2.2 - b) * stats.norm.pdf(b, scale=v**0.5 * np.exp(shift))
            for v in signal
        )
        return np.log(mass @ [integrate.quad(own, -12, 12, points=[0])[0] for own in densities])

    below, here, above = map(log_normaliser, (0.29, 0.3, 0.31))
    one = Cavities(np.zeros((1, 0)), np.zeros(1), np.array([2.2**2]), np.ones(1), signal[None], mass[None])
    expected = (above - below) / 0.02, (2 * here - above - below) / 1e-4
    np.testing.assert_allclose(np.ravel(_derivatives(one, np.array([0.3]))), expected, atol=1e-3)


@pytest.mark.parametrize("method", ["vb", "ep", "gibbs"])
def test_an_informative_source_is_found_and_helps(method):
    fit = hs.fit(
        X, Y, codata=CODATA.mask(np.arange(600).reshape(200, 3) % 11 == 0)[::-1], method=method, draws=200
    )
    sources = fit.codata.sources.set_index("source")
    assert sources["probability"]["p"] > 0.99 > 0.8 > sources["probability"].drop("p").max()
    assert sources["lower"]["p"] > 3 and float(sources["best"]["p"]) < 0.01
    assert error(fit) < 0.6 * error(hs.fit(X, Y, method=method, draws=200))
    np.testing.assert_allclose(
        np.diff(fit.predict(X)), np.diff(X @ fit.summary()["mean"].to_numpy()), atol=1e-8
    )


@pytest.mark.parametrize("method", ["vb", "ep"])
def test_useless_sources_change_nothing(method):
    fit = hs.fit(X, Y, codata=CODATA.drop(columns="p"), method=method)
    assert not fit.codata.sources["used"].any()
    np.testing.assert_allclose(fit.summary()["mean"], hs.fit(X, Y, method=method).summary()["mean"])


def test_sources_that_repeat_each_other_are_not_both_dropped():
    fit = hs.fit(X, Y, codata=pd.DataFrame(dict.fromkeys("abcd", CODATA["p"])))
    assert fit.codata.sources["used"].any() and error(fit) < 0.6 * error(hs.fit(X, Y))


@pytest.mark.parametrize("seed", range(3))
def test_a_decisive_source_lends_no_credit_to_the_others(seed):
    """Its multipliers reach their limits, beyond which no weight may go on growing."""
    rng, beta = np.random.default_rng(seed), 1.0 * (np.arange(500) < 15)
    known, rows = rng.normal(size=(500, 4)) + np.outer(beta, [3, 0, 0, 0]), rng.normal(size=(80, 500))
    learnt = hs.fit(rows, rows @ beta + rng.normal(size=80), codata=known).codata
    assert (
        learnt.settled and learnt.sources["probability"][0] > 0.99 > learnt.sources["probability"][1:].max()
    )


def test_regressions_learn_together_what_one_could_not():
    tables = [pd.DataFrame(RNG.normal(size=(30, 200)), columns=X.columns) for _ in range(12)]
    responses = [1.2 * own.iloc[:, k] + RNG.normal(size=30) for k, own in enumerate(tables)]
    fit = hs.fit(tables, responses, codata=pd.DataFrame({"set": np.arange(200) < 40}, X.columns))
    assert fit.codata.sources["probability"].item() > 0.99


@pytest.mark.parametrize(
    ("codata", "message"),
    [
        (CODATA.rename(index=str.upper), "Only 0 of the 200 rows of codata name a predictor"),
        (CODATA.to_numpy()[:50, :2], "50 rows without names"),
        (pd.concat([CODATA, CODATA]), "more than one row"),
        (
            CODATA.astype({"p": object}).replace({CODATA["p"]["g3"]: "<1e-9"}),
            "'<1e-9' for 'g3' in the column 'p'",
        ),
        (CODATA[[]], "only names"),
    ],
)
def test_bad_codata_are_refused(codata, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(X, Y, codata=codata)


def sources_in(text, folder):
    (folder / "known.tsv").write_text(text.replace(" ", "\t").replace("|", "\n"))
    return match_codata(read_codata(folder / "known.tsv"), [list("abc")])[0]


def test_the_names_need_not_come_first(tmp_path):
    found = sources_in("p kind gene|0.5 u c|0.1 u a|0.2 v b", tmp_path)
    assert found.names == ("p", "kind") and found.values.tolist() == [[0.1, 0], [0.2, 1], [0.5, 0]]


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "for 'b' in the column 'far'"), ("23,000", "'23,000' is ambiguous")]
)
def test_numbers_do_not_become_labels(cell, message, tmp_path):
    with pytest.raises(hs.InputError, match=message):
        sources_in(f"gene far|a 12.5|b {cell}|c 7", tmp_path)


def test_numbered_labels_are_announced(tmp_path):
    with pytest.warns(hs.DataWarning, match="taken as labels"):
        assert sources_in("gene chr|a 1|b X|c 1", tmp_path).levels == (("1", "X"),)


def test_the_command_and_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("X.csv"), Y.rename("y").to_csv("y.csv"), CODATA.to_csv("known.csv", sep=";", decimal=",")
    done = CliRunner().invoke(main, ["fit", "X.csv", "y.csv", "--codata", "known.csv", "--out", "."])
    assert "200 predictors by 3 sources" in done.output
    assert json.loads((tmp_path / "run.json").read_text())["codata"]["sources"][0]["probability"] > 0.99
    assert "What did the co-data contribute?" in (tmp_path / "report.html").read_text()
    loaded = hs.load("fit.nc")
    np.testing.assert_allclose(loaded.predict(X), hs.fit(X, Y, codata=CODATA).predict(X), atol=1e-5)
    assert hs.validate(loaded, methods=["ep"], draws=500).comparison["mean_error"].abs().median() < 0.1


def test_a_network_weighs_several_sources(tmp_path):
    truth, rng = hs.simulate.network("cluster", 30, 40, seed=0), np.random.default_rng(1)
    first, second = np.triu_indices(40, 1)
    pairs = pd.DataFrame({"a": [f"x{k}" for k in first], "b": [f"x{k}" for k in second]})
    pairs["score"] = 2.5 * truth.graph[first, second] + rng.normal(size=len(first))
    pairs.assign(noise=rng.random(len(first))).to_csv(tmp_path / "weights.csv", index=False)
    net = hs.network(
        truth.data, codata=[tmp_path / "weights.csv", hs.simulate.prior_network(truth.graph, right=None)]
    )
    assert (net.fit.codata.sources["probability"] > 0.9).tolist() == [True, False, False]
    areas = [
        hs.simulate.partial_auc(graphs.pair_matrix(own, "score"), truth.graph)
        for own in (net, hs.network(truth.data))
    ]
    assert areas[0] > areas[1] + 0.2
    net.report(tmp_path / "report.html")
    with pytest.raises(hs.InputError, match="fewer than two match"):
        hs.network(truth.data, codata={"other": pd.DataFrame({"a": ["P"], "b": ["Q"]})})


def study():
    """Twenty genes on the − strand, each with an eQTL at its start."""
    rng, people = np.random.default_rng(2), [f"p{k}" for k in range(120)]
    genotypes = pd.DataFrame(
        rng.binomial(2, 0.3, (400, 120)), [f"1:{1000 * k + 1000}:A:G" for k in range(400)], people
    )
    ends = 20_000 * np.arange(20) + 15_000
    genes = pd.DataFrame(
        {
            "gene_id": [f"G{k}" for k in range(20)],
            "chrom": "1",
            "start": ends - 9000,
            "end": ends,
            "strand": "-",
        }
    )
    values = 0.7 * genotypes.iloc[14::20].to_numpy().T + rng.normal(size=(120, 20))
    return genotypes, pd.DataFrame(values, people, genes["gene_id"].tolist()), genes


def test_eqtl_learns_from_distance_and_annotations():
    genotypes, expression, genes = study()
    known = pd.DataFrame({"conserved": np.random.default_rng(0).random(400)}, genotypes.index)
    fit = hs.eqtl(genotypes, expression, genes, codata=known, distance=True, window=5000).fit
    sources = fit.codata.sources.set_index("source")
    assert sources["probability"]["distance to the start"] > 0.99 > 0.8 > sources["probability"]["conserved"]
    assert sources["best"]["distance to the start"] == "0"


def test_eqtl_is_protected_from_factors_and_outliers():
    genotypes, expression, genes = study()
    rng = np.random.default_rng(3)
    expression += 2 * rng.normal(size=(120, 2)) @ rng.normal(size=(2, 20))
    plain, adjusted = (
        hs.eqtl(genotypes, expression, genes, window=5000, factors=each) for each in (0, "auto")
    )
    assert adjusted.counts["expression components added to the covariates"] == 2
    assert adjusted.genes()["selected"].sum() > plain.genes()["selected"].sum() + 8
    genotypes, expression, genes = study()
    expression.iloc[0, 0] = 300
    clipped = hs.eqtl(genotypes, expression, genes, window=5000, winsorize=True)
    assert clipped.snps("G0")["mean"].max() > 0.3 and any(
        "sample 'p0', column 'G0'" in note for note in clipped.notes
    )
