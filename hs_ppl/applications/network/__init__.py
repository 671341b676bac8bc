"""Gene networks: every gene regressed on all the others, with a prior network as the groups."""

from hs_ppl.applications.network.reconstruction import network
from hs_ppl.applications.network.record import Network

__all__ = ["Network", "network"]
