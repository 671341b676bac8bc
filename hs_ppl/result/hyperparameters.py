"""From what the user says about the group scales to `Scales`, and back to a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError
from hs_ppl.inference.limits import Census, expected_signals, limits, load
from hs_ppl.inference.settings import Settings
from hs_ppl.priors import Prior
from hs_ppl.priors.choice import per_group
from hs_ppl.priors.scales import Scales
from hs_ppl.priors.signals import group_taus


def given_scales(
    settings: Settings, groups: Sequence[str], sizes: Census, priors: Sequence[Prior]
) -> Scales | None:
    """The scales that the settings state, or ``None`` if empirical Bayes is to find them."""
    half_cauchy = settings.scale == "half-cauchy"
    given, shape = settings.hyperparameters, np.full(len(groups), np.inf)
    if isinstance(given, Scales):
        return given
    if given is not None:
        if not isinstance(given, pd.DataFrame) or "tau" not in given:
            raise InputError("hyperparameters must be a table like fit.hyperparameters, with a column 'tau'.")
        given = given.set_index("group") if "group" in given else given
        given = given[given.index.astype(str).isin(groups)]
        tau = _positive("tau", given["tau"], groups)
        if "shape" in given:
            shape = _positive("shape", given["shape"], groups, np.inf)
    elif settings.tau is not None:
        tau = _positive("tau", settings.tau, groups)
    elif settings.expected_signals is not None:
        tau = group_taus(settings.expected_signals, groups, sizes.typical_counts, sizes.norm, priors)
    elif half_cauchy:
        tau = np.ones(len(groups))
    else:
        return None
    return Scales(tau, shape, half_cauchy)


def table(
    scales: Scales, settings: Settings, groups: Sequence[str], sizes: Census, priors: Sequence[Prior]
) -> pd.DataFrame:
    """One row for each group; see `hs_ppl.Fit.hyperparameters`."""
    signals = expected_signals(scales.tau, sizes, priors)
    source = np.full(len(groups), "sampled" if scales.half_cauchy else "given", dtype=object)
    if given_scales(settings, groups, sizes, priors) is None:
        source[:] = "estimated"
        if settings.schedule == "default":
            source[scales.tau < 1.01 * limits(sizes, priors).lowest] = "lower limit"
            if sizes.typical_counts.sum() > sizes.rows.mean() and load(scales.tau, sizes, priors) > 0.999:
                source[:] = "upper limit"
    source[sizes.typical_counts == 0] = "empty"
    gamma = {} if scales.half_cauchy else {"shape": scales.shape, "rate": scales.rate}
    columns = {
        "tau": scales.tau,
        **gamma,
        "predictors": sizes.typical_counts,
        "expected_signals": signals,
        "source": source,
    }
    return pd.DataFrame(columns, index=pd.Index(groups, name="group"))


def _positive(what: str, value: Any, groups: Sequence[str], most: float = 1e100) -> np.ndarray:
    entries = per_group(what, value, groups)
    try:
        values = np.array(entries, dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.all((values >= 1e-100) & (values <= most)):
        raise InputError(f"{what} must be a positive number, or one for each group; got {entries}.")
    return values
