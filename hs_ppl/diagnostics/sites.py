"""Measuring approximations of any model against NUTS, site by site and pair by pair."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS
from scipy import special

from hs_ppl.diagnostics.candidates import as_posterior
from hs_ppl.diagnostics.chains import Chains
from hs_ppl.diagnostics.comparison import Reference
from hs_ppl.diagnostics.grading import summarise
from hs_ppl.diagnostics.prose import count
from hs_ppl.diagnostics.verdict import Verdict, guide_advice, headline, marginal_findings, throughout
from hs_ppl.numerics.precision import float64
from hs_ppl.posterior.convergence import MOST_DIVERGING, shortfall
from hs_ppl.posterior.summaries import Estimates
from hs_ppl.problem import Regression
from hs_ppl.problem.transforms import rank_normal

REFERENCE = "nuts"
CORRELATION_LIMIT = 0.2
"""The error that any one correlation may have, beyond Monte Carlo error."""
MOST_CORRELATED = 200
_FALSE_ALARM = 1e-3


@float64()
def run_nuts(
    model: Callable,
    arguments: tuple[tuple, dict],
    chains: int,
    warmup: int,
    draws: int,
    seed: int,
    target: float,
    progress: bool,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The (chain, draw, ...) values of every site that varies, and which trajectories diverged."""
    options: dict[str, Any] = {"num_chains": chains, "chain_method": "vectorized", "progress_bar": progress}
    mcmc = MCMC(NUTS(model, target_accept_prob=target), num_warmup=warmup, num_samples=draws, **options)
    mcmc.run(jax.random.key(seed), *arguments[0], extra_fields=("diverging",), **arguments[1])
    found = {name: np.asarray(own, float) for name, own in mcmc.get_samples(group_by_chain=True).items()}
    diverging = np.asarray(mcmc.get_extra_fields(group_by_chain=True)["diverging"])
    return {
        name: own for name, own in found.items() if own.size and np.ptp(own, axis=(0, 1)).any()
    }, diverging


def element_names(site: str, shape: tuple[int, ...]) -> list[str]:
    """As in ``sigma`` and ``beta[0]``."""
    return [f"{site}[{', '.join(map(str, index))}]" if shape else site for index in np.ndindex(shape)]


@dataclass(eq=False, repr=False)
class SiteMeasurements:
    """The draws and tables of `hs_ppl.ModelValidation`, where they are described."""

    draws: dict[str, dict[str, np.ndarray]]
    comparison: pd.DataFrame
    correlations: pd.DataFrame
    convergence: pd.DataFrame
    divergences: int
    objection: str
    pareto_k: pd.DataFrame
    optimised: dict[str, bool]
    unfinished: dict[str, str]
    warnings: list[str]
    timing: pd.DataFrame

    @property
    def candidates(self) -> list[str]:
        """Their names."""
        return list(self.draws)[1:]

    @property
    def converged(self) -> bool:
        """Whether the reference converged."""
        return not self.objection

    def summary(self) -> pd.DataFrame:
        """One row for each candidate and site, with the columns of `hs_ppl.Validation.summary`."""
        table = summarise(self.comparison, self.candidates if self.converged else [], "site")
        return table.rename(columns={"coefficients": "elements"})

    @property
    def verdict(self) -> Verdict:
        """What can be trusted, what cannot, and what to do next. Print it."""
        if not self.converged:
            advice = [
                "Raise draws and warmup or, for divergences, target_accept; or reparameterise the model."
            ]
            return Verdict(
                "No verdict: the NUTS reference cannot be relied on.",
                self.objection,
                advice=advice,
                warnings=self.warnings,
            )
        table, summary, headlines, passed = self.convergence, self.summary(), {}, []
        verdict = Verdict(
            "",
            f"The NUTS reference converged (R-hat at most {table['r_hat'].max():.3f}, "
            "effective sample size at least "
            f"{table['ess_bulk'].min():,.0f}, {count(self.divergences, 'divergence')}).",
        )
        for name in self.candidates:
            rows = (
                self.comparison[self.comparison["method"] == name]
                .rename(columns={"element": "predictor"})
                .assign(response="")
            )
            grades = summary[summary["method"] == name].set_index("site")
            trusted, doubted = marginal_findings(name, rows, grades)
            pairs = self.correlations[(self.correlations["method"] == name) & ~self.correlations["accurate"]]
            if len(pairs):
                worst = pairs.iloc[0]
                doubted.append(
                    f"{name}'s correlations: {count(len(pairs), 'pair')} wrong. That of {worst['first']} and "
                    f"{worst['second']} is {worst['correlation']:.2f}, and should "
                    f"be {worst['reference']:.2f}."
                )
            doubted += (
                [f"{name} has not converged: {self.unfinished[name]}."] if name in self.unfinished else []
            )
            verdict.trusted += trusted if doubted else [throughout(name, rows)]
            verdict.doubted += doubted
            passed += [name] * (not doubted)
            headlines[name] = headline(name, grades, not doubted, self.unfinished.get(name, ""))
        verdict.passed = passed
        verdict.advice = [
            f"Use {passed[0]} for this model and these data." if passed else "Take the answers from NUTS."
        ]
        verdict.advice += guide_advice(self.optimised, passed)
        return verdict.conclude(
            headlines or {"": "NUTS converged. No candidate was compared with it."}, self.warnings
        )


