import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from hs_ppl.applications.eqtl.association import Association
from hs_ppl.applications.eqtl.signals import _EXPLAINED, _Model, find_signals


def linked(rng, samples, snps, correlation=0.9, frequency=0.3):
    factor = np.linalg.cholesky(linalg.toeplitz(correlation ** np.arange(snps)))
    return (rng.standard_normal((2, samples, snps)) @ factor.T < special.ndtri(frequency)).sum(axis=0) * 1.0


def test_p_values_are_uniform_with_covariates_skew_and_rare_alleles():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(300):
        X = linked(rng, 60, 12, frequency=0.1)
        covariates = rng.standard_normal((60, 8))
        covariates[:, 0] += X[:, 0]
        y = 3 * covariates[:, 0] + rng.lognormal(sigma=1.5, size=60)
        p_values.append(Association(X[:, X.std(axis=0) > 0], y, covariates, rng).p_value([]))
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert stats.binomtest(int(np.sum(np.less(p_values, 0.05))), 300, 0.05, "greater").pvalue > 0.001


def test_the_tail_is_sidak_s_for_unlinked_snps():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((400, 20))
    y = 0.2 * X[:, 0] + rng.standard_normal(400)
    scores = special.ndtri((stats.rankdata(y) - 0.5) / 400)
    best = min(stats.pearsonr(column, scores).pvalue for column in X.T)
    assert best < 1e-3
    # The fitted shape has a standard error of 4%, which is that of log p.
    assert np.log(Association(X, y, np.empty((400, 0)), rng).p_value([])) == pytest.approx(
        np.log(20 * best), rel=0.16
    )


@pytest.mark.parametrize("others", [[], [1, 4]])
def test_a_signal_s_posterior_is_that_of_the_marginal_likelihood(others):
    rng = np.random.default_rng(2)
    X, weights = linked(rng, 40, 6), rng.uniform(1, 3, 6)
    gene = Association(X, X[:, 2] + rng.standard_normal(40), np.empty((40, 0)), rng)
    basis = linalg.null_space(np.ones((1, 40)))
    columns, y = np.sqrt(39) * basis.T @ gene.X, basis.T @ gene.y

    evidence = np.zeros(6)
    for variance in _EXPLAINED:
        for snp in set(range(6)) - set(others):
            chosen = columns[:, [*others, snp]]
            # A t with next to no degrees of freedom is a normal whose variance has the prior 1 / σ².
            marginal = stats.multivariate_t(shape=np.eye(39) + variance * chosen @ chosen.T, df=1e-9)
            evidence[snp] += marginal.pdf(y) * weights[snp]
    assert_allclose(_Model(gene, weights).inclusion(others), evidence / evidence.sum(), rtol=1e-6)


def test_sets_cover_planted_snps():
    rng, covered = np.random.default_rng(3), []
    for _ in range(60):
        X = linked(rng, 200, 40, correlation=0.99)
        causal = [rng.integers(10), rng.integers(30, 40)]
        gene = Association(X, X[:, causal] @ [0.9, -0.9] + rng.standard_normal(200), np.empty((200, 0)), rng)
        signals, inclusion = find_signals(gene, np.ones(40), 0.95, rng)
        assert inclusion.sum() == pytest.approx(len(signals), abs=0.1)
        covered += [np.isin(causal, signal.members).any() and len(signal.members) < 20 for signal in signals]
    assert 110 <= len(covered) <= 125
    assert stats.binomtest(int(np.sum(covered)), len(covered), 0.95, "less").pvalue > 0.001
