"""What the tests of checkpoints and of Dask share. They use one problem, so that it is compiled once."""

from dataclasses import fields

import numpy as np

from hs_ppl.problem.data import Data

SHORT = {"chains": 2, "warmup": 20, "draws": 40}


def regressions(count=4):
    """Lists of X and y, which make two blocks."""
    rng = np.random.default_rng(0)
    X = [rng.standard_normal((30, 8)) for _ in range(count)]
    return X, [each[:, 0] * 2 - each[:, 1] + rng.standard_normal(30) for each in X]


def as_data(X, y, name="y"):
    names = tuple(f"x{k}" for k in range(X.shape[1]))
    return Data(name, X, y, names, ("all",) * len(names), np.zeros((len(y), 0)), ())


def assert_identical(fit, expected):
    """Every bit of the answer is the same; only timings may differ."""
    np.testing.assert_equal(_answer(fit), _answer(expected))


def _answer(fit):
    posteriors = [
        {field.name: getattr(each, field.name) for field in fields(each) if "seconds" not in field.name}
        for each in fit.posteriors
    ]
    return posteriors, fit.scales.tau, fit.scales.shape, fit.trace, fit.settled
