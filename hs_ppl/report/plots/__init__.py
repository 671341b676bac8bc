"""The reports' figures.

Each function takes a result and returns a matplotlib `Figure`. It draws into ``ax`` if that is given,
and otherwise into a new figure that pyplot does not know of: call its ``savefig``, or show it in a notebook.
"""

from hs_ppl.report.plots.fit import bound, coefficients, groups
from hs_ppl.report.plots.priors import held_out, sensitivity
from hs_ppl.report.plots.validation import forest, marginals, means, sds, timing, trace

__all__ = [
    "bound",
    "coefficients",
    "forest",
    "groups",
    "held_out",
    "marginals",
    "means",
    "sds",
    "sensitivity",
    "timing",
    "trace",
]
