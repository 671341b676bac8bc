import numpy as np
import pytest

import hs_ppl as hs
from hs_ppl.engines.ep import tasks
from hs_ppl.numerics import sketch
from hs_ppl.numerics.design import Design


def linked(rng, rows=150, size=260, blocks=20, noise=0.25):
    return np.repeat(rng.normal(size=(rows, blocks)), size // blocks, axis=1) + noise * rng.normal(
        size=(rows, size)
    )


def problem(noise=0.25):
    rng = np.random.default_rng(0)
    X = [linked(rng, noise=noise) for _ in range(12)]
    return X, [own[:, 7] * 0.1 * k + rng.normal(size=len(own)) for k, own in enumerate(X)]


def test_a_sketch_keeps_the_products_with_y_and_the_lengths():
    X, y = (each[5] for each in problem())
    design, private = sketch.sketch(X, y)
    reduced = design.matrix[: X.shape[1]]
    assert reduced.shape[1] == sketch.RANK and design.rows == len(y)
    np.testing.assert_allclose(reduced @ design.target, y @ X, atol=1e-9)
    np.testing.assert_allclose((reduced**2).sum(axis=1) + private, (X**2).sum(axis=0))
    np.testing.assert_allclose(design.total, y @ y)
    assert np.abs(reduced @ reduced.T + np.diag(private) - X.T @ X).max() < 0.03 * len(y)


def test_a_sketch_is_exact_where_the_remainders_are_orthogonal(monkeypatch):
    """Rows that one column alone fills are what ``private`` stands for."""
    rng = np.random.default_rng(1)
    shared, lengths = rng.normal(size=(8, 20)), rng.uniform(0.5, 2, 20)
    X, y = np.vstack([shared, np.diag(lengths), np.zeros((120, 20))]), np.zeros(148)
    y[:8] = shared[:, 0] + 0.1 * rng.normal(size=8)
    options = {"method": "ep", "tau": 0.1, "intercept": False, "standardize": False}
    exact = hs.fit([X] * 11, [y] * 11, **options).posteriors[0]
    reduced = Design.of(shared, y[:8])._replace(rows=148.0)
    monkeypatch.setattr("hs_ppl.engines.ep.driver.SMALLEST_SIDE", 0)
    monkeypatch.setattr("hs_ppl.runtime.blocks.sketch", lambda X, y: (reduced, lengths**2))
    monkeypatch.setattr(tasks, "_MOST_OMITTED", np.inf)
    found = hs.fit([X] * 11, [y] * 11, **options).posteriors[0]
    np.testing.assert_allclose(found.mean, exact.mean, atol=1e-8)
    np.testing.assert_allclose(found.sd, exact.sd, rtol=1e-6)
    assert found.converged == exact.converged


@pytest.mark.filterwarnings("ignore::hs_ppl.ConvergenceWarning")
@pytest.mark.parametrize(("noise", "tau", "most"), [(0.25, 0.002, 0.05), (3.0, 0.05, 0.03)])
def test_many_regressions_agree_with_the_exact_solve(noise, tau, most):
    """Under the larger τ on weakly linked predictors too much is left out, so the exact solve is used."""
    X, y = problem(noise)
    fits = [hs.fit(X, y, method="ep", tau=tau, tolerance=own).posteriors for own in (None, 0.009)]
    errors = np.array([np.abs(own.mean - exact.mean) / exact.sd for own, exact in zip(*fits, strict=True)])
    assert 0 < np.quantile(errors, 0.99) < most
