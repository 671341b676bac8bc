"""Gibbs beside a plain NumPy sampler and stock NUTS, in seconds for each 1,000 of smallest ESS.

All sample one posterior, at EP's pooled τ, for 2,000 draws. Warm-up counts and compiling does not. The
peers run one regression in ten, on one core; ``cpu_ratio`` takes our second core out of the comparison.
"""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from threadpoolctl import threadpool_limits

import hs_ppl as hs
from comparisons import graphs, plain_gibbs
from comparisons.speed import clock
from hs_ppl.diagnostics.arviz import ess

_UNIT = "seconds per 1,000 ESS"
_RIBOFLAVIN = """
import sys, time
sys.path.insert(0, {folder!r})
import numpy as np, hs_ppl as hs
from numpyro.diagnostics import effective_sample_size
X, y = (hs.read_table({data!r} + "/riboflavin/" + name) for name in ("X.csv.gz", "y.csv.gz"))
for warmup, draws in ((1, 4), (200, {draws})):
    wall, cpu = time.perf_counter(), time.process_time()
    lengths = dict(chains=2, warmup=warmup, draws=draws, keep_draws=draws)
    fit = hs.fit(X, y, method="gibbs", scale="half-cauchy", **lengths)
times = time.perf_counter() - wall, time.process_time() - cpu
print(*times, effective_sample_size(np.log(fit.posteriors[0].tau_draws[..., 0])))
"""


def stock_model(X: Any, y: Any, tau: Any) -> None:
    """The non-centred horseshoe, as NumPyro's users write it."""
    sigma = numpyro.sample("precision", dist.Gamma(1e-3, 1e-3)) ** -0.5
    with numpyro.plate("predictors", X.shape[1]):
        local, standard = numpyro.sample("lambda", dist.HalfCauchy()), numpyro.sample("z", dist.Normal())
    beta = numpyro.deterministic("beta", sigma * tau * local * standard)
    numpyro.sample("y", dist.Normal(X @ beta, sigma), obs=y)


def gibbs(args: Namespace) -> list[dict[str, Any]]:
    """One regression with two chains, and all of a network's."""
    size, draws, rows = *((20, 100) if args.quick else (100, 2000)), []
    for kind in ("band", "hub")[: 1 if args.quick else None]:
        data, nodes = hs.simulate.network(kind, size, size, seed=1).data, range(0, size, 11)
        approximate = graphs.fit_nodes(data, method="ep", scale="pooled")
        tau, (X, y) = approximate.scales.tau.item(), approximate.model_args
        sample = partial(graphs.fit_nodes, data, method="gibbs", tau=tau)
        sample(chains=1, warmup=1, draws=4), sample(nodes=[0], chains=2, warmup=1, draws=4)
        whole = clock.call(partial(sample, chains=1, draws=draws))
        together = [
            clock.Timing(
                whole.seconds / size, whole.cpu_seconds / size, whole.value.posteriors[node].beta_draws
            )
            for node in nodes
        ]
        alone = [
            clock.call(
                lambda node=node, sample=sample: (
                    sample(nodes=[node], chains=2, draws=draws // 2).posteriors[0].beta_draws
                )
            )
            for node in nodes
        ]

        with threadpool_limits(1):
            plain = [clock.call(partial(_plain, X[node], y[node], tau, draws)) for node in nodes]
        with jax.enable_x64(True):
            run = _stock(draws)
            run(X[0], y[0], tau)
            stock = [clock.call(partial(run, X[node], y[node], tau)) for node in nodes]
        for job, ours in {"one regression": alone, "100 regressions": together}.items():
            for peer, theirs in {"plain Gibbs": plain, "stock NUTS": stock}.items():
                note = f"median smallest ESS {_smallest(ours):.0f}, against {_smallest(theirs):.0f}"
                rows.append(clock.row(f"Gibbs, {kind}, {job}", _cost(ours), peer, _cost(theirs), note, _UNIT))
    return rows


def riboflavin(args: Namespace) -> list[dict[str, Any]]:
    """Effective draws of a half-Cauchy τ, beside the package in the folder ``--baseline``."""
    if not (args.data and args.baseline):
        return []
    runs = []
    for folder in (Path(hs.__file__).parents[1], args.baseline):
        script = _RIBOFLAVIN.format(folder=str(folder), data=str(args.data), draws=20 if args.quick else 2000)
        *times, size = map(float, clock.process([sys.executable, "-c", script]).value.split()[-3:])
        runs.append(clock.Timing(*(1000 * each / size for each in times), size))
    note = f"ESS {runs[0].value:.0f}, against {runs[1].value:.0f}"
    return [clock.row("Gibbs, riboflavin, τ", runs[0], "the baseline", runs[1], note, _UNIT)]


def _plain(X: np.ndarray, y: np.ndarray, tau: float, draws: int) -> np.ndarray:
    return plain_gibbs.sample(X, y, tau, warmup=200, draws=draws, rng=np.random.default_rng(0))[0][None]


def _stock(draws: int) -> Callable[..., np.ndarray]:
    @jax.jit
    def run(X: Any, y: Any, tau: Any) -> Any:
        kernel = NUTS(stock_model, target_accept_prob=0.95)
        mcmc = MCMC(kernel, num_warmup=draws // 4, num_samples=draws, progress_bar=False)
        mcmc.run(jax.random.key(0), X, y, tau)
        return mcmc.get_samples(group_by_chain=True)["beta"]

    return lambda *arrays: np.asarray(run(*arrays))


def _smallest(runs: list[clock.Timing]) -> float:
    return float(np.median([ess(run.value).min() for run in runs]))


def _cost(runs: list[clock.Timing]) -> clock.Timing:
    """The geometric mean over the regressions."""
    costs = [np.array(run[:2]) * 1000 / ess(run.value).min() for run in runs]
    return clock.Timing(*np.exp(np.log(costs).mean(axis=0)))
