"""Small seeded problems of one shape, so that the tests share compiled code."""

import numpy as np

PLAIN = {"intercept": False, "standardize": False}


def sparse_regressions(count=6, rows=40, size=16, seed=0, effects=(2.0, -1.0, 0.5)):
    """Lists of X and y whose first coefficients are ``effects``."""
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(rows, size)) for _ in range(count)]
    return X, [each[:, : len(effects)] @ np.array(effects) + rng.normal(size=rows) for each in X]
