"""Held-out error with co-data over that without: 80 samples, 500 predictors, and 15 effects of ±0.5 or ±1.

The useless sources are a p-value, a distance and five labels. The informative one is the p-value of another
study, in which an effect's z-score is 3 on average.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import hs_ppl as hs
from comparisons import common, graphs


def assess(effect: float, method: str, size: int, seed: int) -> list[dict[str, Any]]:
    """The expected squared error of a new response, with each set of sources."""
    rng = np.random.default_rng(seed)
    X, beta = rng.normal(size=(80, size)), np.zeros(size)
    beta[rng.choice(size, 15, replace=False)] = effect * rng.choice([-1, 1], 15)
    y = X @ beta + rng.normal(size=80)
    useless = pd.DataFrame(
        {
            "p": rng.random(size),
            "distance": rng.exponential(size=size),
            "kind": rng.choice(list("abcde"), size),
        }
    )
    informed = useless.assign(study=2 * special.ndtr(-np.abs(3 * (beta != 0) + rng.normal(size=size))))
    errors = {}
    for name, codata in {"none": None, "useless": useless, "informative": informed}.items():
        fit = graphs.quietly(hs.fit, X, y, codata=codata, method=method)
        errors[name] = 1 + ((fit.summary()["mean"] - beta) ** 2).sum() + fit.unshrunk()["mean"][0] ** 2
    return [
        {"sources": name, "error": own, "without": errors["none"]}
        for name, own in errors.items()
        if name != "none"
    ]


def main(argv: list[str] | None = None) -> None:
    """Write codata.csv."""
    args, rows = common.arguments(common.parser(__doc__, replicates=30), argv), []
    for effect, method in (
        [(1.0, "vb")] if args.quick else [(0.5, "vb"), (1.0, "vb"), (0.5, "ep"), (1.0, "ep")]
    ):
        for seed in range(9000, 9000 + args.replicates):
            cell = effect, method, 200 if args.quick else 500, seed
            found = common.cached(args.cache, ("codata", *cell), partial(assess, *cell))
            rows += [{"effect": effect, "method": method, **each} for each in found]
    table = pd.DataFrame(rows).assign(change=lambda own: own["error"] - own["without"])
    table = common.mean_and_error(table, ["effect", "method", "sources"], ["error", "without", "change"])
    table = table.assign(
        ratio=table["error"] / table["without"], ratio_se=table["change_se"] / table["without"]
    )
    common.write_table(
        table.drop(columns=["change", "change_se", "error_se", "without_se"]), args.out, "codata"
    )


if __name__ == "__main__":
    main()
