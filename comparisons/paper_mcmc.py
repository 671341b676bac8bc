"""Tables 5 and 6 of arXiv:1901.10217, with NUTS, EP and AutoNormal added, and interval coverage.

The band graph at n = p = 100. As in the paper, VB estimates the hyperparameters from all 100 regressions,
and every method then fits the first at those values; Gibbs runs 40,000 iterations and drops half.
``seconds`` is for that one regression, except in VB's rows, where it is a hundredth of the whole fit.
``mcmc_mass`` is the share of Gibbs's draws inside a method's 95% intervals; the coverages are of the true
coefficients.
"""

import time
from functools import partial
from itertools import product
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.optim import Adam

import hs_ppl as hs
from comparisons import common, graphs

PUBLISHED = {
    ("gamma", "vb"): (1.41, 58 / 100),
    ("gamma", "gibbs"): (2.22, (13 * 60 + 15) * 60 / 100),
    ("pooled", "vb"): (2.25, 108 / 100),
    ("pooled", "gibbs"): (3.03, (13 * 60 + 19) * 60 / 100),
}
"""The paper's ℓ1 loss, and its seconds for each regression."""


def auto_normal(fit: hs.Fit, steps: int) -> pd.DataFrame:
    """NumPyro's mean-field normal guide on the non-centred model, summarised as `Fit.summary` does."""
    scales, (X, y) = fit.scales, fit.model_args
    options = {"scale": "gamma", "shape": scales.shape.item()} if scales.random.any() else {}
    model = hs.PIncModel(tau=scales.tau.item(), centered=False, **options)
    with jax.enable_x64(True):
        guide = AutoNormal(model)
        svi = SVI(model, guide, Adam(lambda step: 0.05 * 0.02 ** (step / steps)), Trace_ELBO())
        params = svi.run(jax.random.key(0), steps, X, y, progress_bar=False).params
        draws = Predictive(model, guide=guide, params=params, num_samples=2000, return_sites=["beta"])(
            jax.random.key(1), X
        )
    beta = fit.problem.regressions[0].to_user(np.asarray(draws["beta"]))
    return pd.DataFrame(
        {
            "mean": beta.mean(axis=0),
            "lower": np.quantile(beta, 0.025, axis=0),
            "upper": np.quantile(beta, 0.975, axis=0),
        }
    )


def replicate(scale: str, schedule: str, seed: int, quick: bool) -> list[dict[str, Any]]:
    """Every method on one data set."""
    size, length = (20, 100) if quick else (100, 20_000)
    simulation = hs.simulate.network("band", size, size, seed)
    truth, options = simulation.coefficients[0, 1:], graphs.SCHEDULES[schedule]
    whole = graphs.fit_nodes(simulation.data, scale=scale, **options)
    model = options | {"schedule": "default", "hyperparameters": whole.hyperparameters}
    first = partial(graphs.fit_nodes, simulation.data, nodes=[0], **model)
    fits = {
        "gibbs": first(method="gibbs", chains=1, warmup=length, draws=length, keep_draws=4000),
        "nuts": first(method="nuts", chains=1, warmup=length // 40 + 20, draws=length // 20 + 20),
        "ep": first(method="ep"),
    }
    answers = {"vb": (whole.summary()[: size - 1], whole.seconds / size)}
    answers |= {
        name: (fit.summary(), getattr(fit.posteriors[0], "run_seconds", fit.seconds))
        for name, fit in fits.items()
    }
    started = time.perf_counter()
    answers["AutoNormal"] = auto_normal(fits["ep"], length // 2), time.perf_counter() - started

    draws, rows = fits["gibbs"].problem.regressions[0].to_user(fits["gibbs"].posteriors[0].beta_draws), []
    for name, (table, seconds) in answers.items():
        mean, lower, upper = table[["mean", "lower", "upper"]].to_numpy().T
        covered = (lower <= truth) & (truth <= upper)
        rows.append(
            {
                "method": name,
                "loss": np.abs(mean - truth).sum(),
                "seconds": seconds,
                "mcmc_mass": ((lower <= draws) & (draws <= upper)).mean(),
                "zeros_covered": covered[truth == 0].mean(),
                "signals_covered": covered[truth != 0].mean(),
            }
        )
    return rows


def main(argv: list[str] | None = None) -> None:
    """Write paper_mcmc.csv."""
    args = common.arguments(common.parser(__doc__, replicates=20), argv)
    cells = [("gamma", "paper"), ("pooled", "paper")][: 1 if args.quick else None]
    rows = []
    for seed, cell in product(range(5000, 5000 + args.replicates), cells):
        found = common.cached(
            args.cache, ("paper-mcmc", *cell, seed), partial(replicate, *cell, seed, args.quick)
        )
        rows += [{"scale": cell[0], "schedule": cell[1], **each} for each in found]
    values = ["loss", "seconds", "mcmc_mass", "zeros_covered", "signals_covered"]
    table = common.mean_and_error(pd.DataFrame(rows), ["scale", "schedule", "method"], values)
    published = [
        PUBLISHED.get(key, (None, None)) for key in zip(table["scale"], table["method"], strict=True)
    ]
    table[["published_loss", "published_seconds"]] = np.array(published, float)
    common.write_table(table, args.out, "paper_mcmc")


if __name__ == "__main__":
    main()
