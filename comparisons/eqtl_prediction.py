"""Held-out prediction of expression from cis SNPs, beside susieR and cv.glmnet on the same split.

Every third person is held out. The score is the relative reduction in test MSE against the training mean,
averaged over genes; ``difference`` is from the first method, paired by gene. No covariates are used.
The package's choices were made on the dosage study's genes 0, 2, 4, ... and without the people of split 0,
so the other genes are also scored alone.
"""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from comparisons import common, geuvadis

_OURS: dict[str, dict[str, Any]] = {"default": {}, "distance": {"distance": True}}
_PEERS = {
    "susieR": "predict(susieR::susie(x[train, ], Y[train, i], L = 10), newx = x[!train, ])",
    "cv.glmnet": "predict(glmnet::cv.glmnet(x[train, ], Y[train, i]), x[!train, ], s = 'lambda.min')",
}
_LOOP = """
set.seed(0)
train <- train == 1
seconds <- system.time(prediction <- sapply(seq_along(first), function(i) {{
  x <- X[, first[i]:last[i], drop = FALSE]
  as.vector({predict})
}}))[["elapsed"]]
out <- list(prediction = prediction, seconds = seconds)
"""


def peer(name: str, tables: geuvadis.Tables, train: np.ndarray) -> dict[str, Any]:
    """An R package's predictions, (held-out people, genes), and its time."""
    matrices = geuvadis.ragged([data.X for data in tables.regressions])
    out = common.run_r(_LOOP.format(predict=_PEERS[name]), Y=tables.expression, train=train, **matrices)
    return {"prediction": out["prediction"], "seconds": out["seconds"][0]}


def ours(name: str, tables: geuvadis.Tables, train: np.ndarray) -> dict[str, Any]:
    """The same for `hs.eqtl`, by a name in `_OURS` or ``METHOD-SCALE``. Its time includes tests and sets."""
    options = _OURS[name] if name in _OURS else dict(zip(("method", "scale"), name.split("-"), strict=True))
    started = time.perf_counter()
    result = tables.map(tables.expression[train], **options)
    seconds = time.perf_counter() - started
    prediction = result.predict(tables.genotypes)[~train] + tables.expression[train].mean()
    return {"prediction": prediction[tables.expression.columns].to_numpy(), "seconds": seconds}


def main(argv: list[str] | None = None) -> None:
    """Write eqtl_prediction_STUDY.csv."""
    flags = geuvadis.parser(__doc__)
    flags.add_argument(
        "--methods",
        nargs="+",
        default=["default", *_PEERS],
        help="also distance, and METHOD-SCALE as vb-gamma",
    )
    flags.add_argument("--split", type=int, choices=range(3), default=0, help="the first person held out")
    args = common.arguments(flags, argv)
    tables = geuvadis.load(args, "none" if args.study == "dosage" else "rank-normal")
    Y = tables.expression.to_numpy()
    train = np.arange(len(Y)) % 3 != args.split
    baseline = ((Y[~train] - Y[train].mean(axis=0)) ** 2).mean(axis=0)
    rows, gains = [], []
    for name in args.methods:
        key = ("eqtl-prediction", args.study, args.every, args.split, name)
        found = common.cached(args.cache, key, partial(peer if name in _PEERS else ours, name, tables, train))
        gains.append(pd.Series(1 - ((Y[~train] - found["prediction"]) ** 2).mean(axis=0) / baseline))
        for label, genes in {"all": np.s_[:], "1, 3, 5, ...": np.s_[1::2]}.items():
            gain, gap = gains[-1][genes], (gains[-1] - gains[0])[genes]
            rows.append(
                (name, label, len(gain), gain.mean(), gain.sem(), gap.mean(), gap.sem(), found["seconds"])
            )
    columns = [
        "method",
        "which",
        "genes",
        "reduction",
        "reduction_se",
        "difference",
        "difference_se",
        "seconds",
    ]
    common.write_table(pd.DataFrame(rows, columns=columns), args.out, f"eqtl_prediction_{args.study}")


if __name__ == "__main__":
    main()
