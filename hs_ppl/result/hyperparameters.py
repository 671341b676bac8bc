"""From what the user says about the hyperparameters to priors and `Scales`, and back to a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.posterior import Hyperparameters, Posterior, SampledPosterior
from hs_ppl.priors import Adaptive, Prior, SpikeAndSlab, resolve
from hs_ppl.priors.choice import per_group
from hs_ppl.priors.scales import Scales
from hs_ppl.priors.signals import expecting, group_taus
from hs_ppl.scales.limits import Census, expected_signals, for_evidence
from hs_ppl.settings import Settings


def given_priors(settings: Settings, groups: Sequence[str], sizes: Census) -> tuple[Prior, ...]:
    """Each group's prior, with any shape that ``hyperparameters`` or ``expected_signals`` gives it."""
    priors = expecting(
        settings.expected_signals, groups, sizes.typical_counts, resolve(settings.prior, groups)
    )
    given = _rows(settings, groups)
    if given is not None and "inclusion" in given:
        priors = tuple(
            replace(prior, inclusion=own)
            if isinstance(prior, SpikeAndSlab) and prior.unlearnt and own > 0
            else prior
            for prior, own in zip(priors, per_group("inclusion", given["inclusion"], groups), strict=True)
        )
    if given is None or "weights" not in given:
        return priors
    found = []
    for group, prior, weights in zip(
        groups, priors, per_group("weights", given["weights"], groups), strict=True
    ):
        if np.ndim(weights) and not isinstance(prior, Adaptive):
            raise InputError(
                f"hyperparameters are those of the adaptive prior for the group '{group}', and mean nothing "
                f"under the {prior.name} prior. Give prior='adaptive' too."
            )
        found.append(Adaptive(weights) if prior.unlearnt and np.ndim(weights) else prior)
    return tuple(found)


def given_scales(
    settings: Settings, groups: Sequence[str], sizes: Census, priors: Sequence[Prior]
) -> Scales | None:
    """The scales that the settings state, or ``None`` if empirical Bayes is to find them."""
    half_cauchy, shape = settings.scale == "half-cauchy", np.full(len(groups), np.inf)
    if isinstance(settings.hyperparameters, Scales):
        return settings.hyperparameters
    if (given := _rows(settings, groups)) is not None:
        column = "prior_scale" if half_cauchy and "prior_scale" in given else "tau"
        tau = _positive(column, given[column], groups)
        if "shape" in given:
            shape = _positive("shape", given["shape"], groups, np.inf)
    elif settings.tau is not None:
        tau = _positive("tau", settings.tau, groups)
    elif settings.expected_signals is not None:
        tau = group_taus(settings.expected_signals, groups, sizes.typical_counts, sizes.norm, priors)
    elif half_cauchy:
        # An adaptive prior's weights are learnt in units of this scale, so its grid must suit the data.
        tau = np.where([prior.unlearnt for prior in priors], for_evidence(sizes, priors).start, 1.0)
    else:
        return None
    return Scales(tau, shape, half_cauchy)


def table(
    shared: Hyperparameters,
    posteriors: Sequence[Posterior],
    settings: Settings,
    groups: Sequence[str],
    sizes: Census,
) -> pd.DataFrame:
    """One row for each group; see `hs_ppl.Fit.hyperparameters`."""
    priors, scales, _, limits = shared
    columns = {"tau": scales.tau, "shape": scales.shape, "rate": scales.rate}
    source = [limit or "estimated" for limit in limits or [""] * len(groups)]
    if scales.half_cauchy:
        draws = np.concatenate(
            [
                each.tau_draws.reshape(-1, len(groups))
                for each in posteriors
                if isinstance(each, SampledPosterior)
            ]
        )
        columns = dict(
            zip(("tau", "lower", "upper"), np.quantile(draws, [0.5, 0.025, 0.975], axis=0), strict=True)
        )
        columns["prior_scale"], source = scales.tau, ["sampled"] * len(groups)
    elif settings.scales_given:
        source = ["given"] * len(groups)
    found = pd.DataFrame(columns, index=pd.Index(groups, name="group")).assign(
        predictors=sizes.typical_counts,
        expected_signals=expected_signals(columns["tau"], sizes, priors),
        source=np.where(sizes.typical_counts > 0, source, "empty").astype(object),
    )
    if any(isinstance(prior, Adaptive) for prior in priors):
        found["weights"] = [prior.weights if isinstance(prior, Adaptive) else None for prior in priors]
    if any(isinstance(prior, SpikeAndSlab) for prior in priors):
        found["inclusion"] = [prior.chance if isinstance(prior, SpikeAndSlab) else np.nan for prior in priors]
    return found


def as_text(hyperparameters: pd.DataFrame) -> str:
    """A `table` for the terminal."""
    return hyperparameters.drop(columns="weights", errors="ignore").to_string(float_format="{:.4g}".format)


def _rows(settings: Settings, groups: Sequence[str]) -> pd.DataFrame | None:
    """The rows of a table of hyperparameters that concern these groups."""
    given = settings.hyperparameters
    if given is None or isinstance(given, Scales):
        return None
    if not isinstance(given, pd.DataFrame) or "tau" not in given:
        raise InputError("hyperparameters must be a table like fit.hyperparameters, with a column 'tau'.")
    given = given.set_index("group") if "group" in given else given
    return given[given.index.astype(str).isin(groups)]


def _positive(what: str, value: Any, groups: Sequence[str], most: float = 1e100) -> np.ndarray:
    entries = per_group(what, value, groups)
    try:
        values = np.array(entries, dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.all((values >= 1e-100) & (values <= most)):
        raise InputError(f"{what} must be a positive number, or one for each group; got {entries}.")
    return values
