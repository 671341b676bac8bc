import numpy as np
import pytest
from examples import sparse_regressions
from scipy import special, stats

import hs_ppl as hs
from hs_ppl.selection import edge_prior, fdr

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")


def test_without_shrinkage_q_values_are_those_of_least_squares():
    X, y = sparse_regressions(effects=(2.0, -1.0, 0.5))
    table = hs.fit(X, y, prior="ridge", tau=1e3, method="ep", intercept=False, standardize=False).select(
        "fdr"
    )
    p_values = []
    for design, response in zip(X, y, strict=True):
        mean, misfit = np.linalg.lstsq(design, response)[:2]
        error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * misfit / 24)
        p_values += list(2 * stats.t.sf(np.abs(mean / error), 24))
    expected = stats.false_discovery_control(p_values)
    strong = expected < 0.1
    assert strong.sum() >= 12
    np.testing.assert_allclose(table["q_value"][strong], expected[strong], rtol=0.02)


@pytest.mark.parametrize("rows", [40, 8])
def test_the_rate_is_kept(rows):
    shares, found = [], 0
    for seed in range(20):
        table = hs.fit(*sparse_regressions(rows=rows, seed=seed), method="ep").select("fdr", fdr=0.2)
        chosen = table["predictor"][table["selected"]].isin(["x0", "x1", "x2"])
        shares.append((~chosen).sum() / max(len(chosen), 1))
        found += chosen.sum()
    assert np.mean(shares) < 0.2 + 2 * stats.sem(shares)
    assert rows == 8 or found > 20 * 12


def test_a_stand_in_is_not_a_discovery():
    X, y = sparse_regressions(effects=(2.0, -1.0))
    for each in X:
        each[:, 2] = each[:, 0] + 0.02 * each[:, 2]
    table = hs.fit(X, y).select("fdr")
    selected = table.groupby("predictor")["selected"].sum()
    assert (selected["x1"], selected["x0"], selected["x2"]) == (6, 0, 0)


def test_the_bayes_factor_is_a_ratio_of_densities():
    z = np.array([0.0, -2.0, 6.0])
    wide = np.mean([stats.norm.pdf(z, scale=np.sqrt(variance)) for variance in (5, 17, 65)], axis=0)
    np.testing.assert_allclose(edge_prior.log_bayes_factor(z), np.log(wide / stats.norm.pdf(z)))


def z_scores(graph, spread, rng):
    edges = graph[np.triu_indices(len(graph), 1)]
    return edges, rng.normal(0, np.where(edges, spread, 1))


def test_classes_count_only_if_the_data_support_them():
    rng = np.random.default_rng(0)
    edges, z = z_scores(hs.simulate.graph("band", 60), 1.5, rng)
    informed = edge_prior.from_classes(z, edges.astype(int), np.array([0.01, 0.5]))
    assert informed[edges].min() - informed[~edges].max() == pytest.approx(np.log(99))
    assert not edge_prior.from_classes(z, rng.permutation(edges).astype(int), np.array([0.01, 0.5])).any()


@pytest.mark.parametrize("kind", ["band", "hub"])
def test_structure_is_learned_when_there_is_some(kind):
    rng, upper = np.random.default_rng(0), np.triu(np.ones((60, 60), bool), 1)
    edges, z = z_scores(hs.simulate.graph(kind, 60), 4, rng)
    evidence = edge_prior.log_bayes_factor(z)
    odds = edge_prior.from_structure(evidence, np.zeros(len(edges)), upper)
    assert hs.simulate.partial_auc(odds + evidence, edges) > hs.simulate.partial_auc(evidence, edges) + 0.1
    assert (
        edge_prior.from_structure(rng.permutation(evidence), np.zeros(len(edges)), upper).std()
        < odds.std() / 3
    )


def test_without_shrinkage_edges_get_weighted_tests_of_partial_correlation(monkeypatch):
    data, log_odds = hs.simulate.network("band", 40, 8, seed=0).data, np.linspace(-3, 1, 28)
    monkeypatch.setattr(edge_prior, "from_structure", lambda *_: log_odds.copy())
    edges = hs.network(data, prior="ridge", tau=1e3).edges(all_pairs=True).sort_values(["source", "target"])
    precision = np.linalg.inv(np.cov(data.T))
    square = (precision**2 / np.outer(np.diag(precision), np.diag(precision)))[np.triu_indices(8, 1)]
    weight = 0.1 + 0.9 * special.expit(log_odds) / special.expit(log_odds).mean()
    expected = stats.false_discovery_control(np.minimum(stats.beta.sf(square, 0.5, 16) / weight, 1))
    assert (expected < 0.1).sum() >= 4
    np.testing.assert_allclose(edges["q_value"], expected, rtol=0.05)


@pytest.mark.parametrize("rows", [10, 50])
def test_the_ranking_moves_towards_a_ridge_partial_correlation(rows):
    data, upper = np.random.default_rng(0).normal(size=(rows, 30)), np.triu(np.ones((30, 30), bool), 1)
    data -= data.mean(axis=0)
    inverse = np.linalg.inv(np.corrcoef(data.T) + 1000 / rows * np.eye(30))
    ridge = -(inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse))))[upper]
    expected = 100 / (100 + rows) * ridge / np.median(np.abs(ridge)) * stats.norm.ppf(0.75)
    np.testing.assert_allclose(fdr._blend(np.zeros(435), data, upper), expected, rtol=1e-6)
