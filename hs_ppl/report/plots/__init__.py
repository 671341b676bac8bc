"""The reports' figures.

Each function takes a result and returns a matplotlib `Figure`. It draws into ``ax`` if that is given,
and otherwise into a new figure that pyplot does not know of: call its ``savefig``, or show it in a notebook.
"""

from hs_ppl.report.plots.eqtl import credible_sets, gene_effects, gene_p_values
from hs_ppl.report.plots.fit import bound, coefficients, groups, prior
from hs_ppl.report.plots.networks import hubs, network
from hs_ppl.report.plots.priors import held_out, sensitivity
from hs_ppl.report.plots.validation import forest, marginals, means, sds, timing, trace

__all__ = [
    "bound",
    "coefficients",
    "credible_sets",
    "forest",
    "gene_effects",
    "gene_p_values",
    "groups",
    "held_out",
    "hubs",
    "marginals",
    "means",
    "network",
    "prior",
    "sds",
    "sensitivity",
    "timing",
    "trace",
]
