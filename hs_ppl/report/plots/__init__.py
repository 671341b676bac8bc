"""The reports' figures.

Each function takes a result and returns a matplotlib `Figure`. It draws into ``ax`` if that is given,
and otherwise into a new figure that pyplot does not know of: call its ``savefig``, or show it in a notebook.
"""

from hs_ppl.report.plots.checks import (
    calibration,
    global_scale,
    influence,
    model_checks,
    predictive_check,
    residuals,
    roc,
    signals,
)
from hs_ppl.report.plots.eqtl import credible_sets, gene_effects, gene_p_values
from hs_ppl.report.plots.fit import bound, codata, coefficients, groups, prior
from hs_ppl.report.plots.networks import hubs, network
from hs_ppl.report.plots.priors import held_out, sensitivity
from hs_ppl.report.plots.sites import correlations, site_marginals
from hs_ppl.report.plots.validation import forest, marginals, means, sds, timing, trace

__all__ = [
    "bound",
    "calibration",
    "codata",
    "coefficients",
    "correlations",
    "credible_sets",
    "forest",
    "gene_effects",
    "gene_p_values",
    "global_scale",
    "groups",
    "held_out",
    "hubs",
    "influence",
    "marginals",
    "means",
    "model_checks",
    "network",
    "predictive_check",
    "prior",
    "residuals",
    "roc",
    "sds",
    "sensitivity",
    "signals",
    "site_marginals",
    "timing",
    "trace",
]
