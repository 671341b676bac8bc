"""EP's checks as a classifier of its wrong answers, against long Gibbs runs at the same hyperparameters.

An answer is *wrong* if over 5% of its coefficients or of its fitted values err by more than 0.2 sd, as in
`accuracy`. The hyperparameters are learnt from all the regressions of a set, of which a few are sampled.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import hs_ppl as hs
from comparisons import accuracy, common, geuvadis, graphs
from hs_ppl.applications.diabetes import diabetes

SEED, WINDOW = 8100, 120


def _simulated(kind: str, samples: int, nodes: int) -> tuple:
    return graphs.regressions(hs.simulate.network(kind, samples, nodes, SEED).data)


def _expression(args: Namespace, file: str, samples: int | None) -> tuple:
    """Up to 100 genes at random, on all the samples or on so many."""
    data, rng = hs.read_table(args.data / file).to_numpy(), np.random.default_rng(SEED)
    return graphs.regressions(rng.permutation(rng.permutation(data, axis=1)[:, :100])[:samples])


def _genes(args: Namespace, study: str) -> tuple:
    """Every second gene with the SNPs in the middle of its window, which keeps their linkage."""
    transform = "none" if study == "dosage" else "rank-normal"
    genes = geuvadis.load(Namespace(**vars(args), study=study, every=1), transform).regressions[1::2]
    windows = [np.s_[:, max((data.X.shape[1] - WINDOW) // 2, 0) :] for data in genes]
    X = [data.X[window][:, :WINDOW] for data, window in zip(genes, windows, strict=True)]
    return X, [data.y for data in genes]


def sets(args: Namespace) -> Iterator[tuple[str, int, Callable[[], tuple]]]:
    """Each set's name, how many of its regressions to sample, and its arguments for `hs.fit`."""
    if args.quick:
        yield "band, n = 40", 4, partial(_simulated, "band", 40, 17)
        return
    for kind, samples in product(graphs.GRAPHS, (10, 40, 100)):
        yield f"{kind}, n = {samples}", 12, partial(_simulated, kind, samples, 100)
    yield "the demo", 1, lambda: tuple([part] for part in diabetes())
    if args.data:
        for name, file, samples in (
            ("E. coli, n = 524", "ecoli_1146/expression.csv.gz", None),
            ("E. coli, n = 60", "ecoli_1146/expression.csv.gz", 60),
            ("lung tumours", "gse10072_partial/random_probes_tumor.csv.gz", None),
        ):
            yield name, 15, partial(_expression, args, file, samples)
        for study in geuvadis.STUDIES:
            yield f"GEUVADIS, {study}", 30, partial(_genes, args, study)


def _judge(load: Callable[[], tuple], count: int, draws: int) -> list[dict[str, Any]]:
    arrays = load()
    hyperparameters = graphs.quietly(hs.fit, *arrays).hyperparameters
    chosen = np.linspace(0, len(arrays[0]) - 1, count).round().astype(int)
    return accuracy.compare(
        tuple([part[k] for k in chosen] for part in arrays), hyperparameters, ("ep",), draws
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Write ep_checks.csv: counts of regressions; the real data need --data."""
    flags = common.parser(__doc__)
    flags.add_argument("--draws", type=int, default=20_000, help="of the reference")
    args = common.arguments(flags, argv)
    draws, rows = 2000 if args.quick else args.draws, []
    for name, count, load in sets(args):
        found = common.cached(args.cache, ("ep-checks", name, draws), partial(_judge, load, count, draws))
        rows += [{"data": name, **each} for each in found]
    table = pd.DataFrame(rows).assign(regressions=1, false_alarms=lambda own: own["warned"] & ~own["wrong"])
    columns = ["regressions", "settled", "wrong", "silent", "false_alarms", "reference_converged"]
    counts = table.groupby("data", sort=False)[columns].sum()
    counts.loc["all"] = counts.sum()
    common.write_table(counts.reset_index(), args.out, "ep_checks")


if __name__ == "__main__":
    main()
