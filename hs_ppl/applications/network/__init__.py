"""Gene networks: every gene regressed on all the others, with a prior network as the groups."""

from hs_ppl.applications.network.graph import Network
from hs_ppl.applications.network.reconstruction import network

__all__ = ["Network", "network"]
