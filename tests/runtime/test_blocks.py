from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import hs_ppl as hs
from hs_ppl.fitting import fit_problem
from hs_ppl.problem.shared import SharedProblem
from hs_ppl.runtime import blocks
from hs_ppl.settings import Settings


def plan_for(sizes):
    return blocks.plan(
        SimpleNamespace(is_network=False, regressions=[SimpleNamespace(rows=n, size=s) for n, s in sizes])
    )


@given(st.lists(st.tuples(st.integers(2, 600), st.integers(1, 5000)), min_size=1, max_size=80))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_every_regression_gets_one_slot_that_holds_it(sizes):
    plans = plan_for(sizes)
    assert sorted(member for plan in plans for member in plan.members) == list(range(len(sizes)))
    for plan in plans:
        assert max(sizes[member][1] for member in plan.members) <= plan.width


def test_ragged_genes_make_blocks_of_equal_work():
    sizes = [(372, int(size)) for size in np.random.default_rng(0).integers(50, 1500, 120)]
    held = [plan.bytes for plan in plan_for(sizes)]
    assert len(held) % 2 == 0 and max(held) < 1.3 * min(held) < 2**26


def test_padding_does_not_change_the_answer():
    rng = np.random.default_rng(1)
    X = [rng.normal(size=shape) for shape in [(12, 600), (9, 40), (15, 270), (14, 300)]]
    y = [3 * each[:, -1] + rng.normal(size=len(each)) for each in X]
    fit = hs.fit(X, y, prior="ridge", tau=0.2, intercept=False, standardize=False)
    for each, response, posterior in zip(X, y, fit.posteriors, strict=True):
        expected = np.linalg.solve(each.T @ each + 25 * np.eye(each.shape[1]), each.T @ response)
        np.testing.assert_allclose(posterior.mean, expected, atol=1e-10)


def test_a_shared_matrix_gives_the_answer_of_separate_regressions():
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(30, 8)) @ rng.normal(size=(8, 8)) + 5
    classes = rng.integers(2, size=(8, 8))
    problem = SharedProblem(matrix, list("abcdefgh"), classes, ("out", "in"))
    options = {"tau": {"out": 0.05, "in": 0.5}, "tolerance": 1e-12}
    shared = fit_problem(problem, Settings(**options)).summary()
    data = [problem.data(index) for index in range(8)]
    apart = hs.fit([d.X for d in data], [d.y for d in data], [d.groups for d in data], **options).summary()
    np.testing.assert_allclose(shared[["mean", "sd"]], apart[["mean", "sd"]], rtol=1e-4, atol=1e-7)
