import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from hs_ppl.applications import simulate
from hs_ppl.errors import InputError


def test_layouts():
    band, cluster, hub, empty = (simulate.graph(kind) for kind in simulate.GRAPHS)
    assert band.sum() == 2 * (99 + 98 + 97 + 96) and band[0, 4] and not band[0, 5]
    assert np.flatnonzero(hub.sum(axis=0) == 19).tolist() == [0, 20, 40, 60, 80] and hub.sum() == 2 * 95
    assert not cluster[:20, 20:].any() and abs(cluster.sum() / 2 - 0.3 * 950) < 4 * np.sqrt(0.21 * 950)
    assert not empty.any()


@pytest.mark.parametrize("decomposable", [True, False])
def test_g_wishart_meets_exact_identities(decomposable):
    """On any graph E[Ω_ii] = df + degree, and each Σ_ii is inverse χ² with df degrees of freedom."""
    graph = simulate.graph("band", 6)
    if not decomposable:
        graph = np.add.outer(np.arange(6), np.arange(6)) % 2 == 1
    rng = np.random.default_rng(0)
    draws = np.array([simulate.g_wishart(graph, seed=rng) for _ in range(800)])
    assert not draws[:, ~graph & ~np.eye(6, dtype=bool)].any()
    diagonal, inverse = np.einsum("kii->ki", draws), 1 / np.einsum("kii->ki", np.linalg.inv(draws))
    for values, expected in ((diagonal, 4 + graph.sum(axis=0)), (inverse, 4)):
        assert (np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / np.sqrt(len(draws))).all()


def test_data_follow_the_precision_matrix_and_the_seed():
    data, graph, precision = simulation = simulate.network("cluster", 20_000, 30, seed=1)
    white = data @ np.linalg.cholesky(precision)
    assert np.abs(white.T @ white / len(data) - np.eye(30)).max() < 5 * np.sqrt(2 / len(data))
    assert np.array_equal(simulation.coefficients != 0, graph)
    assert np.allclose(simulate.network("cluster", 5, 30, seed=1).data, data[:5])


def test_prior_networks():
    graph = simulate.graph("band")
    half, random = simulate.prior_network(graph), simulate.prior_network(graph, None)
    assert half.sum() == random.sum() == graph.sum() == 2 * (half & graph).sum()
    assert (random & graph).sum() < 0.15 * graph.sum()


def test_partial_auc_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    truth = rng.random(500) < 0.2
    score = np.round(truth + rng.standard_normal(500))
    area = 0.02 + (2 * roc_auc_score(truth, score, max_fpr=0.2) - 1) * 0.18  # undoes McClish's scaling
    assert simulate.partial_auc(score, truth) == pytest.approx(area / 0.2)
    with pytest.raises(InputError, match="both edges"):
        simulate.partial_auc(score, np.zeros(500))
