"""Held-out prediction by the default fit and the adaptive prior, beside cross-validated lasso and ridge.

Simulations have 100 samples, 200 independent standard normal predictors, noise of sd 1, and effects of one
size with random signs; their error is the exact expectation for a new sample. Real data are split into ten
folds by row, and everything is learnt within each. The peers are scikit-learn's, on standardised predictors.
"""

import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, RidgeCV

import hs_ppl as hs
from comparisons import common, graphs

FITS: dict[str, dict[str, Any]] = {
    "default": {},
    "ep": {"method": "ep"},
    "adaptive": {"prior": "adaptive"},
    "adaptive by ep": {"prior": "adaptive", "method": "ep"},
    "half-Cauchy gibbs": {"method": "gibbs", "scale": "half-cauchy", "chains": 2},
}
SIMULATED = ("mean", "lasso", "ridge", "default", "ep", "adaptive", "adaptive by ep")
REAL = (*SIMULATED, "half-Cauchy gibbs")
EFFECTS = ((0, 0.0), (3, 1.2), (5, 0.5), (5, 1.5), (20, 0.3), (20, 0.5), (100, 0.15), (100, 0.25))
FIRST_SEED, FOLDS = 9000, 10


def estimate(method: str, X: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """A method's coefficients and CPU time; for ours, which 95% intervals exclude 0 and whether it warned."""
    started, found = time.process_time(), {"beta": np.zeros(X.shape[1])}
    if method in FITS:
        fit = graphs.quietly(hs.fit, X, y, **FITS[method])
        table = fit.summary()
        found = {
            "beta": table["mean"].to_numpy(),
            "clear": ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy(),
            "warned": bool(fit.failures or fit.doubts),
        }
    elif method != "mean":
        peer = LassoCV(cv=10) if method == "lasso" else RidgeCV(np.geomspace(1e-2, 1e6, 81))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # At penalties far below the chosen one.
            found = {"beta": peer.fit(X / X.std(axis=0), y).coef_ / X.std(axis=0)}
    return found | {"seconds": time.process_time() - started}


def simulated(method: str, count: int, size: float, seed: int, shape: tuple[int, int]) -> dict[str, Any]:
    """One method on one simulated regression."""
    rng = np.random.default_rng([seed, count])
    X, truth = rng.standard_normal(shape), np.zeros(shape[1])
    truth[:count] = size * rng.choice([-1, 1], count)
    y = X @ truth + rng.standard_normal(len(X))
    found = estimate(method, X, y)
    beta, clear = found.pop("beta"), found.pop("clear", None)
    error = 1 + ((beta - truth) ** 2).sum() + (y.mean() - X.mean(axis=0) @ beta) ** 2
    return found | {"error": error} | ({} if clear is None else {"false_effects": clear[count:].sum()})


def held_out(method: str, X: np.ndarray, y: np.ndarray, fold: int) -> dict[str, Any]:
    """One method on one fold. The error is weighted so that its mean over folds is that over samples."""
    test = np.arange(len(y)) % FOLDS == fold
    found = estimate(method, X[~test], y[~test])
    predicted = y[~test].mean() + (X[test] - X[~test].mean(axis=0)) @ found.pop("beta")
    found.pop("clear", None)
    return found | {"error": ((y[test] - predicted) ** 2).sum() * FOLDS / len(y)}


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean error, and its ratio to each baseline's with the paired standard error."""
    table = rows.drop(columns="replicate").groupby(["data", "method"], sort=False).mean()
    for data, own in rows.groupby("data", sort=False):
        errors = own.pivot(index="replicate", columns="method", values="error")
        baselines = {"mean": "mean", "lasso": "lasso", "better": errors[["lasso", "ridge"]].mean().idxmin()}
        for name, baseline in baselines.items():
            ratio = errors.mean() / errors[baseline].mean()
            spread = (errors - np.outer(errors[baseline], ratio)).sem() / errors[baseline].mean()
            for method in errors:
                table.loc[(data, method), [f"over_{name}", f"over_{name}_se"]] = ratio[method], spread[method]
    return table.reset_index()


def _real(args: Namespace) -> list[dict[str, Any]]:
    rows = []
    for name in ("diabetes64", "riboflavin"):
        X, y = (hs.read_table(args.data / name / file).to_numpy() for file in ("X.csv.gz", "y.csv.gz"))
        for method in REAL:
            for fold in range(FOLDS):
                compute = partial(held_out, method, X, y[:, 0], fold)
                found = common.cached(args.cache, ("prediction", name, method, fold), compute)
                rows.append({"data": name, "method": method, "replicate": fold, **found})
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    """Write prediction.csv; the real data need --data."""
    args = common.arguments(common.parser(__doc__, replicates=50), argv)
    rows, shape = [], (40, 16) if args.quick else (100, 200)
    for count, size in EFFECTS[:2] if args.quick else EFFECTS:
        data = f"{count} effects of {size}" if count else "pure noise"
        for method in SIMULATED:
            for seed in range(FIRST_SEED, FIRST_SEED + args.replicates):
                compute = partial(simulated, method, count, size, seed, shape)
                found = common.cached(args.cache, ("prediction", data, method, seed), compute)
                rows.append({"data": data, "method": method, "replicate": seed, **found})
    rows += _real(args) if args.data and not args.quick else []
    table = pd.DataFrame(rows).astype({"warned": float})
    common.write_table(summarise(table), args.out, "prediction")


if __name__ == "__main__":
    main()
