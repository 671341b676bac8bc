import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hs_ppl as hs
from hs_ppl.applications.network.expression import checked, oriented
from hs_ppl.applications.network.prior import as_edges, classify
from hs_ppl.cli import main

GENES = ["<b>$a$&", "=B", *"CDEFGH"]
CHAIN = {frozenset(pair) for pair in pairwise(GENES)}
PRECISION = np.eye(8) + np.diag([0.45, -0.45] * 3 + [0.45], 1) + np.diag([0.45, -0.45] * 3 + [0.45], -1)
PAPER = {"method": "vb", "rule": "threshold"}


def draw(seed):
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(8), np.linalg.inv(PRECISION), 400)
    return pd.DataFrame(values * np.arange(1, 9), [f"s{row}" for row in range(400)], GENES)


def pairs(table):
    return set(map(frozenset, zip(table["source"], table["target"], strict=True)))


@pytest.fixture(scope="module")
def net():
    return hs.network(draw(0), [tuple(pair) for pair in CHAIN], **PAPER)


def test_a_chain_and_its_partial_correlations_are_recovered(net):
    edges = net.edges()
    assert pairs(edges) == CHAIN and edges["score"].is_monotonic_decreasing
    truth = -PRECISION[edges["source"].map(GENES.index), edges["target"].map(GENES.index)]
    assert np.abs(edges["partial_correlation"] - truth).max() < 3.5 * (1 - 0.45**2) / np.sqrt(400)
    assert net.hubs().set_index("gene")["degree"][GENES].tolist() == [1, 2, 2, 2, 2, 2, 2, 1]
    classes = net.classes().set_index("prior")
    assert classes["pairs"].tolist() == [21, 7] and classes["tau"]["present"] > 10 * classes["tau"]["absent"]


def test_the_score_is_the_symmetrised_kappa(net):
    kappa, table = net.fit.summary().set_index(["response", "predictor"])["kappa"], net.edges(all_pairs=True)
    expected = [
        (kappa[a, b] + kappa[b, a]) / 2 for a, b in zip(table["source"], table["target"], strict=True)
    ]
    assert len(pairs(table)) == 28 and table["score"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"method": "vb", "rule": "dss"}, {"method": "ep", "rule": "fdr"}])
def test_other_rules_rank_the_chain_first(options):
    assert pairs(hs.network(draw(0), **options).edges().head(7)) == CHAIN


def test_a_covariate_explains_a_shared_batch_effect(tmp_path):
    rng = np.random.default_rng(2)
    batch = pd.DataFrame({"batch": rng.integers(2, size=400)}, draw(0).index)
    # Noise that is exactly uncorrelated in the sample, so that chance cannot suggest an edge.
    noise = 20 * np.linalg.qr(np.column_stack([np.ones(400), batch, rng.standard_normal((400, 8))]))[0][:, 2:]
    data = pd.DataFrame(noise + 4 * batch.to_numpy(), batch.index, GENES)
    assert len(hs.network(data, **PAPER).edges()) > 7
    empty = hs.network(data, covariates=batch, **PAPER)
    assert empty.level == 1 and empty.edges().empty
    empty.save(tmp_path / "fit.nc")
    hs.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    assert "No edge was selected" in (tmp_path / "report.html").read_text()


def test_the_command_learns_a_prior_and_writes_everything(tmp_path):
    draw(0).to_csv(tmp_path / "tumour.csv")
    draw(1).assign(extra=np.arange(400.0) % 7).T.to_csv(tmp_path / "normal.csv")
    out = tmp_path / "out"
    words = ["network", tmp_path / "tumour.csv", "--prior-expression", tmp_path / "normal.csv", "--out", out]
    done = CliRunner().invoke(main, [*map(str, words), "--method", "vb", "--rule", "threshold"])
    assert done.exit_code == 0, done.output
    saved = hs.load(out / "fit.nc")
    assert (
        set(map(frozenset, nx.read_graphml(out / "network.graphml").edges)) == pairs(saved.edges()) == CHAIN
    )
    assert pairs(saved.learned_prior) >= CHAIN
    assert pd.read_csv(out / "edges.csv")["score"].tolist() == pytest.approx(saved.edges()["score"].tolist())
    page, record = (out / "report.html").read_text(), json.loads((out / "run.json").read_text())
    assert "&lt;b&gt;$a$" in page and "<b>$a$" not in page and "genes in rows" in page
    assert any("'extra'" in each["message"] for each in record["warnings"])


def check(table, transform="none"):
    return checked(table, "expression", None, transform, "error", True).genes


def test_constant_and_identical_genes_are_set_aside():
    with pytest.warns(hs.DataWarning) as caught:
        genes = check(draw(0).assign(flat=3.0, copy=lambda table: 1 - 2 * table["C"]))
    assert list(genes.columns) == GENES
    assert "'flat'" in str(caught[0].message) and "'C = copy'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (draw(0).corr(), "correlation"),
        (np.random.default_rng(0).poisson(50, (20, 5)), "raw counts"),
        (np.random.default_rng(0).lognormal(3, 1, (50, 5)), "not logged"),
    ],
)
def test_unlikely_data_are_questioned(table, message):
    with pytest.warns(hs.DataWarning, match=message):
        check(table)


@pytest.mark.filterwarnings("error")
def test_transformed_counts_are_not_questioned():
    counts = np.random.default_rng(0).poisson(50, (20, 5))
    assert check(counts, "log").values == pytest.approx(np.log2(1 + counts))


def test_genes_in_rows():
    data = draw(0)
    for table, genes in ((data.T, GENES), (data.T.rename_axis("gene_id"), ())):
        with pytest.warns(hs.DataWarning, match="genes in rows"):
            assert oriented(table, "expression", None, genes, None).shape == (400, 8)
    assert oriented(data.T, "expression", False, GENES, None).shape == (8, 400)
    assert oriented(data.to_numpy().T, "expression", True, (), None).shape == (400, 8)
    assert oriented(data.rename_axis("gene"), "expression", None, GENES, None).shape == (400, 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expression": draw(0)[["C"]]}, "at least 2 genes"),
        ({"expression": draw(0).head(2)}, "Too few samples"),
        ({"expression": draw(0).replace(draw(0).iloc[3, 2], np.nan)}, "sample 's3', column 'C'"),
        ({"transform": "log"}, "negative"),
        ({"fdr": 10}, "between 0 and 1"),
        ({"prior_network": [("C", "D")], "prior_expression": draw(1)}, "give one of them"),
        ({"prior_expression": draw(1).add_prefix("x")}, "fewer than two match"),
        ({"memory_limit": "1MB"}, "A network of 8 nodes needs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.network(**{"expression": draw(0)} | options)


@pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")
@pytest.mark.parametrize(
    ("data", "prior", "shape", "edges"),
    [
        ("dream4_net1/expression", "dream4_net1/edges", (100, 100), 169),
        ("ecoli_tf153/expression", "ecoli_tf153/regulondb_adjacency", (40, 153), 209),
        ("sachs/cells", "sachs/edges", (7466, 11), 20),
    ],
)
def test_real_files_are_read_as_they_are(shared_data, data, prior, shape, edges):
    genes = check(hs.read_table(shared_data / f"{data}.csv.gz"))
    found = as_edges(shared_data / f"{prior}.csv.gz", set(genes.columns))
    assert genes.values.shape == shape and classify(found, genes.columns, genes.columns)[0].sum() == 2 * edges