def measure(draws: Mapping[str, Mapping[str, np.ndarray]], diverging: np.ndarray) -> dict[str, Any]:
    """The tables, the objection and the candidates with too few draws. Values are (chain, draw, ...)."""
    parts: dict[str, list] = {name: [] for name in draws}
    convergence, estimates, unfinished, varying = [], [], dict[str, str](), {}
    for site, values in draws[REFERENCE].items():
        varying[site] = kept = np.flatnonzero(np.ptp(values, axis=(0, 1)))
        names = tuple(np.array(element_names(site, values.shape[2:]))[kept].tolist())
        own = replace(as_posterior(REFERENCE, _flat(values)[..., kept]), converged=True, diverging=diverging)
        chains, order, ones = Chains(own, np.zeros(0, bool)), np.arange(len(kept)), np.ones(len(kept))
        reference = Reference(
            Regression("", names, (site,) * len(kept), 0, order, ones, order, ones, 1.0, ones),
            np.eye(1, len(kept)),
            chains,
        )
        convergence.append((site, len(kept), chains.r_hat, chains.ess_bulk.min(), chains.ess_tail.min()))
        estimates.append((own.mean, own.sd, own.r_hat, own.ess))
        for name in (name for name in list(draws)[1:] if site in draws[name]):
            posterior = as_posterior(name, _flat(draws[name][site])[..., kept])
            unfinished |= {} if posterior.converged else {name: posterior.reason}
            parts[name].append(reference.coefficients(posterior).assign(method=name))
    whole = Estimates(*map(np.concatenate, zip(*estimates, strict=True)))
    everything = np.arange(len(whole.mean))
    objection = shortfall(whole, everything, everything, everything).replace("coefficient", "parameter")
    if diverging.mean() > MOST_DIVERGING:
        objection = f"{diverging.sum():,} of {diverging.size:,} trajectories diverged"
    rows = [part for own in parts.values() for part in own]
    comparison = pd.DataFrame(columns=["method"])
    if rows:
        table = pd.concat(rows, ignore_index=True).rename(columns={"group": "site", "predictor": "element"})
        first = ["method", "site", "element"]
        comparison = table[[*first, *table.columns.drop([*first, "response", "effect"])]]
    return {
        "comparison": comparison,
        "correlations": _correlations(draws, varying),
        "convergence": pd.DataFrame(
            convergence, columns=["site", "elements", "r_hat", "ess_bulk", "ess_tail"]
        ),
        "objection": objection and f"In NUTS's run, {objection}.",
        "unfinished": unfinished,
    }


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:2], -1)


def _correlations(
    draws: Mapping[str, Mapping[str, np.ndarray]], varying: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Of normal scores, which heavy tails do not upset; among evenly spaced elements if there are many."""
    parts = [
        pd.DataFrame(
            columns=["method", "first", "second", "correlation", "reference", "error", "accurate"]
        ).astype({"accurate": bool})
    ]
    for name in list(draws)[1:]:
        sites = [site for site in varying if site in draws[name]]
        stride = -(-sum(len(varying[site]) for site in sites) // MOST_CORRELATED)
        chosen = {site: varying[site][::stride] for site in sites}
        names = np.concatenate(
            [np.array(element_names(site, draws[name][site].shape[2:]))[own] for site, own in chosen.items()]
        )
        (first, second), found, noise = np.triu_indices(len(names), 1), [], 0.0
        for method in (name, REFERENCE):
            values = np.concatenate(
                [_flat(draws[method][site])[..., own] for site, own in chosen.items()], axis=-1
            )
            scores = rank_normal(values.reshape(-1, len(names)))
            unit = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
            ess = as_posterior(method, scores.reshape(values.shape)).ess
            found.append((unit.T @ unit)[first, second])
            noise = noise + (1 - found[-1] ** 2) ** 2 / np.minimum(ess[first], ess[second])
        error, reach = found[0] - found[1], -special.ndtri(_FALSE_ALARM / max(2 * len(first), 1))
        accurate = np.abs(error) <= np.maximum(CORRELATION_LIMIT + 2 * np.sqrt(noise), reach * np.sqrt(noise))
        columns = name, names[first], names[second], *found, error, accurate
        parts.append(
            pd.DataFrame(dict(zip(parts[0].columns, columns, strict=True))).sort_values(
                "error", key=np.abs, ascending=False
            )
        )
    return pd.concat(parts[1:] or parts, ignore_index=True)
