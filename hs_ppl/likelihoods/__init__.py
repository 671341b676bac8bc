"""The likelihoods by name. A new one is a file beside `normal`, and an entry in `BY_NAME`."""

from hs_ppl.errors import require_choice
from hs_ppl.likelihoods.base import Likelihood, Linearisable
from hs_ppl.likelihoods.bernoulli import Bernoulli
from hs_ppl.likelihoods.normal import Normal
from hs_ppl.likelihoods.student_t import StudentT

__all__ = ["BY_NAME", "NORMAL", "Likelihood", "Linearisable", "get"]

NORMAL = Normal()
BY_NAME: dict[str, Likelihood] = {each.name: each for each in (NORMAL, Bernoulli(), StudentT())}


def get(name: str) -> Likelihood:
    """The likelihood of this name."""
    require_choice("likelihood", name, BY_NAME)
    return BY_NAME[name]
