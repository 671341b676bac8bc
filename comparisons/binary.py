"""Two classes on real data beside cv.glmnet. Ten folds by row index modulo 10; all is learnt in each."""

import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

import hs_ppl as hs
from comparisons import common, graphs

DATA = ("cervix_methylation", "colorectal_mirna", "ovarian")
METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "horseshoe": {"prior": "horseshoe"},
    "gibbs": {"method": "gibbs"},
}
"""Gibbs is slow, and runs only where the default warns in most folds."""
_GLMNET = """
set.seed(0)
held <- function(alpha) {
  p <- numeric(length(y))
  for (k in 0:9) {
    fit <- glmnet::cv.glmnet(X[fold != k, ], y[fold != k], family = "binomial", alpha = alpha)
    p[fold == k] <- predict(fit, X[fold == k, ], s = "lambda.min", type = "response")
  }
  p
}
out <- list()
for (name in c("ridge", "lasso")) {
  taken <- system.time(out[[name]] <- held(as.numeric(name == "lasso")))
  out[[paste0(name, "_seconds")]] <- taken[["elapsed"]]
}
"""


def load(args: Namespace, name: str) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame | None]:
    """X, y as 0 and 1, and any co-data."""
    X, y = (pd.read_csv(args.data / name / f"{part}.csv.gz", index_col=0) for part in "Xy")
    path = args.data / name / "codata.csv.gz"
    codata = pd.read_csv(path, index_col=0) if path.exists() else None
    X = X.iloc[:, :200] if args.quick else X
    return X, pd.factorize(y.iloc[:, 0], sort=True)[0], None if codata is None else codata.loc[X.columns]


def ours(X: pd.DataFrame, y: np.ndarray, **options: Any) -> dict[str, Any]:
    """The held-out probabilities' scores, and those that the report of the whole fit would show."""
    fold, chance, warned, started = np.arange(len(y)) % 10, np.zeros(len(y)), 0, time.perf_counter()
    for held in (fold == k for k in range(10)):
        fit = graphs.quietly(hs.fit, X[~held], y[~held], likelihood="bernoulli", **options)
        chance[held], warned = fit.predict(X[held]), warned + bool(fit.doubts or fit.failures)
    found = _scores(y, chance, time.perf_counter() - started) | {"folds_warned": warned}
    reported = graphs.quietly(hs.fit, X, y, likelihood="bernoulli", **options).loo()["predicted"]
    return found | {"loo_auc": roc_auc_score(y, reported), "loo_log_loss": log_loss(y, reported)}


def _scores(y: np.ndarray, chance: np.ndarray, seconds: float) -> dict[str, Any]:
    return {
        "auc": roc_auc_score(y, chance),
        "log_loss": log_loss(y, chance),
        "seconds_per_fold": seconds / 10,
    }


def main(argv: list[str] | None = None) -> None:
    """Write binary.csv. It needs --data."""
    args, rows = common.arguments(common.parser(__doc__), argv), []
    for name in DATA[1:2] if args.quick else DATA:
        X, y, codata = load(args, name)
        peers = common.cached(
            args.cache,
            ("glmnet", name),
            partial(common.run_r, _GLMNET, X=X, y=y, fold=np.arange(len(y)) % 10),
        )
        for peer in ("ridge", "lasso"):
            scores = _scores(y, np.array(peers[peer]), peers[f"{peer}_seconds"][0])
            rows.append({"data": name, "method": f"cv.glmnet, {peer}", "codata": False, **scores})
        for method, options in METHODS.items():
            if method == "gibbs" and rows[-2]["folds_warned"] <= 5:
                continue
            for own in [None, codata] if codata is not None and not options else [codata]:
                key = "binary", name, method, own is not None
                found = common.cached(args.cache, key, partial(ours, X, y, codata=own, **options))
                rows.append({"data": name, "method": method, "codata": own is not None, **found})
    common.write_table(pd.DataFrame(rows), args.out, "binary")


if __name__ == "__main__":
    main()
