"""Fits in a process that has loaded its compiled code."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import numpyro.distributions as dist
from threadpoolctl import threadpool_limits

import hs_ppl as hs
from comparisons import graphs, plain_vb
from comparisons.speed import clock
from hs_ppl.fitting import fit_problem, split_options
from hs_ppl.problem.shared import SharedProblem


def network(args: Namespace) -> list[dict[str, Any]]:
    """The baseline has one BLAS thread, its best at this size, and is handed standardised arrays.

    It maximises VB's bound, so "our VB" has that schedule too.
    """
    size, rows = 20 if args.quick else 100, []
    mixture = hs.priors.ScaleMixture(dist.HalfCauchy(1.0))
    for kind in graphs.GRAPHS[: 1 if args.quick else None]:
        data = hs.simulate.network(kind, size, size, seed=1).data
        runs = {
            "list": partial(graphs.fit_nodes, data, schedule="bound"),
            "default": partial(graphs.fit_nodes, data),
            "vb": partial(shared_fit, data, schedule="bound"),
            "ep": partial(shared_fit, data, method="ep"),
            "mixture": partial(shared_fit, data, prior=mixture, schedule="bound"),
        }
        first = {name: run() for name, run in runs.items()}
        took = {name: clock.call(run, 1 if args.quick else 5) for name, run in runs.items()}
        with threadpool_limits(1):
            plain = clock.call(partial(plain_vb.fit, list(zip(*first["list"].model_args, strict=True))))

        vb, sweeps = first["vb"], np.mean([each.sweeps for each in first["vb"].posteriors])
        bounds = f"bound {vb.elbo:.1f} in {sweeps:.0f} sweeps, "
        bounds += f"against {plain.value.bound.sum():.1f} in {plain.value.sweeps}"
        gap = (first["mixture"].summary()[["mean", "sd"]] - vb.summary()[["mean", "sd"]]).abs().max().max()
        rows += [
            clock.row(f"VB, {kind}, as hs.fit of 100 regressions", took["list"], "plain loop", plain, bounds),
            clock.row(f"VB, {kind}, as a network", took["vb"], "plain loop", plain, bounds),
            clock.row(f"VB with the default τ, {kind}", took["default"], "our VB", took["list"]),
            clock.row(f"EP and its checks, {kind}", took["ep"], "our VB", took["vb"]),
            clock.row(
                f"VB, {kind}, ScaleMixture",
                took["mixture"],
                "our horseshoe",
                took["vb"],
                f"means and sds within {gap:.0e}",
            ),
        ]
    return rows


def new_shapes(args: Namespace) -> list[dict[str, Any]]:
    """The first fits of four shapes, against their second."""
    rng = np.random.default_rng(0)
    X = [rng.normal(size=shape) for shape in [(50, 20), (37, 53), (81, 29), (64, 310), (230, 141)]]
    fits = [
        partial(graphs.quietly, hs.fit, own, own[:, :3].sum(axis=1) + rng.normal(size=len(own))) for own in X
    ]
    fits[0]()
    first, second = (clock.call(lambda: [fit() for fit in fits[1:]]) for _ in range(2))
    return [clock.row("four new shapes", first, "their second run", second)]


def shared_fit(data: np.ndarray, **options: Any) -> Any:
    """The fit inside `hs.network`, without its selection."""
    return fit_problem(
        SharedProblem(data, [str(node) for node in range(data.shape[1])]), *split_options(**options)
    )
